"""Sources of mass, heat, momentum and radiation, which book all that they add in the ledger."""

from koral._core.cells.access cimport account_of
from koral._core.cells.boxes cimport own_cells
from koral._core.cells.loading cimport load_gas, load_light
from koral._core.lanes.simd cimport (
    LANES, any_lane, clamp, count, lane_sum, less, load, magnitude, mask, maximum, minimum,
    positive, real, reciprocal, select, splat, sqrt, store, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_plus, four_scaled, four_sum, four_zero, load_four, load_vector,
    mixed, plus, scaled, store_four, store_vector, vector_sum,
)
from koral._core.model cimport (
    CENTRE_FRAME, DENSITY, DENSITY_FLOOR, ENERGY, ENTROPY, FIELD, GAS_FLUID, LANE, LEDGER_ENTRIES,
    PHOTONS, RADIATION, RADIATION_FLOOR, ROW, SOURCE_ANGULAR_MOMENTUM, SOURCE_ENERGY, SOURCE_MASS,
    Centres, Group, Mesh, Model, Setup, Term, floor_at, offset_of,
)
from koral._core.physics.closure cimport Comoving, light_moments, seen_by_gas
from koral._core.physics.electrons cimport Adiabats, adiabats_of, electron_theta
from koral._core.physics.gas cimport Gas, Motion, motion_of, temperature_of
from koral._core.physics.metric cimport Frame, frame_at, momentum_from_frame, vector_to_frame

cdef double MOST_TAKEN = 0.5  # of what a cell has above its floor, in a Courant step


cpdef enum Given:  # the slots of what users' functions return
    HEATING = 0
    FORCE = 1
    MASS = 4
    EMISSION = 5
    GIVEN_SLOTS = 6


cdef struct Cells:  # one vector of them
    const Setup* setup
    int shell
    int row
    int lane
    mask own
    bint counted
    const double* primitives
    double* sources
    Frame frame
    real sqrtg
    Gas gas
    Motion motion
    FourVector u
    real per_step  # one over the proper time of a Courant step
    real mass  # these three sum what has been added to the conserved variables' rates
    real energy
    real angular_momentum


cdef inline void add(double* source, real rate) noexcept nogil:
    store(source, load(source) + rate)


cdef inline real enthalpy_of(const Cells* at) noexcept nogil:
    """For each mass, without the rest mass."""
    return at.setup.physics.gamma * at.gas.energy * reciprocal(at.gas.density)


cdef inline void add_momentum(Cells* at, int slot, FourVector gain, real mass) noexcept nogil:
    """Rates for each proper volume and time. The energy leaves out that of the `mass`."""
    cdef long width = at.setup.mesh.width
    cdef FourVector rate = momentum_from_frame(&at.frame, at.sqrtg, gain, mass)
    cdef double* source = at.sources + slot * width
    store_four(source, width, four_sum(load_four(source, width), rate))
    at.energy, at.angular_momentum = at.energy + rate.t, at.angular_momentum + rate.space.z


cdef inline void add_own_stress(const Cells* at, FourVector gain, real mass) noexcept nogil:
    """The gas's part of what `add_momentum` is given."""
    cdef const Mesh* mesh = &at.setup.mesh
    cdef double* source = at.sources + mesh.own_stress * mesh.width
    if mesh.own_stress:
        store_four(source, mesh.width, four_sum(
            load_four(source, mesh.width), momentum_from_frame(&at.frame, at.sqrtg, gain, mass)
        ))


cdef inline real bounded(const Cells* at, real heat, real mass) noexcept nogil:
    """Entropies are far from linear in a heat that would multiply the cell's own."""
    cdef real most = 2.0 * enthalpy_of(at) * (at.gas.density * at.per_step + magnitude(mass))
    return clamp(heat, -most, most)


