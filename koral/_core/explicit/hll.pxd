# The flux of Harten, Lax & van Leer (1983), between the speeds -a and b:
#
#     [b (F_L + a U_L) + a (F_R - b U_R)] / (a + b)
#
# With a = b it is the Lax-Friedrichs flux.
#
# A wave that outruns the fan is amplified. Light that is trapped in a cell carries sound faster
# than the gas's own signals and its own limited ones. So there the gas's fan counts the light's
# pressure, and the light's fan is even.

from koral._core.lanes.simd cimport (
    SINGLE, less, load, mask, maximum, minimum, real, reciprocal, select, splat, stored,
)
from koral._core.physics.gas cimport Gas
from koral._core.physics.speeds cimport Signals
from koral._core.repair.thresholds cimport SHOCK_JUMP, TRAPPED_SPEED_SQUARED


cdef struct Fan:
    real leftward  # a
    real rightward  # b
    real left_weight  # the two add up to 2
    real right_weight


cdef inline mask is_trapped(real light_speed_squared) noexcept nogil:
    return less(light_speed_squared, splat(TRAPPED_SPEED_SQUARED))


cdef inline mask is_shock(const stored* energy, long stride) noexcept nogil:
    """There the fan is even, or a face state that overshoots could hold the shock in place."""
    cdef real left = load(energy - stride), right = load(energy)
    return less(SHOCK_JUMP * minimum(left, right), maximum(left, right))


cdef inline Gas stiffened(Gas gas, real trapped_energy, double gamma) noexcept nogil:
    """With Gamma p raised by 4/3 of the light's pressure."""
    gas.energy = gas.energy + (4.0 / (9.0 * gamma * (gamma - 1.0))) * trapped_energy
    return gas


cdef inline Fan even_fan(real speed) noexcept nogil:
    return Fan(speed, speed, splat(1.0), splat(1.0))


cdef inline Fan fan_between(Signals left, Signals right, mask evened) noexcept nogil:
    """In the `evened` lanes both speeds are the larger one."""
    cdef real least = splat(1e-18 if SINGLE else 1e-150)
    cdef real a = maximum(least, maximum(left.spread - left.drift, right.spread - right.drift))
    cdef real b = maximum(least, maximum(left.spread + left.drift, right.spread + right.drift))
    a = select(evened, maximum(a, b), a)
    b = select(evened, a, b)
    cdef real per_mean = 2.0 * reciprocal(a + b)
    return Fan(a, b, b * per_mean, a * per_mean)
