# Whether the implicit step has a root, for radiation that an update has left with |F| > E.
#
# Let the gas be heavy, and let (Q, P) be the radiation's moments in its frame. The largest P that a
# step with the optical depths a (absorption) and s (scattering) can take ends as a beam. So a root
# needs
#           |P| (k + a) < (Q + 4 pi j dt) (k + a + s),    k = lorentz + u . P / |P|.
#
# However opaque, scattering mends only so much flux, and never a negative Q.

from koral._core.cells.totals cimport Totals
from koral._core.inversion.first_guess cimport Times, after_exchange
from koral._core.lanes.simd cimport (
    less, mask, maximum, no_lanes, rarely, real, reciprocal, splat, sqrt,
)
from koral._core.lanes.vectors cimport FourVector, Vector, dot, plus, squared_lorentz
from koral._core.model cimport Setup
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Gas, temperature_of
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, Site, emission_at, rate_at
from koral._core.repair.thresholds cimport ROOT_MARGIN


cdef inline mask lacks_root(
    const Setup* setup, Site site, Gas gas, FourVector light, real time, mask lanes
) noexcept nogil:
    """The cells that have none, or barely one, in a step of the normal observer's `time`."""
    if not setup.method.root_check:
        return no_lanes()
    lanes = lanes & ~realisable(light)
    if not rarely(lanes):
        return lanes
    time = ROOT_MARGIN * time
    cdef real temperature = temperature_of(gas, setup.physics.gamma)
    cdef real absorbed = time * rate_at(setup, ABSORPTION, site, gas.density, temperature)
    cdef real scattered = time * rate_at(setup, SCATTERING, site, gas.density, temperature)
    cdef real emitted = time * emission_at(setup, site, gas.density, temperature)

    cdef Vector u = gas.velocity
    cdef real lorentz = sqrt(squared_lorentz(u)), overlap = dot(u, light.space)
    cdef real energy = lorentz * light.t - overlap
    cdef Vector flux = plus(light.space, overlap * reciprocal(lorentz + 1.0) - light.t, u)
    cdef real size = sqrt(dot(flux, flux))
    cdef real inertia = lorentz + dot(u, flux) * reciprocal(maximum(size, splat(1e-300))) + absorbed
    return lanes & ~less(size * inertia, (energy + emitted) * (inertia + scattered))


cdef inline mask head_start_misleads(
    const Setup* setup, Times times, Site site, Gas gas, Totals given, const double* exchange,
    real lapse, mask lanes,
) noexcept nogil:
    """A head start is only a guess, which can look physical although the step has no root."""
    if not (setup.method.root_check and setup.physics.coupled and times.dt != 0):
        return no_lanes()
    if times.carry != 0:
        given = after_exchange(given, exchange, setup.mesh.width, times.carry)
    return lacks_root(setup, site, gas, given.light, lapse * times.dt, lanes)
