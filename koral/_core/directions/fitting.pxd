# The local half of a stage for the intensities: they meet the gas, and are fitted to the moments.

from koral._core.cells.access cimport store_light
from koral._core.cells.loading cimport load_gas, load_light
from koral._core.directions.reshaping cimport (
    BOOSTED, RELAXED, TILTED, Factors, reshape, set_line, set_rates,
)
from koral._core.directions.sphere cimport (
    Cells, Means, Sphere, all_moments, has_part, lane_of, table_at,
)
from koral._core.lanes.floats cimport PARTS, number
from koral._core.lanes.simd cimport (
    clamp, count, finite, lanes_between, less, load, magnitude, mask, maximum, minimum, positive,
    real, reciprocal, select, splat, sqrt, store_where,
)
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, dot, four_scaled, isotropic, load_four, plus, plus_outer,
    plus_stress, scaled, select_four, solved_by_cramer, store_four_where, uniform,
    vector_difference,
)
from koral._core.model cimport (
    CENTRE_FRAME, DIRECTION_SLOTS, FIT_MISSES, HEATING, LEAST_TRUST, LIGHT_FLUID, RADIATION, RADIUS,
    Group, Setup, counters_of, offset_of,
)
from koral._core.physics.anisotropy cimport anisotropy_of, seen_with, store_anisotropy, thinness
from koral._core.physics.closure cimport Light, light_moments, rest_frame_of, rest_pressure
from koral._core.physics.gas cimport Gas, motion_of
from koral._core.physics.metric cimport Frame, frame_at, momentum_from_frame, momentum_to_frame
from koral._core.physics.opacity cimport Site, extinction_at
from koral._core.repair.floors cimport widest_flux


cdef extern from *:
    const double STEEPEST_TILT "0.5"  # of |l|, which keeps the intensities positive
    const double FIT_SOFTENING "1e-4"  # added to the covariance of n, which a single beam lacks
    const double FIT_TOLERANCE "0.01"  # for W times a fit's miss of E or F / E

cdef enum:
    FITS_AT_START = 5


cdef struct Fit:
    number* intensities
    double* primitives
    const double* guess  # the primitives from which the stage started; NULL outside a stage
    double* conserved
    int final_shells[2]  # whose conserved variables are those of the primitives
    double dt  # for which the gas acts
    bint from_m1  # outside a stage, start from its shape
    bint are_ghosts  # whose primitives are left as they are


cdef struct Part:  # one of the vectors of doubles within a vector of intensities
    int lane
    long offset
    mask good  # a cell that has failed keeps its intensities
    FourVector moments
    real extinction
    real trust  # z, the weight of the moments' flux along x1 and x2 against the intensities'
    Vector aim  # for their mean direction


