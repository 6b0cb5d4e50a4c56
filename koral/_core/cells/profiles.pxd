# Reads the functions of place that `koral.stepping.profiles` has tabulated.

from koral._core.lanes.simd cimport load, real
from koral._core.model cimport Setup


cdef inline real profile_at(const Setup* setup, int slot, int shell, int lane) noexcept nogil:
    return load(setup.profiles + shell * setup.profile_stride + slot * setup.layout.width + lane)
