# What the scheme has moved through each radial face, summed over time and phi.

from koral._core.cells.boxes cimport aligned
from koral._core.lanes.simd cimport LANES, lanes_between, load, store, store_where
from koral._core.model cimport (
    DENSITY, ENERGY, FACE_GAS_ANGULAR_MOMENTUM, FACE_GAS_ENERGY, FACE_MASS,
    FACE_RADIATION_ANGULAR_MOMENTUM, FACE_RADIATION_ENERGY, LANE, RADIATION, RADIATION_VELOCITY,
    ROW, SHELL, VELOCITY, Mesh, Setup, face_sum_at, offset_of,
)


cdef inline int summed_variable(int quantity) noexcept nogil:
    if quantity == FACE_MASS:
        return DENSITY
    if quantity == FACE_GAS_ENERGY:
        return ENERGY
    if quantity == FACE_GAS_ANGULAR_MOMENTUM:
        return VELOCITY + 2
    return RADIATION if quantity == FACE_RADIATION_ENERGY else RADIATION_VELOCITY + 2


cdef inline int summed_quantities(const Setup* setup) noexcept nogil:
    if setup.face_sums == NULL:
        return 0
    if setup.physics.radiative:
        return FACE_RADIATION_ANGULAR_MOMENTUM + 1
    return FACE_GAS_ANGULAR_MOMENTUM + 1


cdef inline void add_along_row(
    double* sums, double weight, const double* values, int cells
) noexcept nogil:
    cdef int vector, at
    for vector in range(cells // LANES):
        at = vector * LANES
        store(sums + at, load(sums + at) + weight * load(values + at))
    at = aligned(cells)
    if at < cells:
        store_where(
            lanes_between(at, 0, cells), sums + at, load(sums + at) + weight * load(values + at)
        )


cdef inline void sum_face(
    const Setup* setup, double weight, int face, const double* fluxes
) noexcept nogil:
    """`fluxes` is the plane of the faces below the shell `face`."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int quantity, row, first = mesh.first[<int>LANE]
    for quantity in range(summed_quantities(setup)):
        for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
            add_along_row(
                face_sum_at(setup, quantity, face, first), weight / mesh.spacing[<int>SHELL],
                fluxes + offset_of(mesh, 0, row, first) + summed_variable(quantity) * mesh.width,
                mesh.stop[<int>LANE] - first,
            )