cdef inline void look_at(
    Part* own, Factors* factors, const Setup* setup, const Sphere* sphere, const Fit* job, Cells at,
    int part,
) noexcept nogil:
    """Fill `own`, and set the `factors` of the first pass."""
    cdef int lane = lane_of(at, part)
    cdef long width = setup.mesh.width, offset = offset_of(&setup.mesh, at.shell, at.row, lane)
    cdef const double* cell = job.primitives + offset
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, at.shell, lane)
    cdef Gas gas = load_gas(&frame, cell, width)
    cdef Light light = load_light(&frame, cell, width)
    cdef real zero = splat(0.0), one = splat(1.0)
    own.lane, own.offset, own.moments = lane, offset, light_moments(light)
    own.good = lanes_between(lane, 0, at.stop) & positive(gas.density) & positive(own.moments.t)
    own.good = own.good & finite(own.moments.t)
    own.extinction, own.trust = zero, one
    if setup.physics.coupled and not job.are_ghosts:
        own.extinction = select(
            own.good, extinction_at(setup, Site(at.shell, lane, cell), gas), zero
        )
    if setup.mesh.curved and job.guess != NULL:
        own.trust = minimum(one, maximum(
            own.extinction * load(table_at(setup, sphere, DIRECTION_SLOTS, RADIUS, at.shell, lane)),
            load(table_at(setup, sphere, DIRECTION_SLOTS, LEAST_TRUST, at.shell, lane)),
        ))

    cdef FourVector u, line = FourVector(one, uniform(0, 0, 0))
    cdef real time, depth, emitted, keep
    if job.from_m1:
        u = rest_frame_of(light)
        line = select_four(own.good, FourVector(one, scaled(-reciprocal(u.t), u.space)), line)
    elif relaxes(setup, job):
        # What the gas has not kept as heat, it sends out evenly in its own frame.
        u, time = FourVector(motion_of(gas).lorentz, gas.velocity), job.dt * frame.lapse
        line = select_four(own.good, FourVector(u.t, scaled(splat(-1.0), u.space)), line)
        depth = time * own.extinction
        emitted = (
            depth * seen_with(anisotropy_of(setup, job.guess + offset), own.moments, u).energy
            - time * load(cell + (setup.directions.slot + HEATING) * width)
        )
        keep = reciprocal(1.0 + depth)
        emitted = clamp(emitted * keep * (1 / sphere.unit), zero, splat(sphere.brightest))
        set_rates(factors, part, keep, depth * keep, select(own.good, emitted, zero))
    set_line(factors, part, line)


cdef inline bint relaxes(const Setup* setup, const Fit* job) noexcept nogil:
    return setup.physics.coupled and job.dt != 0


cdef inline Stress per_energy(Stress moments) noexcept nogil:
    return plus_stress(isotropic(splat(0.0)), reciprocal(moments.tt), moments)


cdef inline FourVector tilt_for(Part* own, const Sphere* sphere, Stress moments) noexcept nogil:
    """The factor (E / E') (1 + l.(n - nbar)), with (C + softening) l = (z, z, 1) (F / E - nbar)."""
    cdef Stress shape = per_energy(moments)
    cdef Vector mean = shape.t
    cdef Vector gap = plus(scaled(splat(-1.0), mean), reciprocal(own.moments.t), own.moments.space)
    gap.x, gap.y = own.trust * gap.x, own.trust * gap.y
    own.aim = plus(mean, splat(1.0), gap)

    cdef Stress c = plus_outer(shape, splat(-1.0), FourVector(splat(1.0), mean))
    cdef Vector first = Vector(c.diagonal.x + FIT_SOFTENING, c.xy, c.xz)
    cdef Vector second = Vector(c.xy, c.diagonal.y + FIT_SOFTENING, c.yz)
    cdef Vector third = Vector(c.xz, c.yz, c.diagonal.z + FIT_SOFTENING)
    cdef Vector tilt = solved_by_cramer(first, second, third, gap)
    tilt = scaled(
        STEEPEST_TILT * reciprocal(maximum(sqrt(dot(tilt, tilt)), splat(STEEPEST_TILT))), tilt
    )
    cdef real brightest = splat(sphere.brightest)
    cdef real gain = minimum(
        minimum(own.moments.t * (1 / sphere.unit), brightest) * reciprocal(moments.tt), brightest
    )
    return select_four(
        own.good, four_scaled(gain, FourVector(1.0 - dot(tilt, mean), tilt)),
        FourVector(splat(1.0), uniform(0, 0, 0)),
    )


