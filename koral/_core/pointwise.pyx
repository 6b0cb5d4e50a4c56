"""The core's physics on plain lists of cells, in the normal observer's frame, for `State`.

Arrays are (quantity, cell), and the number of cells is a multiple of the widest vector.
"""

from koral._core.inversion.kastaun cimport invert_bracketed
from koral._core.lanes.simd cimport LANES, load, mask, no_lanes, real, select, splat, store
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, load_four, load_vector, store_four, store_vector, uniform,
)
from koral._core.model cimport Electrons, Processes, Setup, Surface
from koral._core.physics.anisotropy cimport KEPT_ENERGY
from koral._core.physics.closure cimport Light, invert_light, light_stress
from koral._core.physics.electrons cimport electron_share, electron_theta
from koral._core.physics.gas cimport Current, Gas, Motion, entropy_of, gas_stress, motion_of
from koral._core.physics.means cimport Means, Sloped, Surroundings
from koral._core.physics.processes cimport compton_part, glow_at, means_at
from koral._core.physics.surface cimport (
    Ground, Shine, gas_flux_on, gas_on, ground_of, light_on, shine_on,
)

KEPT_SHARE = KEPT_ENERGY


cdef inline void store_matrix(double* at, long width, Stress s) noexcept nogil:
    store_four(at, width, FourVector(s.tt, s.t))
    store_four(at + 4 * width, width, FourVector(s.t.x, Vector(s.diagonal.x, s.xy, s.xz)))
    store_four(at + 8 * width, width, FourVector(s.t.y, Vector(s.xy, s.diagonal.y, s.yz)))
    store_four(at + 12 * width, width, FourVector(s.t.z, Vector(s.xz, s.yz, s.diagonal.z)))


