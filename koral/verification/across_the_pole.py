"""Gas, field and radiation cross a transmitting pole, whose rings are averaged."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

from koral._types import Array
from koral.diagnostics.tilt import orientation, spin_of_shells
from koral.grid import Grid
from koral.problems import fishbone
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import ROUND_OFF, Check, advanced, mean_error


def triad(theta: Array, phi: Array) -> Array:
    """The unit vectors along r, theta and phi, as (vector, Cartesian component, ...)."""
    s, c = np.sin(theta), np.cos(theta)
    x, y = np.cos(phi), np.sin(phi)
    return np.array([[s * x, s * y, c], [c * x, c * y, -s], [-y, x, 0 * y]])


def along_triad(vector: Sequence[float], theta: Array, phi: Array) -> Array:
    """A constant Cartesian vector."""
    return np.einsum("ij...,j->i...", triad(theta, phi), vector)


def _lengths(r: Array, theta: Array) -> Array:
    return np.array([1 + 0 * r, r, r * np.sin(theta)])


def uniform_vector(vector: Sequence[float]) -> Callable[..., Array]:
    """Its components along the coordinates, in flat space."""
    return lambda r, theta, phi: along_triad(vector, theta, phi) / _lengths(r, theta)


def uniform_potential(field: Sequence[float]) -> Callable[..., Array]:
    """A = B x r / 2"""

    def potential(r: Array, theta: Array, phi: Array) -> Array:
        _, polar, around = along_triad(field, theta, phi)
        return r / 2 * _lengths(r, theta) * np.array([0 * r, around, -polar])

    return potential


def cone(rings: int, cells: int, **fields: Any) -> Simulation:
    """A cone of 30 degrees, whose other sides keep the exact solution."""
    grid = Grid.spherical(
        r=(1, 1.2, rings // 3), theta=(0, math.pi / 6, rings), phi=(0, 2 * math.pi, cells)
    )
    state = State(grid, gamma=5 / 3, density=1, pressure=0.1, **fields)
    return Simulation(state, boundaries={"r": "fixed", "theta": ("transmitting", "fixed")})


def _deviation(state: State, name: str, exact: Sequence[float]) -> Array:
    grid = state.grid
    values = getattr(state, name) * _lengths(grid.r, grid.theta)
    error = values - along_triad(exact, grid.theta, grid.phi)
    return np.linalg.norm(error, axis=0) / np.linalg.norm(exact)


def _draw_cap(figure: Figure, axes: Any, state: State, values: Array, label: str) -> None:
    theta, phi = np.ix_(state.grid.faces("theta"), state.grid.faces("phi"))
    mesh = axes.pcolormesh(theta * np.cos(phi), theta * np.sin(phi), values[len(values) // 2])
    figure.colorbar(mesh, label=label)
    axes.set(aspect="equal", xlabel=r"$\theta \cos\phi$", ylabel=r"$\theta \sin\phi$")


def flow_across_pole(figure: Figure, full: bool) -> Iterator[Check]:
    """A uniform flow along x carries a uniform field across the pole."""
    flow, grids = (0.5, 0.0, 0.0), [(12, 32), (24, 64), *[(12, 256)] * full]
    fields = {"along it": (0.3, 0.0, 0.0), "oblique": (0.1, 0.25, 0.15)}
    for (name, field), axes in zip(fields.items(), figure.subplots(1, 2), strict=True):
        errors = []
        for rings, cells in grids:
            simulation = cone(
                rings,
                cells,
                velocity=uniform_vector(flow),
                vector_potential=uniform_potential(field),
            )
            state = advanced(simulation, 1)
            error = np.maximum.reduce([
                np.abs(state.density - 1), _deviation(state, "velocity", flow),
                _deviation(state, "magnetic_field", field),
            ])  # fmt: skip
            errors.append(error.max())
            what = f"field {name}, {rings} x {cells}: largest error of rho, u and B"
            if name == "along it" or cells > 32:  # the figure has the other
                yield Check(what, errors[-1], 0.03, "exact: uniform")
            if len(errors) == 1:
                _draw_cap(figure, axes, state, error, f"error on 12 x 32, field {name}")
        order = math.log2(errors[0] / errors[1])
        yield Check(f"field {name}: its order", order, 0.9, "first, on the axis", at_least=True)
        yield Check(f"field {name}: div B", state.divergence(), ROUND_OFF, "round-off")


def light_across_pole(figure: Figure, full: bool) -> Iterator[Check]:
    """Uniform radiation crosses the pole, as a broad flow and as a narrow beam."""
    errors = {}
    cases = [(2.2, 12, 64), (10, 12, 64), *[(2.2, 24, 128), (10, 24, 128)] * full]
    for (lorentz, rings, cells), axes in zip(
        cases, [*figure.subplots(1, 2), None, None], strict=False
    ):
        flux = (4 * lorentz * math.sqrt(lorentz**2 - 1) / (4 * lorentz**2 - 1), 0.0, 0.0)
        simulation = cone(
            rings, cells, radiation_energy=1,
            radiation_flux=lambda r, theta, phi, flux=flux: along_triad(flux, theta, phi),
        )  # fmt: skip
        state = advanced(simulation, 1)
        error = errors[lorentz, rings] = np.abs(state.radiation_energy - 1)
        if axes:
            _draw_cap(figure, axes, state, state.radiation_energy, f"E at Lorentz factor {lorentz}")
        what = f"Lorentz factor {lorentz}, {rings} x {cells}"
        if lorentz < 10:
            yield Check(f"{what}: largest error of E", error.max(), 1.2 / rings, "a planar model's")
        else:
            yield Check(f"{what}: mean error of E", error.mean(), 1.2 / rings, "its wake is narrow")


def _blast(cells: int, angle: float) -> tuple[Simulation, Callable[[State], Array]]:
    """At this theta, in a field along the radius through it; and the density around it."""
    grid = Grid.spherical(
        r=(1, 3.4, cells * 3 // 8), theta=(0, math.pi, cells), phi=(0, 2 * math.pi, 2 * cells)
    )
    basis = triad(np.array(angle), np.array(0.0))

    def pressure(r: Array, theta: Array, phi: Array) -> Array:
        squared = r**2 + 4 - 4 * r * along_triad(basis[0], theta, phi)[0]
        return 0.01 + np.exp(-((squared / 0.16) ** 2))

    def around(state: State) -> Array:
        offsets = np.stack(np.meshgrid(*[np.linspace(-0.9, 0.9, 25)] * 3, indexing="ij"), axis=-1)
        x, y, z = np.moveaxis(np.add(offsets, [2, 0, 0]) @ basis, -1, 0)
        places = np.sqrt(x**2 + y**2 + z**2), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        centres = grid.r[:, 0, 0], grid.theta[0, :, 0], grid.phi[0, 0]
        density = RegularGridInterpolator(
            centres, state.density, bounds_error=False, fill_value=None
        )
        return density((places[0], places[1], places[2] % (2 * math.pi)))

    state = State(
        grid, gamma=5 / 3, density=1, pressure=pressure,
        vector_potential=uniform_potential(0.1 * basis[0]),
    )  # fmt: skip
    return Simulation(state, boundaries={"r": "reflecting"}), around


def blast_by_pole(figure: Figure, full: bool) -> Iterator[Check]:
    """A magnetised blast beside the axis is the same as one on the equator."""
    densities, steps = [], []
    for angle, axes in zip((0.15, math.pi / 2), figure.subplots(1, 2), strict=True):
        simulation, around = _blast(96 if full else 32, angle)
        before = simulation.measure()
        densities.append(around(advanced(simulation, 1)))
        after = simulation.measure()
        steps.append(simulation.zone_cycles)
        if angle < 1:
            change = max(abs(after[name] / before[name] - 1) for name in ("mass", "energy"))
            yield Check(
                "beside the axis: change of mass and energy", change, ROUND_OFF, "round-off"
            )
            yield Check("beside the axis: div B", after["divergence"], ROUND_OFF, "round-off")
        mesh = axes.imshow(densities[-1][12].T, extent=(-0.9, 0.9) * 2, vmin=0, vmax=2.5)
        axes.set(title=f"centred at theta = {angle:.2f}", xlabel="along theta", ylabel="along phi")
    figure.colorbar(mesh, label="density at t = 1")
    yield Check("mean difference of the density", mean_error(*densities), 0.03, "symmetry")


def tilted_field(figure: Figure, full: bool) -> Iterator[Check]:
    """Gas drags a uniform field into a black hole without spin, in the same way at any tilt."""
    cells, strength, axes, times = 48 if full else 20, 0.3, figure.subplots(), range(0, 11, 2)
    radii = 2 * 15 ** (-2 / (cells - 2)), 30, cells  # with a face on the horizon
    grid = Grid.kerr(0, r=radii, theta=(0, math.pi, cells), phi=(0, 2 * math.pi, 2 * cells))
    fluxes: dict[int, list[float]] = {}
    for degrees in (0, 45, 90):
        field = strength * triad(np.radians(degrees), np.array(0.0))[0]
        state = State(
            grid, gamma=4 / 3, density=1, pressure=0.1, vector_potential=uniform_potential(field)
        )
        simulation, fluxes[degrees] = Simulation(state), []
        for time in times:
            simulation.run(until=time, progress=False)
            fluxes[degrees].append(simulation.measure()["horizon_flux"] / (4 * math.pi * strength))
        axes.plot(times, fluxes[degrees], "o-", label=f"{degrees} degrees")
        yield Check(
            f"{degrees} degrees: first flux, off", abs(fluxes[degrees][0] - 1), 0.03, "4 pi B"
        )
        if degrees:
            error = np.abs(np.divide(fluxes[degrees], fluxes[0]) - 1).max()
            yield Check(
                f"{degrees} degrees: flux to t = 10, off that at 0", error, 0.03, "symmetry"
            )
    axes.set(xlabel="t", ylabel=r"horizon flux over $4 \pi B$")
    axes.legend()


def _held_torus(cells: int, tilt: float, time: float) -> tuple[State, float]:
    """And the share of its mass that is out of place."""
    torus = fishbone.FishboneTorus(0, inner_edge=9, centre=16)
    simulation = fishbone.fishbone_moncrief(
        (3 * cells // 2, cells, 2 * cells), spin=0, inner_edge=9, centre=16, tilt=tilt
    )
    state = advanced(simulation, time)
    grid = state.grid
    exact = torus.solve(grid.r, fishbone.tilted(tilt, grid.theta, grid.phi)[0])[0] * grid.volume
    return state, np.abs(state.density * grid.volume - exact).sum() / exact.sum()


def tilted_torus(figure: Figure, full: bool) -> Iterator[Check]:
    """Without spin a torus stays in equilibrium at any tilt, even across the poles."""
    cells, time = (48, 30) if full else (32, 5)
    for degrees, axes in zip((45, 90), figure.subplots(1, 2), strict=True):
        tilt, label = math.radians(degrees), f"{degrees} degrees"
        coarse, (state, error) = (
            _held_torus(cells // 2, tilt, time)[1],
            _held_torus(cells, tilt, time),
        )
        yield Check(f"{label}: mass out of place", error, 0.05, "holds still")
        order = math.log2(coarse / error)
        yield Check(f"{label}: its order", order, 1.5, "second, but at the edge", at_least=True)
        found = orientation(spin_of_shells(state).sum(axis=1))
        turn = math.degrees(math.hypot(found.tilt - tilt, found.twist * math.sin(tilt)))
        yield Check(f"{label}: turn of its axis, in degrees", turn, 0.5, "exact: none")
        r, theta = np.ix_(state.grid.faces("r"), state.grid.faces("theta"))
        for side, index in ((1, 0), (-1, cells)):
            mesh = axes.pcolormesh(
                side * r * np.sin(theta), r * np.cos(theta), np.log10(state.density[..., index]),
                vmin=-5, vmax=0,
            )  # fmt: skip
        axes.set(aspect="equal", xlabel="x", ylabel="z", xlim=(-40, 40), ylim=(-40, 40))
    figure.colorbar(mesh, label=f"log density at t = {time}")