cdef inline void follow_intensities(
    const Part* own, const Setup* setup, const Fit* job, const Frame* frame, Vector mean
) noexcept nogil:
    """Move R^t_1 and R^t_2 a share 1 - z of the way to theirs. R^t_t and R^t_phi keep every bit."""
    cdef long width = setup.mesh.width
    cdef double* conserved = job.conserved + own.offset + RADIATION * width
    cdef double* cell = job.primitives + own.offset
    cdef FourVector moved = load_four(conserved, width), theirs = momentum_from_frame(
        frame, frame.volume * own.moments.t, FourVector(splat(1.0), mean), splat(0.0)
    )
    moved.space.x = moved.space.x + (1.0 - own.trust) * (theirs.space.x - moved.space.x)
    moved.space.y = moved.space.y + (1.0 - own.trust) * (theirs.space.y - moved.space.y)
    cdef FourVector moments = momentum_to_frame(
        frame, reciprocal(frame.volume), reciprocal(frame.lapse), moved, splat(0.0)
    )
    cdef mask lanes = own.good & less(own.trust, splat(1.0)) & positive(moments.t) & less(
        dot(moments.space, moments.space),
        widest_flux(&setup.physics.limits) * moments.t * moments.t,
    )
    store_four_where(lanes, conserved, width, moved)
    cdef real fading = load(cell + RADIATION * width) * reciprocal(moments.t)
    store_light(lanes, frame, cell, width, moments)
    cdef Group scalars = setup.mesh.fluid[<int>LIGHT_FLUID].carried  # for each unit of energy
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        store_where(lanes, cell + variable * width, fading * load(cell + variable * width))


cdef inline void conclude(
    const Part* own, const Setup* setup, const Sphere* sphere, const Fit* job, int shell,
    Stress moments,
) noexcept nogil:
    """Store Q = W (P - P_M1) / E, count the fits that miss, and let the moments follow."""
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, own.lane)
    cdef Stress shape = per_energy(moments)
    cdef FourVector flux = FourVector(splat(1.0), shape.t)
    cdef real pressure = rest_pressure(flux), weight = splat(0.0)
    cdef Stress closed = plus_outer(isotropic(pressure), reciprocal(1.0 + pressure), flux)
    cdef int axis
    for axis in range(3):
        if setup.mesh.direction[axis] >= 0:
            weight = maximum(weight, thinness(setup, &frame, axis, own.lane, own.extinction))
    store_anisotropy(setup, own.good, job.primitives + own.offset, plus_stress(
        isotropic(splat(0.0)), weight, plus_stress(shape, splat(-1.0), closed)
    ))
    if job.guess == NULL:
        return
    cdef Vector miss = vector_difference(shape.t, own.aim)
    cdef real lacking = magnitude(sphere.unit * moments.tt * reciprocal(own.moments.t) - 1.0)
    counters_of(setup, shell)[<int>FIT_MISSES] += count(own.good & ~less(
        weight * weight * maximum(dot(miss, miss), lacking * lacking),
        splat(FIT_TOLERANCE * FIT_TOLERANCE),
    ))
    if setup.mesh.curved and job.final_shells[0] <= shell < job.final_shells[1]:
        follow_intensities(own, setup, job, &frame, shape.t)


cdef inline void tilt(
    const Sphere* sphere, number* intensities, Cells at, const Factors* factors, Means* means
) noexcept nogil:
    reshape(sphere, intensities, at, TILTED, factors, means)


cdef inline void fit_cells(
    const Setup* setup, const Sphere* sphere, const Fit* job, Cells at
) noexcept nogil:
    cdef Part parts[2]
    cdef Factors factors
    cdef Means means
    cdef int part, _
    for part in range(PARTS):
        look_at(&parts[part], &factors, setup, sphere, job, at, part)
    if job.from_m1:
        reshape(sphere, job.intensities, at, BOOSTED, &factors, &means)
    elif relaxes(setup, job):
        reshape(sphere, job.intensities, at, RELAXED, &factors, &means)
    else:
        tilt(sphere, job.intensities, at, &factors, &means)  # by nothing, for their moments
    for _ in range(<int>FITS_AT_START if job.guess == NULL else 1):
        for part in range(PARTS):
            set_line(&factors, part, tilt_for(&parts[part], sphere, all_moments(&means, part)))
        tilt(sphere, job.intensities, at, &factors, &means)
    for part in range(PARTS):
        if has_part(at, part) and not job.are_ghosts:
            conclude(&parts[part], setup, sphere, job, at.shell, all_moments(&means, part))
