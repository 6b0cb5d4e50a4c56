# The fluxes of `fluxes.pxd` with any of WENO-Z, HLL, first order and electrons.
# Runs without them never come here.

from koral._core.explicit.fluxes cimport (
    Face, GasSide, GasState, gas_side, gas_state, light_state, store_gas_flux, store_light_flux,
    store_photon_flux, tilted_normal,
)
from koral._core.explicit.hll cimport Fan, even_fan, fan_between, is_shock, is_trapped, stiffened
from koral._core.explicit.reconstruction cimport (
    Sides, over_sine, reconstruct, reconstruct_turning, times_sines,
)
from koral._core.explicit.weno cimport reconstruct_weno
from koral._core.lanes.simd cimport (
    LANES, any_lane, count, load, mask, maximum, minimum, positive, rarely, real, reciprocal,
    select, splat, store,
)
from koral._core.lanes.vectors cimport FourVector, Vector, four_scaled, scaled
from koral._core.model cimport (
    DENSITY, ENERGY, ENTROPY, FIELD, MOST_VARIABLES, PHOTONS, RADIATION, RADIATION_VELOCITY,
    VELOCITY, WENO_FALLBACKS, Setup,
)
from koral._core.physics.closure cimport Light, light_current
from koral._core.physics.electrons cimport Adiabats, adiabats_of
from koral._core.physics.gas cimport Current, Gas
from koral._core.physics.speeds cimport gas_signals, light_signals


cdef struct Values:  # of the primitives, on the two sides of a face
    real left[<int>MOST_VARIABLES]
    real right[<int>MOST_VARIABLES]


cdef inline void replace(Values* values, int variable, mask lanes, Sides sides) noexcept nogil:
    values.left[variable] = select(lanes, sides.left, values.left[variable])
    values.right[variable] = select(lanes, sides.right, values.right[variable])


cdef inline mask both_positive(const Values* values, int variable) noexcept nogil:
    return positive(minimum(values.left[variable], values.right[variable]))


cdef inline Sides sides_of(
    const Setup* setup, const Face* face, int variable, int reach
) noexcept nogil:
    """From so many cells on either side: 1 is first order, 2 linear and 3 WENO-Z."""
    cdef const double* cell = face.cell + variable * setup.mesh.width
    cdef long stride = face.stride
    cdef bint around = variable - 2 in (VELOCITY, FIELD, RADIATION_VELOCITY)
    cdef bint turning = around or variable - 1 in (VELOCITY, FIELD, RADIATION_VELOCITY)
    cdef bint weighted = around and face.polar.sines != NULL
    cdef double room[48]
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


cdef inline void reconstruct_fluid(
    const Setup* setup, const Face* face, int first, int stop, int also_positive, mask troubled,
    Values* values,
) noexcept nogil:
    """Where WENO-Z overshoots zero in `first` or `also_positive`, the face is linear."""
    cdef Sides sides
    cdef int variable
    for variable in range(first, stop):
        if setup.method.weno:
            sides = sides_of(setup, face, variable, 3)
        else:
            sides = sides_of(setup, face, variable, 2)
        values.left[variable], values.right[variable] = sides.left, sides.right
    cdef mask overshot = face.lanes & ~troubled & ~(
        both_positive(values, first) & both_positive(values, also_positive)
    )
    if rarely(overshot):
        if any_lane(face.counted):  # or the counter is another thread's
            face.counters[<int>WENO_FALLBACKS] += count(overshot & face.counted)
        for variable in range(first, stop):
            replace(values, variable, overshot, sides_of(setup, face, variable, 2))
    if rarely(troubled):
        for variable in range(first, stop):
            replace(values, variable, troubled, sides_of(setup, face, variable, 1))


cdef inline Vector vector_at(const real* values) noexcept nogil:
    return Vector(values[0], values[1], values[2])


cdef inline GasState gas_in(
    const Setup* setup, const Face* face, const real* values
) noexcept nogil:
    return gas_state(
        setup, face, values[<int>DENSITY], values[<int>ENERGY], vector_at(values + VELOCITY),
        vector_at(values + FIELD),
    )


cdef inline GasSide weighted(GasSide side, real weight) noexcept nogil:
    return GasSide(
        Current(weight * side.current.mass, four_scaled(weight, side.current.momentum)),
        scaled(weight, side.induction),
    )


cdef inline void store_electron_fluxes(
    const Setup* setup, const Face* face, Gas left, Gas right, Sides masses, mask troubled
) noexcept nogil:
    """The two adiabats go with the mass from either side."""
    cdef long width = setup.mesh.width
    cdef const double* cell = face.cell + setup.mesh.electrons * width
    cdef Sides fraction = reconstruct(cell, face.stride, setup.method.limiter_theta)
    cdef Adiabats below = adiabats_of(
        &setup.electrons, setup.physics.gamma, left.density, left.energy,
        select(troubled, load(cell - face.stride), fraction.left),
    )
    cdef Adiabats above = adiabats_of(
        &setup.electrons, setup.physics.gamma, right.density, right.energy,
        select(troubled, load(cell), fraction.right),
    )
    cdef double* flux = face.flux + setup.mesh.electrons * width
    cdef real half = 0.5 * face.frame.volume
    store(flux, half * (masses.left * below.electrons + masses.right * above.electrons))
    store(flux + width, half * (masses.left * below.gas + masses.right * above.gas))


cdef inline void optional_gas_flux(
    const Setup* setup, const Face* face, real speed, real light_speed, mask troubled
) noexcept nogil:
    cdef Values values
    reconstruct_fluid(setup, face, DENSITY, RADIATION, ENERGY, troubled, &values)
    cdef GasState left = gas_in(setup, face, values.left)
    cdef GasState right = gas_in(setup, face, values.right)
    cdef double gamma = setup.physics.gamma
    cdef Fan fan = even_fan(speed)
    cdef const double* light = face.cell + RADIATION * setup.mesh.width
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
    if setup.electrons.on:
        store_electron_fluxes(
            setup, face, left.gas, right.gas,
            Sides(from_left.current.mass, from_right.current.mass), troubled,
        )


cdef inline void optional_light_flux(
    const Setup* setup, const Face* face, real speed, mask troubled
) noexcept nogil:
    """With HLL, `speed` is the square of that in the radiation's rest frame."""
    cdef Values values
    cdef int scalar = PHOTONS if setup.compton.photons else RADIATION
    reconstruct_fluid(setup, face, RADIATION, setup.mesh.electrons, scalar, troubled, &values)
    cdef Light left = light_state(
        setup, face, values.left[<int>RADIATION], vector_at(&values.left[<int>RADIATION_VELOCITY])
    )
    cdef Light right = light_state(
        setup, face, values.right[<int>RADIATION], vector_at(&values.right[<int>RADIATION_VELOCITY])
    )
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
    if setup.compton.photons:
        store_photon_flux(
            setup, face, left, right, to_left, to_right,
            Sides(values.left[<int>PHOTONS], values.right[<int>PHOTONS]),
        )
