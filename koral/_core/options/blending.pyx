"""What the intensities add to the explicit rate of change of the radiation's moments."""

from koral._core.cells.boxes cimport leading_lane, row_cells, shell_box
from koral._core.explicit.blending cimport blend_fluxes
from koral._core.lanes.simd cimport LANES, load, store, vectors_over
from koral._core.lanes.vectors cimport Stress
from koral._core.model cimport (
    LANE, RADIATION, RADIATION_VELOCITY, ROW, Box, Centres, Mesh, Model, Setup, Term, offset_of,
)
from koral._core.physics.anisotropy cimport anisotropy_of, excess_stress
from koral._core.physics.opacity cimport Site
from koral._core.physics.sources cimport geometric_source


cdef inline void add_sources(const Setup* setup, Site site, double* sources) noexcept nogil:
    cdef long width = setup.mesh.width
    cdef Stress stress = excess_stress(
        anisotropy_of(setup, site.cell), load(site.cell + RADIATION * width)
    )
    cdef int direction
    for direction in range(2):
        store(sources + direction * width, load(sources + direction * width) + geometric_source(
            setup, direction, site.shell, site.lane, stress
        ))


cdef class Kernel(Term):
    """Its own plane holds rho kappa."""

    def __init__(self, Model model):
        self.model = model

    cdef void at_centres(self, Centres centres) noexcept nogil:
        cdef const Setup* setup = &self.model.setup
        cdef const Mesh* mesh = &setup.mesh
        cdef Box box = shell_box(mesh, -1, True)
        cdef int row, vector, lane, shell = centres.shell, start = leading_lane(box)
        cdef long at
        cdef Site site
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(box.stop[<int>LANE] - start)):
                lane = start + vector * LANES
                at = offset_of(mesh, 0, row, lane)
                site = Site(shell, lane, centres.primitives + offset_of(mesh, shell, row, lane))
                store(centres.own + at, load(centres.extinction + at))
                if mesh.curved:
                    add_sources(setup, site, centres.sources + at + RADIATION_VELOCITY * mesh.width)

    cdef void at_faces(
        self, const double* primitives, int axis, int shell, const double* below,
        const double* above, double* fluxes,
    ) noexcept nogil:
        cdef const Setup* setup = &self.model.setup
        cdef const Mesh* mesh = &setup.mesh
        cdef int row, vector, lane
        cdef long at
        for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW] + (axis == ROW)):
            for vector in range(vectors_over(row_cells(mesh, axis == LANE))):
                lane = mesh.first[<int>LANE] + vector * LANES
                at = offset_of(mesh, 0, row, lane)
                blend_fluxes(
                    setup, primitives, axis, shell, row, lane, load(below + at), load(above + at),
                    fluxes + at,
                )
