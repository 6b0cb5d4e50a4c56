"""What must not depend on direction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.problems import torus
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import ROUND_OFF, Check, advanced

# Rounding can change whether the implicit solver takes one more step.
TIGHT = Scheme(implicit_tolerance=1e-14)


def _tube_along(direction: int, cells: int) -> Array:
    """A magnetised, radiating shock tube in a 3D box; its fields, turned back to lie along x."""
    spans = {name: (0, 1, cells if i == direction else 3) for i, name in enumerate("xyz")}
    grid = Grid.cartesian(**spans)
    is_left = getattr(grid, "xyz"[direction]) < 0.5

    def vector(left: Any, right: Any) -> list[Array]:
        turned = np.roll([left, right], direction, axis=1)
        return [np.where(is_left, low, high) for low, high in turned.T]

    state = State(
        grid,
        gamma=5 / 3,
        density=np.where(is_left, 1, 0.2),
        pressure=np.where(is_left, 0.5, 0.05),
        velocity=vector((0.3, 0.1, -0.2), (0, -0.1, 0.1)),
        magnetic_field=vector((0.4, 0.5, 0.2), (0.4, -0.3, 0.4)),
        radiation_energy=np.where(is_left, 0.5, 0.02),
    )
    simulation = Simulation(
        state,
        boundaries={"xyz"[direction]: "outflow"},
        radiation=Radiation(absorption=20, scattering=10, constant=8),
        scheme=TIGHT,
    )
    end = advanced(simulation, 0.3)
    vectors = end.velocity, end.magnetic_field, end.radiation_flux
    fields = [end.density, end.pressure, end.radiation_energy]
    fields += [part for vector in vectors for part in np.roll(vector, -direction, axis=0)]
    return np.moveaxis(np.array(fields), 1 + direction, 1)


def directions(figure: Figure, full: bool) -> Iterator[Check]:
    """The same problem along x, y and z."""
    runs = [_tube_along(direction, 256 if full else 48) for direction in range(3)]
    left, right = figure.subplots(1, 2)
    for name, run, marker in zip("xyz", runs, "o+x", strict=True):
        left.plot(run[0, :, 0, 0], marker, markersize=3, label=f"along {name}")
        if name != "x":
            difference = np.abs(run - runs[0])
            yield Check(
                f"{name} against x, all fields",
                difference.max(),
                1e-10,
                "round-off, grown by shocks",
            )
            right.semilogy(difference.max(axis=(0, 2, 3)) + 1e-17, label=f"{name} against x")
    left.set(xlabel="cell", ylabel="density")
    right.set(xlabel="cell", ylabel="largest difference")
    left.legend()
    right.legend()


def mirror_torus(figure: Figure, full: bool) -> Iterator[Check]:
    """The radiative torus stays symmetric about the equator."""
    simulation = torus(shape=(96, 64) if full else (48, 32), scheme=TIGHT)
    # Any lopsided term would show at once. Later the cold, tenuous gas amplifies round-off, tenfold
    # in some 7 GM/c^3, wherever it is about to switch to the entropy inversion.
    stages = [
        (5, ROUND_OFF, "round-off"),
        (200 if full else 50, 1e-4, "1% of the truncation error"),
    ]
    for time, bound, basis in stages:
        state = advanced(simulation, time)
        for name in ("density", "radiation_energy", "b_squared"):
            values = getattr(state, name)
            asymmetry = np.abs(values - values[:, ::-1]).max() / values.max()
            yield Check(f"asymmetry of {name} at t = {time}", asymmetry, bound, basis)

    density = state.density
    maps = {
        "log density": density,
        "log |north / south - 1|": np.abs(density / density[:, ::-1] - 1) + 1e-16,
    }
    for axes, (label, values) in zip(figure.subplots(1, 2), maps.items(), strict=True):
        mesh = axes.pcolormesh(state.grid.faces("r"), state.grid.faces("theta"), np.log10(values).T)
        figure.colorbar(mesh, label=label)
        axes.set(xscale="log", xlabel="r", ylabel=r"$\theta$")


def sharp_mirror_torus(figure: Figure, full: bool) -> Iterator[Check]:
    """With WENO-Z too, the radiation in the torus's hemispheres stays alike, cell by cell."""
    cases = [(0.9, (32, 24)), (0.5, (40, 28)), (0.0, (48, 32)), *[(0.9, (96, 64))] * full]
    axes, times = figure.subplots(), range(3, 13, 3)
    for spin, shape in cases:
        simulation = torus(spin, shape=shape, scheme=Scheme(reconstruction="weno_z"))
        energies = (advanced(simulation, time).radiation_energy for time in times)
        differences = [np.abs(energy / energy[:, ::-1] - 1).max() for energy in energies]
        label = f"a = {spin}, {shape[0]} x {shape[1]}"
        yield Check(f"{label}: mirror cells to t = 12", max(differences), 1e-3, "symmetry")
        axes.semilogy(times, differences, "o-", label=label)
    axes.set(xlabel="t", ylabel="largest relative difference of E")
    axes.legend()
