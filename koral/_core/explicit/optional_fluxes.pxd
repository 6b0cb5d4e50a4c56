# The fluxes of `fluxes.pxd` with any of WENO-Z, HLL, first order and scalars that the gas carries.
# Without them only the first-order flux correction comes here.

from koral._core.explicit.fluxes cimport (
    Face, GasSide, GasState, gas_side, gas_state, join_normal_field, light_state, own_side,
    store_gas_flux, store_gas_scalar_flux, store_light_flux, store_light_scalar_flux,
    store_own_flux, tilted_normal,
)
from koral._core.explicit.hll cimport Fan, even_fan, fan_between, is_shock, is_trapped, stiffened
from koral._core.explicit.reconstruction cimport (
    Sides, over_sine, reconstruct, reconstruct_turning, times_sines,
)
from koral._core.explicit.weno cimport reconstruct_weno
from koral._core.lanes.simd cimport (
    LANES, any_lane, count, less, load, mask, maximum, minimum, no_lanes, positive, rarely, real,
    reciprocal, select, splat, sqrt, stored,
)
from koral._core.lanes.vectors cimport FourVector, Vector, four_scaled, scaled
from koral._core.model cimport (
    DENSITY, ENERGY, ENTROPY, FIELD, GAS_FLUID, GAS_VARIABLES, LIGHT_FLUID, PHOTONS, RADIATION,
    VELOCITY, WENO_FALLBACKS, Group, Setup, direction_of,
)
from koral._core.physics.closure cimport Light, light_current
from koral._core.physics.electrons cimport Adiabats, adiabats_of
from koral._core.physics.gas cimport Current, Gas
from koral._core.physics.speeds cimport gas_signals, light_signals, spacing_at, squared_length

cdef extern from *:
    # In c. Long cells would let faster signals keep WENO-Z's Courant number, but in a jet's
    # reconnecting field its overshoots can run away.
    const double SLOW_SIGNAL "0.3"


cdef struct Values:  # of a fluid's primitives on the two sides of a face, from its first slot on
    real left[<int>GAS_VARIABLES]
    real right[<int>GAS_VARIABLES]


cdef inline void replace(Values* values, int variable, mask lanes, Sides sides) noexcept nogil:
    values.left[variable] = select(lanes, sides.left, values.left[variable])
    values.right[variable] = select(lanes, sides.right, values.right[variable])


cdef inline mask both_positive(const Values* values, int variable) noexcept nogil:
    return positive(minimum(values.left[variable], values.right[variable]))


cdef inline Sides sides_of(
    const Setup* setup, const Face* face, int variable, int reach
) noexcept nogil:
    """From so many cells on either side: 1 is first order, 2 linear and 3 WENO-Z."""
    cdef const stored* cell = face.cell + variable * setup.mesh.width
    cdef long stride = face.stride
    cdef int direction = direction_of(&setup.mesh, variable)
    cdef bint turning = direction > 0, weighted = direction == 2 and face.polar.sines != NULL
    cdef stored room[48]
    cdef Sides sides
    if weighted:
        cell, stride = times_sines(cell, face.polar.sines, reach, room), LANES
    if reach == 3:
        sides = reconstruct_weno(cell, stride)
    elif reach == 2 and turning and face.polar.leeway != 0:
        sides = reconstruct_turning(cell, stride, setup.method.limiter_theta, face.polar.leeway)
    elif reach == 2:
        sides = reconstruct(cell, stride, setup.method.limiter_theta)
    else:
        sides = Sides(load(cell - stride), load(cell))
    return over_sine(sides, face.polar.sines, setup.mesh.width) if weighted else sides