def describe_gas(const double[:, ::1] cells, double[:, ::1] out, double gamma):
    """(rho, u, velocity, field) gives (b^2, b^mu, T^{mu nu})."""
    cdef long width = cells.shape[1], vector, at
    cdef Gas gas
    cdef Motion motion
    for vector in range(width // LANES):
        at = vector * LANES
        gas = Gas(
            load(&cells[0, at]), load(&cells[1, at]),
            load_vector(&cells[2, at], width), load_vector(&cells[5, at], width),
        )
        motion = motion_of(gas)
        store(&out[0, at], motion.b_squared)
        store_four(&out[1, at], width, motion.b)
        store_matrix(&out[5, at], width, gas_stress(gas, motion, gamma))


def describe_light(const double[:, ::1] cells, double[:, ::1] out):
    """(E_R, velocity) gives R^{mu nu}."""
    cdef long width = cells.shape[1], vector, at
    for vector in range(width // LANES):
        at = vector * LANES
        store_matrix(
            &out[0, at], width,
            light_stress(Light(load(&cells[0, at]), load_vector(&cells[1, at], width))),
        )


def rest_frames(const double[:, ::1] cells, double[:, ::1] out):
    """(energy density, flux) gives (E_R, velocity), relative to whoever measured them."""
    cdef long width = cells.shape[1], vector, at
    cdef Light light
    for vector in range(width // LANES):
        at = vector * LANES
        light = invert_light(load_four(&cells[0, at], width))
        store(&out[0, at], light.energy)
        store_vector(&out[1, at], width, light.velocity)


def entropies(const double[:, ::1] cells, double[:, ::1] out, double gamma):
    """(rho, u) gives the entropy per unit mass."""
    cdef long vector, at
    cdef Gas gas
    cdef Vector zero = uniform(0, 0, 0)
    for vector in range(cells.shape[1] // LANES):
        at = vector * LANES
        gas = Gas(load(&cells[0, at]), load(&cells[1, at]), zero, zero)
        store(&out[0, at], entropy_of(gas, gamma))


def bracketed_inversions(const double[:, ::1] cells, double[:, ::1] out, double gamma):
    """(mass, energy without it, momentum, field) gives (rho, u, velocity, 1 if exact)."""
    cdef long width = cells.shape[1], vector, at
    cdef Gas gas
    cdef mask exact
    for vector in range(width // LANES):
        at = vector * LANES
        gas = Gas(splat(0.0), splat(0.0), uniform(0, 0, 0), load_vector(&cells[5, at], width))
        invert_bracketed(
            &gas, Current(load(&cells[0, at]), load_four(&cells[1, at], width)), gamma, 0,
            ~no_lanes(), &exact,
        )
        store(&out[0, at], gas.density)
        store_four(&out[1, at], width, FourVector(gas.energy, gas.velocity))
        store(&out[5, at], select(exact, splat(1.0), splat(0.0)))


cdef inline Surroundings surroundings_in(
    const Processes* processes, const double[:, ::1] cells, long at
) noexcept nogil:
    cdef real density = load(&cells[0, at]), b_squared = load(&cells[3, at])
    return Surroundings(
        density, load(&cells[1, at]), load(&cells[2, at]), b_squared,
        glow_at(processes, density, b_squared), splat(0.0),
    )


def means(
    const double[:, ::1] cells, double[:, ::1] out, laws, tables, Processes processes,
    const double[:, :, ::1] means_table,
):
    """(rho, the two temperatures, b^2) gives the values of `Means`, in their order."""
    cdef Setup setup
    cdef const double[:, ::1] table
    setup.processes, setup.means_table = processes, &means_table[0, 0, 0]
    for process, table in enumerate(tables):
        setup.physics.opacity[process], setup.opacity_tables[process] = laws[process], &table[0, 0]
    cdef long vector, at
    cdef Means found
    for vector in range(cells.shape[1] // LANES):
        at = vector * LANES
        found = means_at(&setup, surroundings_in(&processes, cells, at), True)
        store(&out[0, at], found.emission.value)
        store(&out[1, at], found.absorption.value)
        store(&out[2, at], found.photon_emission.value)
        store(&out[3, at], found.photon_absorption.value)
        store(&out[4, at], found.extinction.value)
        store(&out[5, at], found.scattering.value)


def compton_gains(
    const double[:, ::1] cells, double[:, ::1] out, Processes processes, double electron_temperature
):
    """(rho, the two temperatures, b^2) gives the radiation's relative gain in a Thomson depth."""
    cdef Setup setup
    setup.processes, setup.compton.electron_temperature = processes, electron_temperature
    cdef real zero = splat(0.0), one = splat(1.0)
    cdef long vector, at
    for vector in range(cells.shape[1] // LANES):
        at = vector * LANES
        store(&out[0, at], -compton_part(
            &setup, Sloped(one, zero, zero, zero), surroundings_in(&processes, cells, at), one
        ).value)


def electron_thetas(const double[:, ::1] cells, double[:, ::1] out, Electrons electrons):
    """u_e / rho gives k T_e / (m_e c^2)."""
    cdef long vector, at
    for vector in range(cells.shape[1] // LANES):
        at = vector * LANES
        store(&out[0, at], electron_theta(&electrons, load(&cells[0, at])).value)


def electron_shares(const double[:, ::1] cells, double[:, ::1] out, Electrons electrons):
    """(T_i / T_e, the ions' beta, b^2 / rho, b^2 / enthalpy) gives their share of dissipation."""
    cdef long vector, at
    for vector in range(cells.shape[1] // LANES):
        at = vector * LANES
        store(&out[0, at], electron_share(
            &electrons, load(&cells[0, at]), load(&cells[1, at]), load(&cells[2, at]),
            load(&cells[3, at]),
        ))


def surface_shine(const double[:, ::1] cells, double[:, ::1] out, Surface surface, double gamma):
    """(rho, u, velocity, E_R, its velocity, the surface's four-velocity and normal) gives the
    fluxes of radiation that arrive at it and that leave it.
    """
    cdef long width = cells.shape[1], vector, at
    cdef Ground ground
    cdef Gas gas
    cdef Shine shine
    for vector in range(width // LANES):
        at = vector * LANES
        ground = ground_of(load_four(&cells[9, at], width), load_four(&cells[13, at], width))
        gas = gas_on(&ground, Gas(
            load(&cells[0, at]), load(&cells[1, at]), load_vector(&cells[2, at], width),
            uniform(0, 0, 0),
        ))
        shine = shine_on(
            &surface, ground.out,
            light_on(&ground, Light(load(&cells[5, at]), load_vector(&cells[6, at], width))),
            -gas_flux_on(ground.out, gas, gamma, surface.absorbing).momentum.t,
        )
        store(&out[0, at], shine.arriving)
        store(&out[1, at], shine.leaving)
