"""The recovery of a plasma, as `implicit/plasma_cell.pxd` explains, and its opacities for the rest."""

from koral._core.lanes.simd cimport maximum, store as store_lanes
from koral._core.implicit.plasma_cell cimport Conditions, Rates
from koral._core.implicit.plasma_rates cimport plasma_rates, stored_extinction, surroundings_at
from koral._core.physics.means cimport Means
from koral._core.physics.opacity cimport ABSORPTION, EXTINCTION
from koral._core.physics.processes cimport means_at

include "../recovery.pyx"


cdef void find_rates(
    const Setup* setup, void* cell, const Conditions* at, const double* times, Rates* rates
) noexcept nogil:
    plasma_rates(setup, <PlasmaCell*>cell, at[0], load(times), load(times + LANES), rates)


cdef void stored_rate(
    const void* run, int process, int shell, int lane, const double* cell, double* rate
) noexcept nogil:
    cdef const Setup* setup = <const Setup*>run
    if process == EXTINCTION:
        store_lanes(rate, stored_extinction(setup, Site(shell, lane, cell)))
        return
    cdef Means means = means_at(setup, surroundings_at(setup, Site(shell, lane, cell)))
    if process == ABSORPTION:
        store_lanes(rate, means.absorption.value)
    else:
        store_lanes(rate, maximum(means.extinction.value - means.absorption.value, splat(0.0)))


def connect(Model model):
    """Let the kernels of other modules reach the opacities."""
    model.setup.plasma_rate = stored_rate


rates_of_plasma = find_rates