cdef inline void add_gas(Cells* at, real mass, real heat, real even_heat) noexcept nogil:
    """All but the momentum, for mass like the cell's own and for `heat` beyond its enthalpy.

    Electrons and ions share the `even_heat` by their energies, and the rest as dissipation.
    """
    cdef const Setup* setup = at.setup
    cdef long width = setup.mesh.width
    cdef real rate = at.sqrtg * mass, per_energy = at.sqrtg * reciprocal(at.gas.energy)
    add(at.sources + DENSITY * width, rate)
    at.mass = at.mass + rate
    add(
        at.sources + ENTROPY * width,
        rate * load(at.primitives + ENTROPY * width)
        + bounded(at, heat, mass) * at.gas.density * per_energy * (1 / (setup.physics.gamma - 1)),
    )
    cdef Group scalars = setup.mesh.fluid[<int>GAS_FLUID].plain
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        add(at.sources + variable * width, rate * load(at.primitives + variable * width))
    if setup.electrons.on:
        add_adiabats(at, rate, bounded(at, even_heat, mass) * at.gas.density * per_energy)


cdef inline void add_adiabats(Cells* at, real mass, real warming) noexcept nogil:
    """`warming` is sqrt(-g) rho d ln u / d tau."""
    cdef const Setup* setup = at.setup
    cdef long width = setup.mesh.width, first = setup.electrons.slot * width
    cdef real fraction = load(at.primitives + first)
    cdef Adiabats own = adiabats_of(
        &setup.electrons, setup.physics.gamma, at.gas.density, at.gas.energy, fraction
    )
    cdef real e = setup.electrons.mass_ratio * fraction * at.gas.energy * reciprocal(at.gas.density)
    cdef real per_gamma = 0.75 * (e + 1.0) * reciprocal(e + 2.0)
    if setup.electrons.gamma != 0:
        per_gamma = splat(1 / setup.electrons.gamma)
    add(at.sources + first, own.electrons * (mass + per_gamma * warming))
    add(at.sources + first + width, own.gas * (mass + (1 / setup.physics.gamma) * warming))


cdef class Supply(Term):
    """Acts on the shells from `first` to `stop`."""

    cdef int first, stop

    def __init__(self, Model model, tuple sourced, (int, int) shells):
        self.model, self.sourced = model, sourced
        self.first, self.stop = shells

    cdef bint reaches(self, int shell, int row, int lane) noexcept nogil:
        return True

    cdef void supply(self, Cells* at) noexcept nogil:
        pass

    cdef void at_centres(self, Centres centres) noexcept nogil:
        if not (centres.inside and self.first <= centres.shell < self.stop):
            return
        cdef const Setup* setup = &self.model.setup
        cdef const Mesh* mesh = &setup.mesh
        cdef real zero = splat(0.0), mass = zero, energy = zero, angular_momentum = zero
        cdef Cells at
        cdef mask booked
        cdef int row, vector, lane
        for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
            for vector in range(vectors_over(mesh.stop[<int>LANE] - mesh.first[<int>LANE])):
                lane = mesh.first[<int>LANE] + vector * LANES
                if not self.reaches(centres.shell, row, lane):
                    continue
                load_cells(&at, setup, &centres, row, lane)
                self.supply(&at)
                booked = at.own & account_of(setup, SOURCE_MASS, centres.shell, lane).lanes
                mass = mass + select(booked, at.mass, zero)
                energy = energy + select(booked, at.energy, zero)
                angular_momentum = angular_momentum + select(booked, at.angular_momentum, zero)
        cdef double* ledger = setup.ledger + centres.shell * <int>LEDGER_ENTRIES
        ledger[<int>SOURCE_MASS] += centres.weight * lane_sum(mass)
        ledger[<int>SOURCE_ENERGY] += centres.weight * lane_sum(energy)
        ledger[<int>SOURCE_ANGULAR_MOMENTUM] += centres.weight * lane_sum(angular_momentum)


