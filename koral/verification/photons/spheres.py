"""Packets in uniform spheres that only scatter."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.observing.lattice import Lattice
from koral.observing.photons.births import HEAVIEST, Row
from koral.observing.photons.scene import Scene, Tactics
from koral.verification.checks import Check
from koral.verification.photons.estimates import Batches, agreement, binned, centres, nodes_in
from koral.verification.photons.sources import COLD, SOFT, at_rest, beam, isotropic, meet_electrons

CENTRE = 0.02  # the radius of an isotropic source, which is central but for its square
SEED_ENERGY = 1e-3
GAINS = np.array([0, *10 ** np.arange(-1, 6.1, 0.5), np.inf]) * (1 + 1e-9)
# theta, depth; the mean gain and its error; the scatterings and their rounding; % that gain 100
HOT_SPHERES = [(0.1, 3, 26.4, 0.1, 6.69, 5e-3, 7.3), (4, 0.1, 34.6, 0.3, 0.096, 5e-4, 4.8)]
Sample = Callable[[np.random.Generator], Array]


@functools.cache
def _lattice() -> Lattice:
    return Lattice(Grid.spherical(r=(1e-4, 1, 80), theta=(0, math.pi, 2)))


def bulk_scattering(figure: Figure, full: bool) -> Iterator[Check]:
    """A soft beam is scattered once by cold gas that moves along it."""
    speed, depth, count = 0.6, 1e-5, 4096 if full else 256
    lorentz, own_edges = 1 / math.sqrt(1 - speed**2), np.array([-1, *np.linspace(-0.9, 0.9, 10), 1])
    edges = (own_edges + speed) / (1 + speed * own_edges)
    scene = Scene(_lattice(), 2 * depth, COLD, (lorentz * speed, 0, 0))
    births = at_rest(0.5, 1e-6, beam(count, SOFT)[Row.K : Row.K + 3], SOFT)  # up the axis

    def sample(random: np.random.Generator) -> Array:
        seen = scene.fly(births, random, Tactics(bias=2 / depth)).arrivals
        once = seen.photons * (seen.scatterings == 1) / depth
        return binned(seen.cosine, edges, once, once * seen.energy / SOFT, -once * seen.stokes.real)

    run, (cosine, weights) = Batches("bulk", sample), nodes_in(own_edges, 2)
    scattered = run.estimate(lambda sums: sums[0].sum())
    yield from agreement("scattered share over the depth", scattered, lorentz * (1 - speed), 0.01)
    gain = run.estimate(lambda sums: sums[1].sum() / sums[0].sum())
    yield from agreement("mean gain", gain, 1 / (1 + speed), 0.005)
    exact = 100 * ((1 - cosine**2) * weights).sum(1) / ((1 + cosine**2) * weights).sum(1)
    degree = run.estimate(lambda sums: 100 * sums[2] / sums[0])
    yield from agreement("degree around the cosine v, %", degree.at(5), exact[5], 0.1)
    yield from agreement("degree by angle, %", degree, exact, 0.5)
    axes = figure.subplots()
    axes.stairs(exact, edges, baseline=None, color="k", label="Thomson's, with aberration")
    degree.draw(axes, centres(edges))
    axes.axvline(speed, color="k", linestyle=":", label="v")
    axes.set(xlabel="cosine to the beam", ylabel="degree, %")
    axes.legend()


def _by_gain(gain: Array, photons: Array, scatterings: Array) -> Array:
    return binned(gain, GAINS, photons, photons * gain, photons * scatterings)


def _flights(
    theta: float,
    depth: float,
    energy: float,
    count: int,
    heaviest: float = np.inf,
    window: Any = 1.0,
    **tactics: float,
) -> Sample:
    """The photons from a central source, their gains and their scatterings, in bins of the gain.

    heaviest: over a packet's energy at birth.
    """
    scene = Scene(_lattice(), depth, theta, window=window)

    def sample(random: np.random.Generator) -> Array:
        latitude, limit = np.arccos(random.uniform(-1, 1, count)), heaviest * energy / count
        births = at_rest(CENTRE, latitude, isotropic(random, count), energy, limit)
        seen = scene.fly(births, random, Tactics(**tactics)).arrivals
        return _by_gain(seen.energy / energy, seen.photons, seen.scatterings)

    return sample


def _plain_walk(theta: float, depth: float, count: int, random: np.random.Generator) -> Array:
    """The same from straight flights of whole photons, with only the kernel's single events."""
    rows, place = beam(count, SEED_ENERGY), np.zeros((3, count))
    scatterings, inside = np.zeros(count), np.arange(count)
    while len(inside):
        place[:, inside] += rows[Row.K : Row.K + 3, inside] * random.exponential(size=len(inside))
        inside = inside[(place[:, inside] ** 2).sum(axis=0) < depth**2]
        met = rows.take(np.resize(inside, 8 * math.ceil(len(inside) / 8)), axis=1)
        meet_electrons(random, met, theta)
        rows[:, inside] = met[:, : len(inside)]
        scatterings[inside] += rows[Row.WEIGHT, inside]
    return _by_gain(rows[Row.ENERGY] / SEED_ENERGY, np.full(count, 1 / count), scatterings)


