"""The radiation-dominated, magnetised torus of the paper's Sections 5.1 and 5.2."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral._checks import Array
from koral.floors import Floors
from koral.grid import Grid
from koral.opacity import Kramers, Opacity, Thomson
from koral.output import Output
from koral.problems.torus_equilibrium import PennaTorus
from koral.radiation import Radiation
from koral.scheme import Scheme
from koral.simulation import Simulation
from koral.spacetimes import Kerr
from koral.state import State
from koral.units import Units

PAPER_MASS = 10.0
PAPER_ABSORPTION, PAPER_SCATTERING = Kramers(), Thomson()
DEFAULT_SCHEME = Scheme(integrator="three_stage")
RUN_OPTIONS = ("floors", "scheme", "output", "threads")


@_checks.spell_checked
def torus(
    spin: float = 0.9,
    mass: float = PAPER_MASS,
    shape: Sequence[int] = (300, 200),
    pressure_factor: float = 1.0,
    *,
    inner_edge: float = 15.0,
    break_radii: tuple[float, float] = (31.75, 200.0),
    keplerian_fraction: float = 0.9,
    entropy: float = 1.5e3,
    gamma: float = 5 / 3,
    beta: float = 100.0,
    field_cutoff: float = 0.02,
    radiative: bool = True,
    absorption: Opacity = PAPER_ABSORPTION,
    scattering: Opacity = PAPER_SCATTERING,
    atmosphere_density: float = 1e-24,
    atmosphere_temperature: float = 1e10,
    atmosphere_radiation: float = 1e-26,
    floor_fraction: float = 1e-4,
    inner_radius: float | None = None,
    outer_radius: float = 500.0,
    polar_gap: float = 0.005,
    floors: Floors | None = None,
    scheme: Scheme | None = None,
    output: Output | None = None,
    threads: int | None = None,
) -> Simulation:
    """A ready Simulation of the paper's torus; every default is the paper's value.

    mass: of the black hole, in solar masses. Densities are given for 10, and scaled with the mass
        so that the optical depth and the Eddington ratio stay the same.
    shape: cells in (r, theta) or (r, theta, phi).
    pressure_factor: 1 is the equilibrium that the paper describes; its runs used 2.
    inner_edge, break_radii, keplerian_fraction, entropy: R_in, (R_1, R_2), xi and kappa of Table 4.
    beta: the least total over magnetic pressure along the equator; infinity for no field.
    field_cutoff: in A_phi = max(1e40 r^4 rho^2 - cutoff, 0) sin^4 theta.
    radiative: False gives all the pressure to the gas.
    atmosphere_density, atmosphere_temperature: at r = 2, falling as r^-1.5 and 1 / r.
    floor_fraction: absolute floors on rho and E_R, as a fraction of the atmosphere at r = 2, which
        keep the funnel from draining. `floors` replaces them and all other limits.
    inner_radius, outer_radius, polar_gap: the grid's edges; the first is inside the horizon.
    scheme: by default Scheme(integrator="three_stage"), the fastest on this grid.
    """
    parameters = {name: value for name, value in locals().items() if name not in RUN_OPTIONS}
    number = _checks.number
    units = Units(mass=mass)
    scale = units.mass / PAPER_MASS
    grid = _grid(spin, shape, inner_radius, outer_radius, polar_gap)
    equilibrium = PennaTorus(
        grid.spin,
        number("inner_edge", inner_edge, above=grid.horizon, below=grid.axes[0].high),
        _checks.interval("break_radii", break_radii, above=grid.horizon),
        number("keplerian_fraction", keplerian_fraction, above=0),
        number("entropy", entropy, above=0) / scale ** (1 / 3),
    )
    pressure_factor = number("pressure_factor", pressure_factor, above=0)
    beta = number("beta", beta, above=0, infinite=True)
    field_cutoff = number("field_cutoff", field_cutoff, at_least=0)
    ambient_density = scale * number("atmosphere_density", atmosphere_density, above=0)
    ambient_heat = number("atmosphere_temperature", atmosphere_temperature, above=0) / units.kelvin
    ambient_light = scale * number("atmosphere_radiation", atmosphere_radiation, above=0)
    floor_fraction = number("floor_fraction", floor_fraction, at_least=0, at_most=1)
    radiation = Radiation(absorption=absorption, scattering=scattering)

    r, theta = grid.r, grid.theta
    density, pressure, velocity = equilibrium.solve(r, theta)
    if not density.any():
        raise ValueError(
            "No cell lies in the torus. Raise keplerian_fraction or inner_edge, or use more cells."
        )
    fields: dict[str, Any] = {"velocity": velocity, "pressure": pressure_factor * pressure}
    if _checks.flag("radiative", radiative):
        heat = _equilibrium_temperature(density, fields["pressure"], units.radiation_constant)
        fields["pressure"] = density * heat
        fields["radiation_energy"] = np.maximum(units.radiation_constant * heat**4, ambient_light)
    fields["density"] = np.maximum(density, ambient_density * (r / 2) ** -1.5)
    fields["pressure"] = np.maximum(
        fields["pressure"], ambient_density * ambient_heat * (r / 2) ** -2.5
    )

    if beta < math.inf:

        def loop(r: Array, theta: Array, *phi: Array) -> tuple[float, float, Array]:
            paper_density = equilibrium.solve(r, theta)[0] / scale
            height = np.maximum(1e40 * r**4 * paper_density**2 - field_cutoff, 0)
            return 0, 0, height * np.sin(theta) ** 4

        trial = State(grid, gamma=gamma, vector_potential=loop, **fields)
        fields["magnetic_field"] = trial.magnetic_field * math.sqrt(_least_beta(trial) / beta)

    if floors is None:
        floors = Floors(
            density=floor_fraction * ambient_density * 2**1.5,
            density_slope=-1.5,
            radiation_energy=floor_fraction * ambient_light * 2**2.5,
            radiation_slope=-2.5,
        )
    return Simulation(
        State(grid, gamma=gamma, units=units, **fields),
        boundaries={"r": ("outflow", "no_inflow"), "theta": "axis"},
        radiation=radiation if radiative else None,
        floors=floors,
        scheme=scheme or DEFAULT_SCHEME,
        output=output,
        threads=threads,
        parameters={"problem": "torus", **parameters},
    )


def _grid(
    spin: float, shape: Any, inner_radius: float | None, outer_radius: float, polar_gap: float
) -> Grid:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) not in (2, 3):
        raise ValueError(
            f"shape must be the cells in (r, theta) or (r, theta, phi), not {shape!r}."
        )
    cells = [_checks.integer("shape", count, at_least=1) for count in shape]
    if inner_radius is None:
        # The paper's 1.75 for spin 0 and 1.275 for 0.9, as fractions of the horizon.
        fractions = [1.75 / Kerr(0).horizon, 1.275 / Kerr(0.9).horizon]
        horizon = Kerr(spin).horizon
        inner_radius = round(horizon * float(np.interp(abs(spin), [0, 0.9], fractions)), 12)
    gap = _checks.number("polar_gap", polar_gap, at_least=0, at_most=0.05)
    return Grid.kerr(
        spin,
        r=(_checks.number("inner_radius", inner_radius, above=0), outer_radius, cells[0]),
        theta=(gap, math.pi - gap, cells[1]),
        phi=(0, 2 * math.pi, cells[2]) if len(cells) == 3 else None,
    )


def _equilibrium_temperature(density: Array, pressure: Array, constant: float) -> Array:
    """The p / rho at which rho Theta + a Theta^4 / 3 is the given pressure."""
    inside = density > 0
    rho, p = density[inside], pressure[inside]
    # Newton's method descends monotonically from this bound, which is within a factor of two.
    heat = np.minimum(p / rho, (3 * p / constant) ** 0.25)
    for _ in range(10):
        heat -= (rho * heat + constant * heat**4 / 3 - p) / (rho + 4 * constant * heat**3 / 3)
    result = np.zeros_like(density)
    result[inside] = heat
    return result


def _least_beta(state: State) -> float:
    equator = (slice(None), state.grid.shape[1] // 2)
    pressure = (state.pressure + state.radiation_energy / 3)[equator]
    strongest = float((state.b_squared[equator] / (2 * pressure)).max())
    if strongest == 0:
        raise ValueError("field_cutoff leaves no field on the equator; lower it or entropy.")
    return 1 / strongest