cdef inline void load_cells(
    Cells* at, const Setup* setup, const Centres* centres, int row, int lane
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    at.setup, at.shell, at.row, at.lane = setup, centres.shell, row, lane
    at.own, at.counted = own_cells(mesh, row, lane), centres.counted
    at.primitives = centres.primitives + offset_of(mesh, at.shell, row, lane)
    at.sources = centres.sources + offset_of(mesh, 0, row, lane)
    at.frame = frame_at(setup, CENTRE_FRAME, at.shell, lane)
    at.sqrtg = at.frame.lapse * at.frame.volume
    at.gas = load_gas(&at.frame, at.primitives, mesh.width)
    at.motion = motion_of(at.gas)
    at.u = FourVector(at.motion.lorentz, at.gas.velocity)
    at.per_step = at.motion.lorentz * reciprocal(centres.dt * at.frame.lapse)
    at.mass = at.energy = at.angular_momentum = splat(0.0)


cdef class Cooling(Supply):
    """The law of Noble, Krolik & Hawley (2009). Each array is (shell, lane).

    target: the p / rho of a disc with the thickness that is aimed at.
    rate: the angular velocity of orbits, times the law's strength.
    most_excess: of p / rho over the target, less one, beyond which the rate rises no further.
    """

    cdef const double[:, ::1] target, rate
    cdef double most_excess

    def __init__(self, model, sourced, shells, *, target, rate, most_excess):
        super().__init__(model, sourced, shells)
        self.target, self.rate, self.most_excess = target, rate, most_excess

    cdef void supply(self, Cells* at) noexcept nogil:
        cdef real excess = temperature_of(at.gas, at.setup.physics.gamma) * reciprocal(
            load(&self.target[at.shell, at.lane])
        ) - 1.0
        cdef real minus_u_t = momentum_from_frame(&at.frame, splat(1.0), at.u, splat(0.0)).t
        cdef mask cooled = positive(excess) & less(at.motion.b_squared, at.gas.density) & less(
            (1.0 + enthalpy_of(at)) * minus_u_t, splat(1.0)
        )
        cdef real heat = -load(&self.rate[at.shell, at.lane]) * at.gas.energy * sqrt(
            2.0 * select(cooled, minimum(excess, splat(self.most_excess)), splat(0.0))
        )
        add_momentum(at, ENERGY, four_scaled(heat, at.u), splat(0.0))
        add_own_stress(at, four_scaled(heat, at.u), splat(0.0))
        add_gas(at, splat(0.0), heat, heat)


cdef class Feed(Supply):
    """Its arrays start with its first shell.

    pattern: a field of the rates of the conserved mass and B^i, for a `mass_rate` and a
        `field_rate` of one.
    momentum: a field of h u for each mass, less the rest mass, in the frame.
    enthalpy: h - 1.
    """

    cdef const double[:, :, :, ::1] pattern, momentum
    cdef double enthalpy
    cdef public double mass_rate, field_rate

    def __init__(self, model, sourced, shells, *, pattern, momentum, enthalpy):
        super().__init__(model, sourced, shells)
        self.pattern, self.momentum, self.enthalpy = pattern, momentum, enthalpy

    cdef bint reaches(self, int shell, int row, int lane) noexcept nogil:
        cdef FourVector rates = load_four(
            &self.pattern[shell - self.first, row, 0, lane], self.model.setup.mesh.width
        )
        return any_lane(positive(rates.t + dot(rates.space, rates.space)))

    cdef void supply(self, Cells* at) noexcept nogil:
        cdef long width = at.setup.mesh.width
        cdef const double* pattern = &self.pattern[at.shell - self.first, at.row, 0, at.lane]
        cdef real per_sqrtg = reciprocal(at.sqrtg)
        cdef real mass = self.mass_rate * load(pattern) * per_sqrtg
        cdef FourVector own = load_four(
            &self.momentum[at.shell - self.first, at.row, 0, at.lane], width
        )
        cdef real kinetic = dot(at.u.space, at.u.space) * reciprocal(at.u.t + 1.0)
        cdef real heat = own.t * at.u.t + kinetic - dot(own.space, at.u.space) - enthalpy_of(at)
        cdef FourVector gain = four_scaled(mass, own)
        add_own_stress(at, gain, mass)
        cdef Vector change
        if self.field_rate != 0:
            change = scaled(splat(self.field_rate), load_vector(pattern + width, width))
            store_vector(at.sources + FIELD * width, width, vector_sum(
                load_vector(at.sources + FIELD * width, width), change
            ))
            gain = four_plus(gain, per_sqrtg, paid_for(at, vector_to_frame(&at.frame, change)))
        add_momentum(at, ENERGY, gain, mass)
        add_gas(at, mass, mass * heat, mass * (self.enthalpy - enthalpy_of(at)))


cdef inline FourVector paid_for(const Cells* at, Vector change) noexcept nogil:
    """The energy and momentum that go with a change of the field, in gas that stays as it is."""
    cdef Vector v = scaled(at.motion.per_lorentz, at.u.space), field = at.gas.field
    cdef real along = dot(v, field), moved = dot(v, change), grown = dot(field, change)
    return FourVector(
        (1.0 + dot(v, v)) * grown - along * moved,
        plus(mixed(2.0 * grown, v, -moved, field), -along, change),
    )


cdef class Functions(Supply):
    """`given` is a field with the slots of `Given`, and `returned` has a bit for each in use.

    source_limits: counts, for each shell, the cells from which less was taken than was asked.
    """

    cdef const double[:, :, :, ::1] given
    cdef long long[:] source_limits
    cdef public int returned

    def __init__(self, model, sourced, shells, *, given, source_limits):
        super().__init__(model, sourced, shells)
        self.given, self.source_limits = given, source_limits

    cdef bint reaches(self, int shell, int row, int lane) noexcept nogil:
        return self.returned != 0

    # Apart from `affordable`: a function that returns a vector cannot check a memoryview's bounds.
    cdef const double* given_at(self, const Cells* at, int slot) noexcept nogil:
        return &self.given[at.shell, at.row, slot, at.lane]

    cdef void count_limits(self, const Cells* at, mask limited) noexcept nogil:
        self.source_limits[at.shell] += count(at.own & limited)

    cdef real affordable(self, const Cells* at, int slot, real held, real floor) noexcept nogil:
        """One of the given rates. At its floor a cell has nothing to give, which is no failure."""
        if not self.returned >> slot & 1:
            return splat(0.0)
        cdef real asked = load(self.given_at(at, slot))
        cdef real least = -MOST_TAKEN * maximum(held - floor, splat(0.0)) * at.per_step
        if at.counted:
            self.count_limits(at, less(asked, least) & less(2.0 * floor, held))
        return maximum(asked, least)

    cdef void supply(self, Cells* at) noexcept nogil:
        cdef const Setup* setup = at.setup
        if self.returned >> EMISSION & 1:
            self.emit(at)
        if setup.method.frozen_gas:
            return
        cdef real heat = self.affordable(
            at, HEATING, at.gas.energy, setup.physics.limits.coldest * at.gas.density
        )
        cdef real mass = self.affordable(
            at, MASS, at.gas.density, load(floor_at(setup, DENSITY_FLOOR, at.shell, at.lane))
        )
        cdef FourVector gain = four_zero()
        cdef real per_sum = reciprocal(at.u.t + 1.0), thermal = heat + mass * enthalpy_of(at)
        cdef Vector force
        if self.returned >> FORCE & 1:
            force = load_vector(
                &self.given[at.shell, at.row, <int>FORCE, at.lane], setup.mesh.width
            )
            gain.t = dot(force, at.u.space)
            gain.space = plus(force, gain.t * per_sum, at.u.space)
        gain.t = gain.t + thermal * at.u.t + mass * dot(at.u.space, at.u.space) * per_sum
        gain.space = plus(gain.space, mass + thermal, at.u.space)
        add_momentum(at, ENERGY, gain, mass)
        add_own_stress(at, gain, mass)
        add_gas(at, mass, heat, minimum(heat, splat(0.0)))

    cdef void emit(self, Cells* at) noexcept nogil:
        """New photons have the electrons' temperature, and those that go have the radiation's."""
        cdef const Setup* setup = at.setup
        cdef long width = setup.mesh.width
        cdef FourVector moments = light_moments(load_light(&at.frame, at.primitives, width))
        cdef Comoving seen = seen_by_gas(moments, at.u)
        cdef real emitted = self.affordable(
            at, EMISSION, seen.energy, load(floor_at(setup, RADIATION_FLOOR, at.shell, at.lane))
        )
        add_momentum(at, RADIATION, four_scaled(emitted, at.u), splat(0.0))
        if not setup.compton.photons:
            return
        cdef real temperature = temperature_of(at.gas, setup.physics.gamma)
        if setup.electrons.on:
            temperature = (1 / setup.compton.electron_temperature) * electron_theta(
                &setup.electrons, load(at.primitives + setup.electrons.slot * width)
                * at.gas.energy * reciprocal(at.gas.density),
            ).value
        cdef real number = (
            load(at.primitives + PHOTONS * width) * moments.t
            * (at.u.t - seen.per_enthalpy * seen.overlap)
        )
        add(at.sources + PHOTONS * width, at.sqrtg * emitted * select(
            positive(emitted), reciprocal(temperature), number * reciprocal(seen.energy)
        ))
