# Keeps a shock from being interpolated in time, at the boundary between two time levels.
#
# Halfway between cold, fast gas and hot gas at rest lies a state with far more energy than both.

from koral._core.model cimport LIGHT_FLUID, Group, Mesh, energy_slot, is_field
from koral._core.repair.thresholds cimport SHOCK_JUMP


cdef inline void hold(Group group, long width, double* aim, const double* before) noexcept nogil:
    cdef int variable
    for variable in range(group.first, group.stop):
        if not is_field(variable):
            aim[variable * width] = before[variable * width]


cdef inline void hold_shocks(const Mesh* mesh, double* aim, const double* before) noexcept nogil:
    """Where a fluid's energy jumps within the step, a row keeps that fluid as it was before."""
    cdef int fluid, lane
    cdef long energy
    cdef double old, new
    for fluid in range(mesh.fluids):
        energy = energy_slot(fluid) * mesh.width
        for lane in range(mesh.width):
            old, new = before[energy + lane], aim[energy + lane]
            if max(old, new) > SHOCK_JUMP * min(old, new):
                hold(mesh.fluid[fluid].own, mesh.width, aim + lane, before + lane)
                if fluid == LIGHT_FLUID:  # what it carries is counted for each unit of that energy
                    hold(mesh.fluid[fluid].carried, mesh.width, aim + lane, before + lane)