cdef inline mask takes_weno(
    const Setup* setup, const Face* face, int axis, int lane, real speed, real light_speed,
    double dt,
) noexcept nogil:
    """The speeds are the gas's and the light's, as a plane holds them."""
    if setup.method.slow_courant == 0:
        return face.lanes if setup.method.weno else no_lanes()
    cdef real metric = squared_length(&face.frame, face.direction)
    if setup.physics.radiative and setup.method.hll:
        speed = speed + sqrt(light_speed * reciprocal(metric))
    elif setup.physics.radiative:
        speed = maximum(speed, light_speed)
    return face.lanes & less(metric * speed * speed, splat(SLOW_SIGNAL * SLOW_SIGNAL)) & less(
        dt * speed, setup.method.slow_courant * spacing_at(setup, axis, lane)
    )


cdef inline void reconstruct_fluid(
    const Setup* setup, const Face* face, int first, int stop, int also_positive, mask weno,
    mask troubled, Values* values,
) noexcept nogil:
    """Where WENO-Z overshoots zero in `first` or `also_positive`, the face is linear."""
    cdef bint is_sharp = any_lane(weno)
    cdef Sides sides
    cdef int variable
    for variable in range(first, stop):
        if is_sharp:
            sides = sides_of(setup, face, variable, 3)
        else:
            sides = sides_of(setup, face, variable, 2)
        values.left[variable - first], values.right[variable - first] = sides.left, sides.right
    cdef mask overshot = weno & ~troubled & ~(
        both_positive(values, 0) & both_positive(values, also_positive - first)
    )
    if rarely(overshot & face.counted):  # or the counter is another thread's
        face.counters[<int>WENO_FALLBACKS] += count(overshot & face.counted)
    cdef mask linear = overshot | (face.lanes & ~weno)
    if is_sharp and any_lane(linear):
        for variable in range(first, stop):
            replace(values, variable - first, linear, sides_of(setup, face, variable, 2))
    if rarely(troubled):
        for variable in range(first, stop):
            replace(values, variable - first, troubled, sides_of(setup, face, variable, 1))


cdef inline Sides scalar_sides(
    const Setup* setup, const Face* face, int variable, mask first_order
) noexcept nogil:
    """Of a carried scalar. They are linear, which makes no new extremes."""
    cdef const stored* cell = face.cell + variable * setup.mesh.width
    cdef Sides sides = reconstruct(cell, face.stride, setup.method.limiter_theta)
    return Sides(
        select(first_order, load(cell - face.stride), sides.left),
        select(first_order, load(cell), sides.right),
    )


cdef inline Vector vector_at(const real* values) noexcept nogil:
    return Vector(values[0], values[1], values[2])


cdef inline GasState gas_in(
    const Setup* setup, const Face* face, const real* values
) noexcept nogil:
    return gas_state(
        setup, face, values[<int>DENSITY], values[<int>ENERGY], vector_at(values + VELOCITY),
        vector_at(values + FIELD),
    )


cdef inline Current scaled_current(real weight, Current current) noexcept nogil:
    return Current(weight * current.mass, four_scaled(weight, current.momentum))


cdef inline GasSide weighted(GasSide side, real weight) noexcept nogil:
    return GasSide(scaled_current(weight, side.current), scaled(weight, side.induction))


cdef inline void store_electron_fluxes(
    const Setup* setup, const Face* face, Gas left, Gas right, Sides masses, mask troubled
) noexcept nogil:
    """The two adiabats go with the mass from either side."""
    cdef int slot = setup.electrons.slot
    cdef Sides fraction = scalar_sides(setup, face, slot, troubled)
    cdef Adiabats below = adiabats_of(
        &setup.electrons, setup.physics.gamma, left.density, left.energy, fraction.left
    )
    cdef Adiabats above = adiabats_of(
        &setup.electrons, setup.physics.gamma, right.density, right.energy, fraction.right
    )
    store_gas_scalar_flux(setup, face, slot, masses, Sides(below.electrons, above.electrons))
    store_gas_scalar_flux(setup, face, slot + 1, masses, Sides(below.gas, above.gas))


