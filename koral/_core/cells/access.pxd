# From the physics back into a field's storage, and into the ledger.

from koral._core.cells.loading cimport load_gas, load_light
from koral._core.lanes.simd cimport (
    finite, lane_sum, lanes_between, load, magnitude, mask, rarely, real, select, splat,
    store_where,
)
from koral._core.lanes.vectors cimport FourVector, store_four_where, store_vector_where
from koral._core.model cimport (
    DENSITY, ENERGY, ENTROPY, FIXED_ENERGY, FLOOR_ANGULAR_MOMENTUM, GAS_FLUID, LANE, LEDGER_ENTRIES,
    LIGHT_FLUID, RADIATING_FIX_ENERGY, RADIATION, RADIATION_VELOCITY, SHELL, VELOCITY, Group, Mesh,
    Setup, trouble_at,
)
from koral._core.physics.closure cimport Light, invert_light, light_moments
from koral._core.physics.electrons cimport Adiabats, adiabats_of
from koral._core.physics.gas cimport (
    Current, Gas, entropy_of, gas_conserved, motion_of, without_field,
)
from koral._core.physics.metric cimport Frame, momentum_from_frame, vector_from_frame


cdef inline void store_gas(
    mask lanes, const Frame* frame, double* cell, long width, Gas gas, real entropy
) noexcept nogil:
    """Store all but the field, which only the induction equation changes."""
    store_where(lanes, cell + DENSITY * width, gas.density)
    store_where(lanes, cell + ENERGY * width, gas.energy)
    store_vector_where(
        lanes, cell + VELOCITY * width, width, vector_from_frame(frame, gas.velocity)
    )
    store_where(lanes, cell + ENTROPY * width, entropy)


cdef inline void store_light(
    mask lanes, const Frame* frame, double* cell, long width, FourVector moments
) noexcept nogil:
    cdef Light light = invert_light(moments)
    store_where(lanes, cell + RADIATION * width, moments.t)
    store_vector_where(
        lanes, cell + RADIATION_VELOCITY * width, width, vector_from_frame(frame, light.velocity)
    )


cdef inline void add_to(mask lanes, double* values, real change) noexcept nogil:
    store_where(lanes, values, load(values) + change)


cdef inline void note_trouble(
    const Setup* setup, int kind, int shell, int lane, mask lanes
) noexcept nogil:
    if rarely(lanes):
        add_to(lanes, trouble_at(setup, kind, shell, lane), splat(1.0))


cdef struct Account:  # where one vector of cells books what it gains
    double* entries  # mass, then energy; NULL to book nothing
    double* angular_momentum
    double* places  # in the map of such trouble; NULL inside the horizon
    mask lanes


cdef inline bint is_inside_horizon(const Mesh* mesh, int shell) noexcept nogil:
    return mesh.horizon_axis == SHELL and shell < mesh.horizon_face


cdef inline Account account_of(const Setup* setup, int entry, int shell, int lane) noexcept nogil:
    """Each shell has its own; in 1D that is the cells outside the horizon. `entry` may be -1."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int first = mesh.horizon_face if mesh.horizon_axis == LANE else 0
    cdef double* ledger = setup.ledger + shell * <int>LEDGER_ENTRIES
    cdef Account account
    account.lanes = lanes_between(lane, first, mesh.width)
    account.entries = ledger + entry if entry >= 0 else NULL
    account.angular_momentum = ledger + (
        <int>FLOOR_ANGULAR_MOMENTUM + entry // 2 if entry < RADIATING_FIX_ENERGY else entry + 2
    )
    account.places = trouble_at(setup, FIXED_ENERGY, shell, lane)
    if is_inside_horizon(mesh, shell):
        account.places = NULL
    return account


cdef inline double finite_sum(mask lanes, real values) noexcept nogil:
    return lane_sum(select(lanes & finite(values), values, splat(0.0)))


cdef inline void book(
    Account account, mask lanes, real mass, real energy, real angular_momentum
) noexcept nogil:
    if account.entries == NULL:
        return
    lanes = lanes & account.lanes
    account.entries[0] += finite_sum(lanes, mass)
    account.entries[1] += finite_sum(lanes, energy)
    account.angular_momentum[0] += finite_sum(lanes, angular_momentum)
    if account.places != NULL:
        add_to(lanes & finite(energy), account.places, magnitude(energy))


cdef inline void book_as_radiating(
    const Setup* setup, int shell, int lane, mask lanes, real energy
) noexcept nogil:
    """Energy that is in the ledger already, under its cause."""
    cdef Account account = account_of(setup, RADIATING_FIX_ENERGY, shell, lane)
    account.entries[0] += finite_sum(lanes & account.lanes, energy)


cdef inline void store_adiabats(
    const Setup* setup, mask lanes, Gas gas, real fraction, double* conserved
) noexcept nogil:
    """Those from which the next step's dissipation is measured."""
    cdef long width = setup.mesh.width
    cdef real mass = load(conserved + DENSITY * width)
    cdef Adiabats adiabats = adiabats_of(
        &setup.electrons, setup.physics.gamma, gas.density, gas.energy, fraction
    )
    store_where(lanes, conserved + setup.electrons.slot * width, mass * adiabats.electrons)
    store_where(lanes, conserved + (setup.electrons.slot + 1) * width, mass * adiabats.gas)


