"""`Scheme(flux_correction=True)`: finds the cells that a trial update leaves unphysical."""

from koral._core.cells.loading cimport load_gas
from koral._core.cells.totals cimport Totals, load_totals
from koral._core.inversion.first_guess cimport starts_from_entropy
from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.simd cimport (
    LANES, at_most, count, lanes_between, mask, no_lanes, positive, real, reciprocal, select, splat,
    store_where, vectors_over,
)
from koral._core.lanes.vectors cimport load_vector, scaled
from koral._core.model cimport (
    CENTRE_FRAME, FIELD, FLUX_CORRECTIONS, LANE, ROW, Limits, Model, Setup, ShellTask, counters_of,
    offset_of,
)
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Gas, is_magnetised
from koral._core.physics.metric cimport Frame, field_to_frame, frame_at
from koral._core.repair.floors cimport too_fast


cdef inline mask is_sound(
    const Setup* setup, const Frame* frame, const double* trial, const double* guess, mask lanes
) noexcept nogil:
    """A funnel sits at the ceiling on magnetisation for good, so that one does not count."""
    cdef long width = setup.mesh.width
    cdef const Limits* limits = &setup.physics.limits
    cdef real per_sqrtg = reciprocal(frame.lapse * frame.volume)
    cdef Totals totals = load_totals(
        setup, frame, trial, per_sqrtg * frame.lapse, per_sqrtg * frame.volume
    )
    cdef Gas gas = load_gas(frame, guess, width)
    cdef mask strong = no_lanes()
    if setup.mesh.own_stress:
        strong = is_magnetised(gas, setup.force_free.above)
    gas.field = field_to_frame(frame, scaled(per_sqrtg, load_vector(trial + FIELD * width, width)))
    cdef mask sound = invert_gas(
        &gas, totals.gas, totals.entropy, setup.physics.gamma, starts_from_entropy(setup), lanes
    )
    sound = (strong & positive(totals.gas.mass)) | (
        sound & ~too_fast(gas.velocity, limits.lorentz)
        & at_most(limits.coldest * gas.density, gas.energy)
        & at_most(gas.energy, limits.hottest * gas.density)
    )
    if setup.physics.radiative:
        sound = sound & realisable(totals.light)
    return sound


cdef class TroubleFinder(ShellTask):
    """Overwrites the first of the `trial` conserved variables: 1 if troubled, and else 0."""

    cdef double* trial
    cdef const double* guess

    def __init__(self, Model model, double[:, :, :, ::1] trial, const double[:, :, :, ::1] guess):
        self.model = model
        self.trial, self.guess = &trial[0, 0, 0, 0], &guess[0, 0, 0, 0]

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef const Setup* setup = &self.model.setup
        cdef int first = setup.mesh.first[<int>LANE], stop = setup.mesh.stop[<int>LANE]
        cdef int row, vector, lane, found = 0
        cdef long at
        cdef mask lanes, troubled
        cdef Frame frame
        for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
            for vector in range(vectors_over(stop - first)):
                lane = first + vector * LANES
                at = offset_of(&setup.mesh, shell, row, lane)
                lanes = lanes_between(lane, first, stop)
                frame = frame_at(setup, CENTRE_FRAME, shell, lane)
                troubled = lanes & ~is_sound(setup, &frame, self.trial + at, self.guess + at, lanes)
                store_where(lanes, self.trial + at, select(troubled, splat(1.0), splat(0.0)))
                found += count(troubled)
        counters_of(setup, shell)[<int>FLUX_CORRECTIONS] += found
        return found
