# Three- and four-vectors of cells. Unless said otherwise their axes are orthonormal.

from koral._core.lanes.simd cimport (
    fused, load, mask, real, reciprocal, select, splat, store, store_where, stored,
)


cdef struct Vector:
    real x
    real y
    real z


cdef struct FourVector:
    real t
    Vector space


cdef struct Stress:  # a symmetric tensor, indices up
    real tt
    Vector t
    Vector diagonal
    real xy
    real xz
    real yz


cdef inline Vector uniform(double x, double y, double z) noexcept nogil:
    return Vector(splat(x), splat(y), splat(z))


cdef inline real dot(Vector a, Vector b) noexcept nogil:
    return fused(a.z, b.z, fused(a.y, b.y, a.x * b.x))


cdef inline real squared_lorentz(Vector velocity) noexcept nogil:
    """1 + u . u, for the spatial part of a four-velocity."""
    cdef Vector u = velocity
    return fused(u.z, u.z, fused(u.y, u.y, fused(u.x, u.x, splat(1.0))))


cdef inline Vector cross(Vector a, Vector b) noexcept nogil:
    return Vector(
        fused(a.y, b.z, -a.z * b.y), fused(a.z, b.x, -a.x * b.z), fused(a.x, b.y, -a.y * b.x)
    )


cdef inline Vector scaled(real factor, Vector a) noexcept nogil:
    return Vector(factor * a.x, factor * a.y, factor * a.z)


cdef inline Vector vector_sum(Vector a, Vector b) noexcept nogil:
    return Vector(a.x + b.x, a.y + b.y, a.z + b.z)


cdef inline Vector vector_difference(Vector a, Vector b) noexcept nogil:
    return Vector(a.x - b.x, a.y - b.y, a.z - b.z)


cdef inline Vector plus(Vector a, real factor, Vector b) noexcept nogil:
    """a + factor b"""
    return Vector(fused(factor, b.x, a.x), fused(factor, b.y, a.y), fused(factor, b.z, a.z))


cdef inline Vector mixed(real first, Vector a, real second, Vector b) noexcept nogil:
    """first a + second b"""
    return plus(scaled(first, a), second, b)


cdef inline Vector solved_by_cramer(Vector a, Vector b, Vector c, Vector products) noexcept nogil:
    """The vector whose products with a, b and c are these."""
    cdef Vector bc = cross(b, c)
    return scaled(
        reciprocal(dot(a, bc)),
        plus(cross(a, mixed(products.z, b, -products.y, c)), products.x, bc),
    )


cdef inline real component(Vector a, int direction) noexcept nogil:
    if direction == 0:
        return a.x
    if direction == 1:
        return a.y
    return a.z


cdef inline Vector select_vector(mask lanes, Vector a, Vector b) noexcept nogil:
    return Vector(select(lanes, a.x, b.x), select(lanes, a.y, b.y), select(lanes, a.z, b.z))


cdef inline FourVector four_zero() noexcept nogil:
    return FourVector(splat(0.0), uniform(0, 0, 0))


cdef inline FourVector four_scaled(real factor, FourVector a) noexcept nogil:
    return FourVector(factor * a.t, scaled(factor, a.space))


cdef inline FourVector four_plus(FourVector a, real factor, FourVector b) noexcept nogil:
    return FourVector(fused(factor, b.t, a.t), plus(a.space, factor, b.space))


cdef inline FourVector four_sum(FourVector a, FourVector b) noexcept nogil:
    return FourVector(a.t + b.t, vector_sum(a.space, b.space))


cdef inline FourVector four_difference(FourVector a, FourVector b) noexcept nogil:
    return FourVector(a.t - b.t, vector_difference(a.space, b.space))


cdef inline FourVector select_four(mask lanes, FourVector a, FourVector b) noexcept nogil:
    return FourVector(select(lanes, a.t, b.t), select_vector(lanes, a.space, b.space))


cdef inline FourVector boosted(FourVector a, FourVector observer) noexcept nogil:
    """As it is for one who has this four-velocity."""
    cdef real along = dot(observer.space, a.space)
    return FourVector(
        observer.t * a.t - along,
        plus(a.space, along * reciprocal(observer.t + 1.0) - a.t, observer.space),
    )


