# What a recovery works on, and what its parts hand on to each other.

from koral._core.cells.arrays cimport field_address
from koral._core.cells.totals cimport Totals
from koral._core.implicit.electron_update cimport ElectronSlots
from koral._core.implicit.gas_frame_heat cimport History
from koral._core.implicit.ladder cimport Exchanged, Retry
from koral._core.implicit.photon_update cimport PhotonSlots
from koral._core.inversion.first_guess cimport Inverted, Times, exchange_at
from koral._core.lanes.simd cimport lanes_between, mask, real
from koral._core.lanes.vectors cimport FourVector, Vector
from koral._core.model cimport EXCHANGED, LANE, PHOTONS, ROW, Mesh, Setup, counters_of, offset_of
from koral._core.physics.metric cimport Frame


cdef struct Job:
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    Times times
    Times collisions  # which act even where the light does not
    bint ends_step
    int final_shells[2]
    Retry retry


cdef struct Place:  # of one vector of cells
    int shell
    int lane
    mask lanes
    int rows_ahead  # to the next that is no ghost
    long next_row  # its offset in a field
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    long long* counters


cdef struct Recovered:  # what the parts of a recovery hand on to each other
    Frame frame
    Vector field  # in code coordinates
    Totals given
    mask strong  # inverted as force-free, which changed `given` from this:
    FourVector before_drift
    Inverted cells
    mask rescued  # by a fall-back, which changed the totals from `before_rescue`
    Totals before_rescue
    Totals after_rescue
    mask floored  # the gas
    mask limited  # the light
    real reserve  # with which light that has no energy left starts again
    History history
    Exchanged exchanged


cdef inline PhotonSlots photon_slots(const Setup* setup, const Place* at) noexcept nogil:
    cdef long width = setup.mesh.width
    return PhotonSlots(
        at.conserved + PHOTONS * width, at.primitives + PHOTONS * width,
        at.exchange + EXCHANGED * width,
    )


cdef inline ElectronSlots electron_slots(const Setup* setup, const Place* at) noexcept nogil:
    return ElectronSlots(
        at.conserved, at.guess, at.primitives,
        at.exchange + setup.electrons.rate_slot * setup.mesh.width,
    )


cdef inline bint keeps_rates(const Job* job, bint final) noexcept nogil:
    """A shell that will be recovered again needs the stored exchange again."""
    return job.times.dt != 0 and (final or not job.ends_step)


cdef inline Place place_of(
    const Setup* setup, const Job* job, int shell, int row, int lane
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef long offset = offset_of(mesh, shell, row, lane)
    cdef Place at
    at.shell, at.lane, at.rows_ahead = shell, lane, 1
    if row + 1 == mesh.stop[<int>ROW]:
        at.rows_ahead += mesh.rows - mesh.stop[<int>ROW] + mesh.first[<int>ROW]
    at.next_row = offset_of(mesh, shell, row + at.rows_ahead, 0)
    at.lanes = lanes_between(lane, mesh.first[<int>LANE], mesh.stop[<int>LANE])
    at.conserved, at.guess = job.conserved + offset, job.guess + offset
    at.primitives = job.primitives + offset
    at.exchange = exchange_at(setup, job.exchange, shell, row, lane)
    at.counters = counters_of(setup, shell)
    return at


cdef inline Job job_from(const Setup* setup, solve, exchange, Retry retry) except *:
    """`solve` is as in `stepping/plans.py`."""
    cdef Job job
    job.conserved, job.guess = field_address(solve.conserved), field_address(solve.guess)
    job.primitives, job.exchange = field_address(solve.primitives), field_address(exchange)
    job.times = job.collisions = Times(solve.dt, solve.carry, solve.fallback_dt, solve.keep)
    job.ends_step, job.retry = job.times.carry != 0 and job.times.keep == 0, retry
    job.final_shells[0], job.final_shells[1] = solve.final_shells
    if not setup.physics.coupled:
        job.times.carry = 0
    return job
