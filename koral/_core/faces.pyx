"""Signal speeds, geometric sources and fluxes: steps (iii) to (v) and (viii) of Section 3.1.

It is compiled in each precision. What it leaves in the planes of a walk is always in double.
"""

from koral._core.cells.boxes cimport own_box, shell_box
from koral._core.explicit.errand cimport (
    Errand, Terms, add_at_centres, add_at_faces, clear_sources, errand_of, extinction_of,
    terms_from,
)
from koral._core.explicit.narrowing cimport (
    Room, planes_in_room, room_of, slide_window, widen_variables,
)
from koral._core.explicit.planes cimport (
    GAS_SPEED, OPTIONAL_FLUXES, USUAL_FLUXES, WITH_OWN_STRESS, fill_centres, fill_fluxes,
)
from koral._core.explicit.walking cimport Walk
from koral._core.lanes.simd cimport SINGLE, flush_subnormals, restore_mode, stored
from koral._core.model cimport (
    FIELD, GAS_FLUID, LANE, ROW, SHELL, Box, FluxFinder, Mesh, Model, Setup, is_empty, offset_of,
)


cdef inline void sweep_faces(const Walk* at, int axis, const Room* room, int kind) noexcept nogil:
    cdef const Setup* setup = at.setup
    cdef const Mesh* mesh = &setup.mesh
    cdef const Errand* errand = errand_of(at)
    cdef const stored* speeds_below = room.speeds[1]
    if axis != SHELL:
        speeds_below = room.speeds[0] - mesh.stride[axis]
    cdef long here = offset_of(mesh, at.shell, 0, 0)
    cdef const double* upcoming = errand.primitives + here + (
        mesh.stride[<int>SHELL] * (mesh.ghosts if SINGLE else 1)
    )
    cdef const double* also_upcoming = upcoming
    if axis == SHELL:
        upcoming = also_upcoming = errand.update.conserved + here
        if errand.draft.result != NULL:
            also_upcoming = errand.draft.result + here
    cdef bint own = at.inside or (axis == SHELL and at.shell == mesh.stop[axis])
    fill_fluxes(
        setup, room.primitives, axis, at.shell, errand.counted and own,
        setup.physics.radiative and (at.inside or axis == SHELL),  # beside the run, B is enough
        speeds_below, room.speeds[0], room.fluxes, upcoming, also_upcoming, kind, errand.troubles,
        errand.dt,
    )


cdef void usual_fluxes(const Walk* at, int axis, const Room* room) noexcept nogil:
    sweep_faces(at, axis, room, USUAL_FLUXES)


cdef void fluxes_with_own_stress(const Walk* at, int axis, const Room* room) noexcept nogil:
    sweep_faces(at, axis, room, WITH_OWN_STRESS)


cdef void optional_fluxes(const Walk* at, int axis, const Room* room) noexcept nogil:
    sweep_faces(at, axis, room, OPTIONAL_FLUXES)


cdef void hand_over_centres(const Walk* at, const Room* room, const double* units) noexcept nogil:
    """The sources, and the one speed that the axis of a 2D grid needs."""
    cdef const Mesh* mesh = &at.setup.mesh
    cdef Box own = own_box(mesh)
    cdef double ones[3]
    cdef int variable
    for variable in range(mesh.variables):
        if errand_of(at).sourced[variable]:
            widen_variables(mesh, own, variable, variable + 1, units, room.sources, at.this.sources)
    if mesh.transmitting and mesh.direction[<int>ROW] < 0:
        variable = <int>GAS_SPEED + LANE
        ones[variable] = 1
        widen_variables(mesh, own, variable, variable + 1, ones, room.speeds[0], at.this.speeds)


cdef void hand_over_fluxes(
    const Walk* at, int axis, const Room* room, const double* units
) noexcept nogil:
    """Beside the run and in ghost rows, those of the field are enough."""
    cdef const Mesh* mesh = &at.setup.mesh
    cdef Box box = shell_box(mesh, axis, False)
    widen_variables(mesh, box, FIELD, FIELD + 3, units, room.fluxes, at.this.fluxes[axis])
    if not (at.inside or axis == SHELL):
        return
    box.first[<int>ROW] = mesh.first[<int>ROW]
    box.stop[<int>ROW] = mesh.stop[<int>ROW] + (axis == ROW)
    widen_variables(mesh, box, 0, FIELD, units, room.fluxes, at.this.fluxes[axis])
    widen_variables(mesh, box, FIELD + 3, mesh.variables, units, room.fluxes, at.this.fluxes[axis])


def spare_planes(int terms):
    """Those of doubles that each thread needs for a finder with so many terms."""
    return (planes_in_room(terms) + 1) // 2 if SINGLE else 0


cdef class Finder(FluxFinder):
    """In single precision the primitives are taken times `scales`, and the fluxes and sources are
    in `units`. Each has a number for each variable, and may change between sweeps.
    """

    cdef Terms own
    cdef const double[::1] scales, units
    cdef bint is_usual

    def __init__(self, Model model, tuple terms, scales=None, units=None):
        self.model, self.terms, self.own = model, terms, terms_from(terms, 0)
        self.scales, self.units = scales, units
        cdef const Setup* setup = &model.setup
        self.is_usual = is_empty(setup.mesh.fluid[<int>GAS_FLUID].plain) and not (
            setup.method.weno or setup.method.slow_courant or setup.method.hll or setup.electrons.on
        )

    cdef void at_centres(self, const void* walk, bint inside) noexcept nogil:
        cdef const Walk* at = <const Walk*>walk
        cdef Room room = room_of(at, SHELL, self.own.count)
        cdef unsigned mode = flush_subnormals()
        if SINGLE:
            slide_window(at, room.primitives, &self.scales[0])
        fill_centres(
            at.setup, room.primitives, at.shell, extinction_of(at), errand_of(at).memory,
            room.speeds[0], room.sources,
        )
        clear_sources(at, room.sources)
        add_at_centres(&self.own, at, inside, room.primitives, room.sources, room.terms[0])
        if SINGLE and inside:
            hand_over_centres(at, &room, &self.units[0])
        restore_mode(mode)

    cdef void at_faces(self, const void* walk, int axis) noexcept nogil:
        cdef const Walk* at = <const Walk*>walk
        cdef const Mesh* mesh = &at.setup.mesh
        cdef Room room = room_of(at, axis, self.own.count)
        cdef unsigned mode = flush_subnormals()
        if not self.is_usual or errand_of(at).troubles != NULL:
            optional_fluxes(at, axis, &room)
        elif mesh.own_stress:
            fluxes_with_own_stress(at, axis, &room)
        else:
            usual_fluxes(at, axis, &room)
        add_at_faces(
            &self.own, at, axis, room.primitives, room.terms[0], room.terms[1], room.fluxes
        )
        if SINGLE:
            hand_over_fluxes(at, axis, &room, &self.units[0])
        restore_mode(mode)
