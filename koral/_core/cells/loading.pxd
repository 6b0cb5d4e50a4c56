# From a field's storage, in code coordinates, to the physics, in the normal observer's frame.

from koral._core.lanes.simd cimport load, prefetch, stored
from koral._core.lanes.vectors cimport load_vector
from koral._core.model cimport (
    DENSITY, ENERGY, FIELD, GAS_VARIABLES, LIGHT_VARIABLES, RADIATION, RADIATION_VELOCITY, VELOCITY,
    Mesh,
)
from koral._core.physics.closure cimport Light, light_from
from koral._core.physics.gas cimport Gas
from koral._core.physics.metric cimport Frame, field_to_frame, vector_to_frame

cdef enum:
    SHORT_ROW = 128  # lanes

cdef extern from * nogil:
    """
    #define prefetch_column(first, lines, width) \\
        _Pragma("GCC unroll 16") for (int line = 0; line < (lines); line++) \\
            __builtin_prefetch((first) + line * (width), 0, 2)
    """
    void prefetch_column(const double* first, int lines, long width)


cdef inline void prefetch_part(
    const Mesh* mesh, const double* row, int variables, int lane
) noexcept nogil:
    """Rows are too short for the processor to see what is coming, so tell it.

    A long one is best fetched in the order of the memory. But that misses as much as its padding.
    """
    if mesh.width > SHORT_ROW:
        prefetch(row, variables, lane)
    else:
        prefetch_column(row + lane, variables, mesh.width)


cdef inline void prefetch_row(
    const Mesh* mesh, const double* shell, int row, int lane
) noexcept nogil:
    if mesh.variables > GAS_VARIABLES:  # a constant count unrolls the loop
        prefetch_part(mesh, shell + row * mesh.stride[1], GAS_VARIABLES + LIGHT_VARIABLES, lane)
    else:
        prefetch_part(mesh, shell + row * mesh.stride[1], GAS_VARIABLES, lane)


cdef inline Gas load_gas(const Frame* frame, const stored* cell, long width) noexcept nogil:
    return Gas(
        load(cell + DENSITY * width),
        load(cell + ENERGY * width),
        vector_to_frame(frame, load_vector(cell + VELOCITY * width, width)),
        field_to_frame(frame, load_vector(cell + FIELD * width, width)),
    )


cdef inline Light load_light(const Frame* frame, const stored* cell, long width) noexcept nogil:
    return light_from(
        load(cell + RADIATION * width),
        vector_to_frame(frame, load_vector(cell + RADIATION_VELOCITY * width, width)),
    )
