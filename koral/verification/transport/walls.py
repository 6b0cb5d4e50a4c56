"""Radiation that streams from a shining surface into empty space."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.errors import UnresolvedRunWarning
from koral.grid import Grid
from koral.settings.directions import Directions
from koral.verification.checks import Check, advanced, mean_error
from koral.verification.transport.both import both, compared, lit, plot_pair, show_pair

TIME = 0.75
MOUTH, SPREAD = 20.0, math.radians(8)  # of the funnel


def _beyond(a: Array) -> Array:
    """The share of all directions with n_1 > a."""
    return np.maximum(1 - a, 0) / 2


def _beyond_either(a: Array, b: Array, nodes: int = 200) -> Array:
    """The share with n_1 > a or n_2 > b. On the ring n_1 = mu, the second holds on an arc."""
    mu = 1 - np.multiply.outer((np.arange(nodes) + 0.5) / nodes, 2 * _beyond(a))
    arc = np.arccos(b / np.maximum(np.sqrt(1 - mu**2), b)) / math.pi
    return _beyond(a) * (1 - arc.mean(axis=0)) + _beyond(b)


def hohlraums(figure: Figure, full: bool) -> Iterator[Check]:
    """One wall, and two at a right angle, that begin to shine into a vacuum."""
    figure.set_size_inches(12, 3)
    profile, *maps = figure.subplots(1, 4, width_ratios=[1.2, 1, 1, 1])
    line = Grid.cartesian(x=(0, 1, 128))
    state = lit(line, intensity=lambda x, n: (x < 0) / (4 * math.pi))
    found = [
        advanced(run, TIME).radiation_energy for run in both(state, {"x": ("fixed", "outflow")})
    ]
    exact = _beyond(line.x / TIME)
    errors = [mean_error(energy, exact) for energy in found]
    yield compared("one wall: mean error of E", errors, 0.012, "E = (1 - x / t) / 2")
    plot_pair(profile, line.x, found, exact, xlabel="x", ylabel="E", title="one wall")

    box = Grid.cartesian(x=(0, 1.5, 48), y=(0, 1.5, 48))
    state = lit(box, intensity=lambda x, y, n: ((x < 0) | (y < 0)) / (4 * math.pi))
    runs = both(state, dict.fromkeys("xy", ("fixed", "outflow")))
    found = [advanced(run, TIME).radiation_energy for run in runs]
    exact = _beyond_either(box.x / TIME, box.y / TIME)
    errors = [mean_error(energy, exact) for energy in found]
    yield compared("two walls: mean error of E", errors, 0.008, "the rays that have arrived")
    show_pair(maps, box.x, box.y, [*found, exact], 0.8)


def _gaussian(angle: Array | float, width: float = SPREAD) -> Array:
    return np.exp(-np.square(angle / width) / 2)


def funnel(figure: Figure, full: bool) -> Iterator[Check]:
    """Radiation that leaves a narrow funnel, and must stay as beamed as it is."""
    grid = Grid.spherical(r=(MOUTH, 500, 32), theta=(0, math.pi / 3, 24))
    theta, solid_angles = grid.theta[-1], -math.tau * np.diff(np.cos(grid.faces("theta")))
    # At small angles a ray that leaves at alpha to the radius moves by (1 - MOUTH / r) alpha.
    exact = _gaussian(theta, SPREAD * math.hypot(1, 1 - MOUTH / grid.r[-1, 0]))
    exact /= exact @ solid_angles

    def mouth(r: Array, theta: Array, n: Array) -> Array:
        return (r < MOUTH) * _gaussian(theta) * _gaussian(math.acos(n[0]))

    sides = {"r": ("fixed", "vacuum"), "theta": ("transmitting", "vacuum")}
    cases = [(16, 0.7), (32, 0.88)] if full else [(16, 0.7)]
    for axes, (rings, least) in zip(figure.subplots(1, 2), cases, strict=False):
        directions = Directions(rings=rings)
        runs = both(lit(grid, intensity=mouth, directions=directions), sides, directions=directions)
        with warnings.catch_warnings():  # the run says itself that its beaming is unresolved
            warnings.simplefilter("ignore", UnresolvedRunWarning)
            fluxes = [advanced(run, 1000 if full else 600).radiation_flux[0, -1] for run in runs]
        found = [flux / (flux @ solid_angles) for flux in fluxes]
        kept = [beaming[0] / exact[0] for beaming in found]
        what = f"{rings} rings: flux on the axis, over the exact one"
        yield compared(what, kept, least, "the first ring's width", at_least=True)
        plot_pair(
            axes, np.degrees(theta), found, exact, xlabel=r"$\theta$ in degrees",
            ylabel="share of the luminosity per steradian", title=f"{rings} rings",
        )  # fmt: skip