def _above(sums: Array, *gains: float) -> Array:
    return np.array([sums[np.searchsorted(GAINS, gain) :].sum() for gain in gains])


def compton_spheres(figure: Figure, full: bool) -> Iterator[Check]:
    """Comptonisation of a central source in a deep warm sphere and in two hot ones."""
    axes, size = figure.subplots(), 16 if full else 1

    def draw(run: Batches, name: str) -> None:
        shares = run.estimate(lambda sums: 2 * sums[0, 1:-1])
        known = shares.value > 3 * shares.error
        shares.at(known).draw(axes, (10**0.25 * GAINS[1:-2])[known], name, linestyle="-")

    run = Batches("deep sphere", _flights(0.01, 10, SOFT, 256 * size))
    tail = run.estimate(lambda sums: 100 * _above(sums[0], 10**1.5, 10**3.5))
    yield from agreement("depth 10: % that gain 10^1.5", tail.at(0), 12.65, 0.5, noise=0.06)
    yield from agreement("depth 10: % that gain 10^3.5", tail.at(1), 0.44, 0.08, noise=0.01)
    index = run.estimate(lambda sums: -np.diff(np.log10(_above(sums[0], 10**1.5, 10**3.5))) / 2)
    yield from agreement("depth 10: index", index, 0.73, 0.04, noise=0.01)
    draw(run, r"$\theta$ = 0.01, $\tau$ = 10")
    guide = np.array([10**1.5, 10**5])
    shares = 2 * 0.1265 * (10**0.1825 - 10**-0.1825) * (guide / guide[0]) ** -0.73
    axes.plot(guide, shares, "k--", label="reference, of index 0.73")
    for theta, depth, gain, noise, scatterings, rounding, boosted in HOT_SPHERES:
        count = size * (48 if depth > 1 else 192)
        run = Batches(f"sphere at {theta}", _flights(theta, depth, SEED_ENERGY, count))
        means, name = run.estimate(lambda sums: sums.sum(axis=1)), f"depth {depth:g}"
        yield from agreement(f"{name}: mean gain", means.at(1), gain, 1, noise)
        found = means.at(2)
        yield from agreement(f"{name}: scatterings", found, scatterings, depth / 20, slack=rounding)
        found = run.estimate(lambda sums: 100 * _above(sums[0], 100))
        yield from agreement(f"{name}: % that gain 100", found, boosted, 0.3, slack=0.05)
        draw(run, rf"$\theta$ = {theta:g}, $\tau$ = {depth:g}")
    axes.set(xscale="log", yscale="log", xlabel="gain", ylabel="share of the photons in a decade")
    axes.legend()


def _decades(sums: Array) -> Array:
    """The number of photons, and their energy at gains below 10, up to 100, and beyond."""
    return np.array([sums[0].sum(), *-np.diff(_above(sums[1], 0, 10, 100), append=0)])


def packet_tactics(figure: Figure, full: bool) -> Iterator[Check]:
    """Hurried events, bias, splitting and roulette must give what a plain random walk does."""
    size, window = 4 if full else 1, np.geomspace(8, 1 / 8, 16)
    window = np.pad(window, (_lattice().shape[0] - len(window), 0), "edge")[:, None, None]
    split: dict[str, dict[str, Any]] = {
        "split": {"heaviest": HEAVIEST},
        "knee": {"heaviest": 8 * HEAVIEST, "knee": 4 * SEED_ENERGY},
        "window": {"heaviest": 8 * HEAVIEST, "window": window},
    }
    spheres: list[tuple[float, float, int, dict[str, dict[str, Any]]]] = [
        (1.0, 0.2, 256, {"hurried": {}, "bias": {"bias": 8.0}}),
        (0.1, 3.0, 64, {"hurried": {}, **split}),
    ]
    for (theta, depth, count, kinds), axes in zip(spheres, figure.subplots(1, 2), strict=True):
        walk = functools.partial(_plain_walk, theta, depth, 32 * count * size)
        plain, places = Batches(f"walk at {theta}", walk).estimate(_decades), np.arange(4)
        noise = plain.error / plain.value
        axes.bar(places, 2 * noise, bottom=1 - noise, color="0.85", label="plain walk")
        axes.axhline(1, color="k", linewidth=0.8)
        for shift, (kind, settings) in enumerate(kinds.items()):
            sample = _flights(theta, depth, SEED_ENERGY, count * size, **settings)
            found = Batches(f"{kind} at {theta}", sample).estimate(_decades).over(plain.value)
            name = f"depth {depth:g}, {kind}: over the walk"
            yield from agreement(name, found, 1, 0.05, noise, slack=1e-4)
            found.draw(axes, places + 0.15 * (shift - (len(kinds) - 1) / 2), kind)
        axes.set_xticks(places, ["photons", "gain < 10", "10 to 100", "> 100"])
        axes.set(title=rf"$\theta$ = {theta:g}, $\tau$ = {depth:g}", ylabel="over the plain walk")
        axes.use_sticky_edges = False
        axes.legend(fontsize="small")
