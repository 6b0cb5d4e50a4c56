"""The recovery of a plasma, and its opacities for the other kernels."""

from libc.string cimport memset

from koral._core.implicit.ladder cimport Retried, later_rungs
from koral._core.implicit.newton cimport Solution, Start
from koral._core.implicit.plasma_cell cimport Conditions, PlasmaCell, Rates
from koral._core.implicit.plasma_rates cimport plasma_rates
from koral._core.implicit.stored_rates cimport stored_rates
from koral._core.lanes.simd cimport LANES, load, mask, real, vectors_over
from koral._core.local.cell_recovery cimport recover_shell
from koral._core.local.cell_work cimport Job, job_from
from koral._core.local.frozen_recovery cimport hold_shell
from koral._core.model cimport Interaction, Ladder, Model, Setup, ShellTask
from koral._core.physics.opacity cimport Site


cdef void find_rates(
    const Setup* setup, void* cell, const Conditions* at, const double* times, Rates* rates
) noexcept nogil:
    plasma_rates(setup, <PlasmaCell*>cell, at[0], load(times), load(times + LANES), rates)


cdef void stored_rate(
    const void* setup, int process, int shell, int lane, const double* cell, int cells,
    double* rates,
) noexcept nogil:
    stored_rates(<const Setup*>setup, process, Site(shell, lane, cell), vectors_over(cells), rates)


cdef Retried retry(
    Solution solution, const Setup* setup, void* matter, Start start, real dt, Ladder rungs,
    mask lanes, long long* counters,
) noexcept nogil:
    return later_rungs(solution, setup, <PlasmaCell*>matter, start, dt, rungs, lanes, counters)


cdef inline void clear(PlasmaCell* plasma) noexcept nogil:
    memset(plasma, 0, sizeof(PlasmaCell))
    plasma.find_rates = find_rates


cdef class Recovery(ShellTask):
    """As in `recovery.pyx`."""

    cdef Job job

    def __init__(self, Model model, solve, exchange):
        self.model, self.job = model, job_from(&model.setup, solve, exchange, retry)

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef PlasmaCell plasma
        clear(&plasma)
        return recover_shell(&self.model.setup, &plasma, &self.job, shell)


cdef class FrozenRecovery(Recovery):
    cdef int run_shell(self, int shell) noexcept nogil:
        cdef PlasmaCell plasma
        clear(&plasma)
        return hold_shell(&self.model.setup, &plasma, &self.job, shell)


cdef class Plasma(Interaction):
    """Gas with processes of its own, or with two temperatures.

    Grey laws with a cut need only its stored rates, and have `laws` to do their recovery.
    """

    cdef Interaction laws

    def __init__(self, bint radiative, Interaction laws=None):
        self.laws = laws
        if radiative:
            self.stored_rate = stored_rate

    def recovery(self, Model model, solve, exchange):
        if self.laws is not None:
            return self.laws.recovery(model, solve, exchange)
        kind = FrozenRecovery if model.setup.method.frozen_gas else Recovery
        return kind(model, solve, exchange)