cdef inline void store_own_stress(
    const Setup* setup, const Frame* frame, mask lanes, Gas gas, double* conserved
) noexcept nogil:
    """The gas's own energy and momentum start each step from the primitives."""
    cdef long width = setup.mesh.width
    cdef Current own = gas_conserved(gas, without_field(motion_of(gas)), setup.physics.gamma)
    store_four_where(
        lanes, conserved + setup.mesh.own_stress * width, width,
        momentum_from_frame(frame, frame.volume, own.momentum, own.mass),
    )


cdef inline void conserve_scalars(
    const Mesh* mesh, mask lanes, const double* primitives, double* conserved
) noexcept nogil:
    """The gas's plain ones, once its mass is up to date."""
    cdef Group scalars = mesh.fluid[<int>GAS_FLUID].plain
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        store_where(
            lanes, conserved + variable * mesh.width,
            load(conserved + DENSITY * mesh.width) * load(primitives + variable * mesh.width),
        )


cdef inline void conserve_primitives(
    const Setup* setup, const Frame* frame, mask lanes, const double* primitives, double* conserved,
    Account account,
) noexcept nogil:
    """Make the conserved variables, but for the field, follow; book the change in `account`."""
    cdef long width = setup.mesh.width
    cdef Gas gas = load_gas(frame, primitives, width)
    cdef Current local = gas_conserved(gas, motion_of(gas), setup.physics.gamma)
    cdef real mass = frame.volume * local.mass
    cdef FourVector momentum = momentum_from_frame(frame, frame.volume, local.momentum, local.mass)
    cdef real added_mass = mass - load(conserved + DENSITY * width)
    cdef real added_energy = momentum.t - load(conserved + ENERGY * width)
    cdef real added_spin = momentum.space.z - load(conserved + (VELOCITY + 2) * width)
    store_where(lanes, conserved + DENSITY * width, mass)
    store_four_where(lanes, conserved + ENERGY * width, width, momentum)
    store_where(lanes, conserved + ENTROPY * width, mass * entropy_of(gas, setup.physics.gamma))
    if setup.physics.radiative:
        momentum = light_moments(load_light(frame, primitives, width))
        momentum = momentum_from_frame(frame, frame.volume, momentum, splat(0.0))
        added_energy = added_energy + momentum.t - load(conserved + RADIATION * width)
        added_spin = added_spin + momentum.space.z - load(
            conserved + (RADIATION_VELOCITY + 2) * width
        )
        store_four_where(lanes, conserved + RADIATION * width, width, momentum)
    cdef Group scalars = setup.mesh.fluid[<int>LIGHT_FLUID].carried
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        store_where(
            lanes, conserved + variable * width,
            load(primitives + variable * width) * load(primitives + RADIATION * width)
            * frame.volume,
        )
    conserve_scalars(&setup.mesh, lanes, primitives, conserved)
    if setup.electrons.on:
        store_adiabats(
            setup, lanes, gas, load(primitives + setup.electrons.slot * width), conserved
        )
    if setup.mesh.own_stress:
        store_own_stress(setup, frame, lanes, gas, conserved)
    book(account, lanes, added_mass, added_energy, added_spin)
