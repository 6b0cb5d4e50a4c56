# rho kappa of a shell's cells, which limits the light's speeds and sets its viscosity.

from koral._core.cells.boxes cimport leading_lane, shell_box
from koral._core.lanes.simd cimport LANES, load, real, reciprocal, store, vectors_over
from koral._core.model cimport DENSITY, ENERGY, LANE, ROW, Box, Mesh, Setup, offset_of
from koral._core.physics.opacity cimport EXTINCTION, grey_rate


cdef inline void fill_extinction(
    const Setup* setup, const double* primitives, int shell, double* rates
) noexcept nogil:
    """Always in double precision, since a law's powers of rho and T leave any smaller range."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Box box = shell_box(mesh, -1, True)
    cdef int row, vector, start = leading_lane(box)
    cdef int vectors = vectors_over(box.stop[<int>LANE] - start)
    cdef const double* cells
    cdef double* found
    cdef real density, heat
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        cells = primitives + offset_of(mesh, shell, row, start)
        found = rates + offset_of(mesh, 0, row, start)
        if setup.stored_rate != NULL:
            setup.stored_rate(setup, EXTINCTION, shell, start, cells, vectors * LANES, found)
            continue
        for vector in range(vectors):
            density = load(cells + DENSITY * mesh.width + vector * LANES)
            heat = load(cells + ENERGY * mesh.width + vector * LANES)
            store(found + vector * LANES, grey_rate(
                setup, EXTINCTION, density, (setup.physics.gamma - 1.0) * heat * reciprocal(density)
            ))