cdef inline void optional_gas_flux(
    const Setup* setup, const Face* face, real speed, real light_speed, mask weno, mask troubled
) noexcept nogil:
    cdef Values values
    reconstruct_fluid(setup, face, DENSITY, GAS_VARIABLES, ENERGY, weno, troubled, &values)
    cdef int normal = FIELD + face.direction
    if setup.mesh.own_stress:
        join_normal_field(&values.left[normal], &values.right[normal])
    cdef GasState left = gas_in(setup, face, values.left)
    cdef GasState right = gas_in(setup, face, values.right)
    cdef double gamma = setup.physics.gamma
    cdef Fan fan = even_fan(speed)
    cdef const stored* light = face.cell + RADIATION * setup.mesh.width
    cdef real trapped = splat(0.0)
    cdef mask evened = troubled
    if setup.method.hll:
        if setup.method.limited:
            evened = troubled | is_shock(face.cell + ENERGY * setup.mesh.width, face.stride)
        if setup.physics.radiative:
            trapped = select(
                is_trapped(light_speed), maximum(load(light - face.stride), load(light)), trapped
            )
        fan = fan_between(
            gas_signals(&face.frame, face.direction, stiffened(left.gas, trapped, gamma), gamma),
            gas_signals(&face.frame, face.direction, stiffened(right.gas, trapped, gamma), gamma),
            evened,
        )
    cdef GasSide from_left = weighted(gas_side(setup, face, left, fan.leftward), fan.left_weight)
    cdef GasSide from_right = weighted(
        gas_side(setup, face, right, -fan.rightward), fan.right_weight
    )
    store_gas_flux(
        setup, face, from_left, from_right,
        Sides(values.left[<int>ENTROPY], values.right[<int>ENTROPY]),
    )
    if setup.mesh.own_stress:
        store_own_flux(
            setup, face, scaled_current(fan.left_weight, own_side(setup, face, left, fan.leftward)),
            scaled_current(fan.right_weight, own_side(setup, face, right, -fan.rightward)),
        )
    cdef Sides masses = Sides(from_left.current.mass, from_right.current.mass)
    if setup.electrons.on:
        store_electron_fluxes(setup, face, left.gas, right.gas, masses, troubled)
    cdef Group scalars = setup.mesh.fluid[<int>GAS_FLUID].plain
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        store_gas_scalar_flux(
            setup, face, variable, masses, scalar_sides(setup, face, variable, troubled)
        )


cdef inline void optional_light_flux(
    const Setup* setup, const Face* face, real speed, mask weno, mask troubled
) noexcept nogil:
    """With HLL, `speed` is the square of that in the radiation's rest frame."""
    cdef Values values
    cdef int last_positive = PHOTONS if setup.compton.photons else RADIATION
    cdef int stop = PHOTONS + setup.compton.photons  # photons are reconstructed as the moments are
    reconstruct_fluid(setup, face, RADIATION, stop, last_positive, weno, troubled, &values)
    cdef Light left = light_state(setup, face, values.left[0], vector_at(&values.left[1]))
    cdef Light right = light_state(setup, face, values.right[0], vector_at(&values.right[1]))
    cdef Fan fan = even_fan(speed)
    if setup.method.hll:
        fan = fan_between(
            light_signals(&face.frame, face.direction, left, reciprocal(speed)),
            light_signals(&face.frame, face.direction, right, reciprocal(speed)),
            troubled | is_trapped(speed),
        )
    cdef FourVector to_left = tilted_normal(face, fan.leftward)
    cdef FourVector to_right = tilted_normal(face, -fan.rightward)
    left.energy, right.energy = fan.left_weight * left.energy, fan.right_weight * right.energy
    store_light_flux(setup, face, light_current(left, to_left), light_current(right, to_right))
    cdef Group scalars = setup.mesh.fluid[<int>LIGHT_FLUID].carried
    cdef Sides sides
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        if variable < stop:
            sides = Sides(values.left[variable - RADIATION], values.right[variable - RADIATION])
        else:
            sides = scalar_sides(setup, face, variable, troubled)
        store_light_scalar_flux(setup, face, variable, left, right, to_left, to_right, sides)
