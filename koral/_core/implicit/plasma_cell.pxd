# What the implicit step knows of a plasma: gas with processes of its own, or two temperatures.
#
# The photon number and the electrons' heat follow from the solver's unknowns.

from koral._core.lanes.simd cimport clamp, mask, real, reciprocal, splat
from koral._core.model cimport Setup
from koral._core.physics.anisotropy cimport Anisotropy


cdef struct Conditions:
    real density
    real temperature  # p / rho, of electrons and ions together
    real energy  # Ehat
    real doppler  # as in `physics/photons.pxd`


cdef struct Response:
    real value
    Conditions slopes  # against their logarithms


cdef struct Rates:
    Response heating
    Response extinction
    real compton  # its part of the heating,
    real compton_slope  # and that part's slope against the temperature's logarithm
    real leverage  # d ln u_e / d ln u, which is large where ions hold the heat


# Out of line, since the solvers call it from many places. `times` is a vector of the normal
# observer's step, and then one of the gas's.
ctypedef void (*RatesFinder)(
    const Setup* setup, void* cell, const Conditions* at, const double* times, Rates* rates
) noexcept nogil


cdef struct PlasmaCell:
    real b_squared  # where the solve starts, like the next four
    real glow
    real ion_heat  # u_i / rho
    real density
    real photons
    Anisotropy anisotropy
    # The latest answers, from which the next ones start.
    real fraction  # u_e / u
    Response number  # of photons; the slopes are those of its logarithm
    Conditions last
    mask outside
    mask active  # the lanes whose answers may change, so that none depends on its neighbours
    double frozen  # if positive, a rate of pure scattering that stands for all
    RatesFinder find_rates


cdef inline real number_at(const PlasmaCell* cell, Conditions now) noexcept nogil:
    """Of photons, after the solver's last and small step."""
    cdef Conditions slopes = cell.number.slopes, last = cell.last
    cdef real change = (
        slopes.density * (now.density * reciprocal(last.density) - 1.0)
        + slopes.temperature * (now.temperature * reciprocal(last.temperature) - 1.0)
        + slopes.energy * (now.energy * reciprocal(last.energy) - 1.0)
        + slopes.doppler * (now.doppler * reciprocal(last.doppler) - 1.0)
    )
    return cell.number.value * clamp(1.0 + change, splat(0.5), splat(2.0))
