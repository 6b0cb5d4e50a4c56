# rho kappa of a shell's cells, which limits the light's speeds and sets its viscosity.

from koral._core.cells.boxes cimport leading_lane, shell_box
from koral._core.lanes.simd cimport LANES, load, real, reciprocal, store, vectors_over
from koral._core.model cimport DENSITY, ENERGY, LANE, ROW, Box, Mesh, Setup, offset_of
from koral._core.physics.opacity cimport EXTINCTION, Site, rate_at


cdef inline void fill_extinction(
    const Setup* setup, const double* primitives, int shell, double* rates
) noexcept nogil:
    """Always in double precision, since a law's powers of rho and T leave any smaller range."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Box box = shell_box(mesh, -1, True)
    cdef int row, vector, lane, start = leading_lane(box)
    cdef const double* cell
    cdef real density, heat
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        for vector in range(vectors_over(box.stop[<int>LANE] - start)):
            lane = start + vector * LANES
            cell = primitives + offset_of(mesh, shell, row, lane)
            density, heat = load(cell + DENSITY * mesh.width), load(cell + ENERGY * mesh.width)
            store(rates + offset_of(mesh, 0, row, lane), rate_at(
                setup, EXTINCTION, Site(shell, lane, cell), density,
                (setup.physics.gamma - 1.0) * heat * reciprocal(density),
            ))
