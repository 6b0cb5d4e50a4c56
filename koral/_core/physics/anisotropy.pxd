# What discrete directions add to M1's pressure tensor: E Q, in the normal observer's frame.
#
# Q is traceless. It is found from the intensities after each stage, and is fixed during the next.

from koral._core.lanes.simd cimport (
    clamp, less, load, mask, real, reciprocal, select, splat, sqrt, store_where,
)
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, contracted, dot, isotropic, mixed, plus_stress, uniform,
    vector_difference,
)
from koral._core.model cimport Q_XX, Q_XY, Q_XZ, Q_YY, Q_YZ, Setup
from koral._core.physics.closure cimport Comoving, seen_by_gas
from koral._core.physics.metric cimport Frame
from koral._core.physics.speeds cimport spacing_at, squared_length


cdef extern from *:  # as in `repair/thresholds.pxd`, the quoted text is the value
    const double THIN_DEPTH "2.0"  # of a cell, up to which the intensities give the whole flux,
    const double THICK_DEPTH "4.0"  # and from which on M1 does
    const double KEPT_ENERGY "0.1"  # the share of M1's Ehat that Q leaves, at least


cdef struct Anisotropy:  # of a vector of cells
    const double* values  # NULL with M1
    long width


cdef inline Anisotropy anisotropy_of(const Setup* setup, const double* cell) noexcept nogil:
    cdef Anisotropy found = Anisotropy(NULL, setup.mesh.width)
    if setup.directions.on:
        found.values = cell + setup.directions.slot * setup.mesh.width
    return found


cdef inline Stress excess_stress(Anisotropy q, real energy) noexcept nogil:
    cdef real xx = load(q.values + Q_XX * q.width), yy = load(q.values + Q_YY * q.width)
    return plus_stress(isotropic(splat(0.0)), energy, Stress(
        splat(0.0), uniform(0, 0, 0), Vector(xx, yy, -(xx + yy)), load(q.values + Q_XY * q.width),
        load(q.values + Q_XZ * q.width), load(q.values + Q_YZ * q.width),
    ))


cdef inline void store_anisotropy(
    const Setup* setup, mask lanes, double* cell, Stress q
) noexcept nogil:
    cdef long width = setup.mesh.width
    cell += setup.directions.slot * width
    store_where(lanes, cell + Q_XX * width, q.diagonal.x)
    store_where(lanes, cell + Q_YY * width, q.diagonal.y)
    store_where(lanes, cell + Q_XY * width, q.xy)
    store_where(lanes, cell + Q_XZ * width, q.xz)
    store_where(lanes, cell + Q_YZ * width, q.yz)


cdef inline Vector acting_on(Stress stress, Vector a) noexcept nogil:
    return contracted(stress, FourVector(splat(0.0), a)).space


cdef inline real add_excess(Comoving* seen, Anisotropy q, real energy, Vector u) noexcept nogil:
    """Ehat gains E u.Q.u, and Fhat loses E (Q.u + (u.Q.u) u). Returns the share of Q that acts.

    In gas that races along a beam, Ehat is so small that an old Q could take all of it.
    """
    cdef Vector pushed = acting_on(excess_stress(q, energy), u)
    cdef real gain = dot(pushed, u), least = (KEPT_ENERGY - 1.0) * seen.energy
    cdef real share = select(less(gain, least), least * reciprocal(gain), splat(1.0))
    seen.energy = seen.energy + share * gain
    seen.flux = vector_difference(seen.flux, mixed(share, pushed, share * gain, u))
    return share


cdef inline Comoving seen_with(Anisotropy q, FourVector moments, FourVector u) noexcept nogil:
    """`seen_by_gas`, under either closure."""
    cdef Comoving seen = seen_by_gas(moments, u)
    if q.values != NULL:
        add_excess(&seen, q, moments.t, u.space)
    return seen


cdef inline real thinness(
    const Setup* setup, const Frame* frame, int axis, int lane, real extinction
) noexcept nogil:
    """W, the weight of the intensities against M1, from a cell's optical depth along an axis."""
    cdef real depth = extinction * spacing_at(setup, axis, lane) * sqrt(
        squared_length(frame, setup.mesh.direction[axis])
    )
    return clamp((THICK_DEPTH - depth) * (1.0 / (THICK_DEPTH - THIN_DEPTH)), splat(0.0), splat(1.0))
