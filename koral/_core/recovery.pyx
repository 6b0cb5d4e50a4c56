"""The recovery of gas that follows grey laws, or has no radiation."""

from koral._core.implicit.grey cimport Grey
from koral._core.implicit.ladder cimport Retried, later_rungs
from koral._core.implicit.newton cimport Solution, Start
from koral._core.lanes.simd cimport mask, real, splat
from koral._core.local.cell_recovery cimport recover_shell
from koral._core.local.cell_work cimport Job, job_from
from koral._core.local.frozen_recovery cimport hold_shell
from koral._core.model cimport Interaction, Ladder, Model, Setup, ShellTask
from koral._core.physics.anisotropy cimport Anisotropy


cdef Retried retry(
    Solution solution, const Setup* setup, void* matter, Start start, real dt, Ladder rungs,
    mask lanes, long long* counters,
) noexcept nogil:
    return later_rungs(solution, setup, <Grey*>matter, start, dt, rungs, lanes, counters)


cdef inline Grey unstarted() noexcept nogil:
    return Grey(splat(0.0), splat(1.0), Anisotropy(NULL, 0))


cdef class Recovery(ShellTask):
    """Turns a `Solve`'s `conserved` into its `primitives`, with the four-force acting for `dt`.

    The stored `exchange`, a rate, first acts for the time `carry`; cells that this leaves
    unphysical do without and take `fallback_dt`. It then becomes the new rate, mixed with the old
    in the proportion `keep`. In `final_shells` the conserved variables are brought up to date.
    Elsewhere they are left alone, so they may share an array with the primitives, or be recovered
    again.

    Running it gives the number of failed cells. Their density is NaN and their field is valid;
    `repair/averaging.pyx` mends them, and treats the poles that had to wait for them.
    """

    cdef Job job

    def __init__(self, Model model, solve, exchange):
        self.model, self.job = model, job_from(&model.setup, solve, exchange, retry)

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef Grey grey = unstarted()
        return recover_shell(&self.model.setup, &grey, &self.job, shell)


cdef class FrozenRecovery(Recovery):
    cdef int run_shell(self, int shell) noexcept nogil:
        cdef Grey grey = unstarted()
        return hold_shell(&self.model.setup, &grey, &self.job, shell)


cdef class GreyLaws(Interaction):
    def recovery(self, Model model, solve, exchange):
        kind = FrozenRecovery if model.setup.method.frozen_gas else Recovery
        return kind(model, solve, exchange)