cdef inline Stress isotropic(real pressure) noexcept nogil:
    """pressure times the flat metric"""
    cdef real zero = splat(0.0)
    return Stress(
        -pressure, uniform(0, 0, 0), Vector(pressure, pressure, pressure), zero, zero, zero
    )


cdef inline Stress plus_outer(Stress base, real factor, FourVector a) noexcept nogil:
    """base + factor a a"""
    cdef Vector s = a.space
    cdef Vector f = scaled(factor, s)
    cdef Vector d = base.diagonal
    return Stress(
        fused(factor * a.t, a.t, base.tt),
        plus(base.t, a.t, f),
        Vector(fused(f.x, s.x, d.x), fused(f.y, s.y, d.y), fused(f.z, s.z, d.z)),
        fused(f.x, s.y, base.xy),
        fused(f.x, s.z, base.xz),
        fused(f.y, s.z, base.yz),
    )


cdef inline Stress plus_product(
    Stress base, real factor, FourVector a, FourVector b
) noexcept nogil:
    """base + factor (a b + b a)"""
    cdef Vector f = scaled(factor, a.space)
    cdef Vector s = b.space
    return Stress(
        fused(2.0 * factor * a.t, b.t, base.tt),
        plus(plus(base.t, b.t, f), factor * a.t, s),
        plus(base.diagonal, splat(2.0), Vector(f.x * s.x, f.y * s.y, f.z * s.z)),
        fused(f.y, s.x, fused(f.x, s.y, base.xy)),
        fused(f.z, s.x, fused(f.x, s.z, base.xz)),
        fused(f.z, s.y, fused(f.y, s.z, base.yz)),
    )


cdef inline Stress plus_stress(Stress a, real factor, Stress b) noexcept nogil:
    return Stress(
        fused(factor, b.tt, a.tt), plus(a.t, factor, b.t), plus(a.diagonal, factor, b.diagonal),
        fused(factor, b.xy, a.xy), fused(factor, b.xz, a.xz), fused(factor, b.yz, a.yz),
    )


cdef inline real trace(Stress s) noexcept nogil:
    return s.diagonal.x + s.diagonal.y + s.diagonal.z - s.tt


cdef inline FourVector contracted(Stress s, FourVector one_form) noexcept nogil:
    cdef Vector n = one_form.space
    cdef Vector spatial = Vector(
        dot(Vector(s.diagonal.x, s.xy, s.xz), n), dot(Vector(s.xy, s.diagonal.y, s.yz), n),
        dot(Vector(s.xz, s.yz, s.diagonal.z), n),
    )
    return FourVector(fused(one_form.t, s.tt, dot(s.t, n)), plus(spatial, one_form.t, s.t))


# In storage the components of a vector are `width` doubles apart.

cdef inline Vector load_vector(const stored* at, long width) noexcept nogil:
    return Vector(load(at), load(at + width), load(at + 2 * width))


cdef inline FourVector load_four(const stored* at, long width) noexcept nogil:
    return FourVector(load(at), load_vector(at + width, width))


cdef inline void store_vector(stored* at, long width, Vector a) noexcept nogil:
    store(at, a.x)
    store(at + width, a.y)
    store(at + 2 * width, a.z)


cdef inline void store_four(stored* at, long width, FourVector a) noexcept nogil:
    store(at, a.t)
    store_vector(at + width, width, a.space)


cdef inline Stress load_stress(const stored* at, long width) noexcept nogil:
    cdef Vector off = load_vector(at + 7 * width, width)
    return Stress(
        load(at), load_vector(at + width, width), load_vector(at + 4 * width, width),
        off.x, off.y, off.z,
    )


cdef inline void store_stress(stored* at, long width, Stress s) noexcept nogil:
    store_four(at, width, FourVector(s.tt, s.t))
    store_vector(at + 4 * width, width, s.diagonal)
    store_vector(at + 7 * width, width, Vector(s.xy, s.xz, s.yz))


cdef inline void store_vector_where(mask lanes, stored* at, long width, Vector a) noexcept nogil:
    store_where(lanes, at, a.x)
    store_where(lanes, at + width, a.y)
    store_where(lanes, at + 2 * width, a.z)


cdef inline void store_four_where(mask lanes, stored* at, long width, FourVector a) noexcept nogil:
    store_where(lanes, at, a.t)
    store_vector_where(lanes, at + width, width, a.space)
