"""The kernel's scattering without its flights: single events, and a closed box."""

import functools
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.special import kve

from koral._types import Array
from koral.observing.photons.births import Row
from koral.verification.checks import Check
from koral.verification.photons.estimates import Batches, agreement, binned, centres, nodes_in
from koral.verification.photons.sources import COLD, SOFT, beam, meet_electrons

COSINES = np.array([-1, *np.linspace(-0.9, 0.9, 10), 1])
SIDEWAYS = 5  # the bin around 90 degrees
SIDEWAYS_DEGREES = {0.2: 40.7, 1.0: 7.5}  # in per cent, against theta
BOX_THETA = 0.1
BOX_TIMES = np.array([3, 6, 12.5, 18, 25, 35, 50, 70, 100])
BOX_MEANS = {12.5: (0.592, 0.006), 25: (1.87, 0.01), 100: (3, 0)}  # over k T, with their errors


def _scattered_once(count: int, energy: float, theta: float, random: np.random.Generator) -> Array:
    """In each bin: the photons, their polarisation across the plane of scattering, their gain."""
    rows = beam(count, energy)
    meet_electrons(random, rows, theta)
    rows = rows[:, rows[Row.WEIGHT] > 0]
    cosine, ones = rows[Row.K], rows[Row.WEIGHT]
    across = rows[Row.DEGREE] * (1 - 2 * rows[Row.F] ** 2 / (1 - cosine**2))
    return binned(cosine, COSINES, ones, across, rows[Row.ENERGY] / energy) / count


def _klein_nishina() -> tuple[Array, Array]:
    """At h nu = m_e c^2: each bin's cross-section over Thomson's, and the polarised part."""
    cosine, weights = nodes_in(COSINES, 6)
    ratio, sine_squared = 1 / (2 - cosine), 1 - cosine**2
    weights = 3 / 8 * ratio**2 * weights
    return (weights * (ratio + 1 / ratio - sine_squared)).sum(1), (weights * sine_squared).sum(1)


def single_scattering(figure: Figure, full: bool) -> Iterator[Check]:
    """The cross-section, polarisation and gain of one scattering by cold or hot electrons."""
    left, right = figure.subplots(1, 2)

    def scattered(energy: float, theta: float, count: int) -> Batches:
        sample = functools.partial(_scattered_once, count * (16 if full else 1), energy, theta)
        return Batches(f"once at {theta}", sample)

    cold, (section, polarised) = scattered(1, COLD, 4096), _klein_nishina()
    accepted = cold.estimate(lambda sums: sums[0].sum())
    yield from agreement("cold: cross-section", accepted, section.sum(), 0.002)
    yield from agreement("cold: by angle", cold.estimate().at(0).over(section), 1, 0.03)
    degree, exact = cold.estimate(lambda sums: 100 * sums[1] / sums[0]), 100 * polarised / section
    yield from agreement("cold: degree by angle, %", degree, exact, 0.3)
    yield from agreement("cold: degree at 90°, %", degree.at(SIDEWAYS), exact[SIDEWAYS], 0.3)
    left.plot(centres(COSINES), exact, "k-", label="Klein and Nishina")
    degree.draw(left, centres(COSINES), r"cold, $h\nu = m_e c^2$")
    for theta, known in SIDEWAYS_DEGREES.items():
        degree = scattered(SOFT, theta, 4096).estimate(lambda sums: 100 * sums[1] / sums[0])
        name = f"theta = {theta:g}: degree at 90°, %"
        yield from agreement(name, degree.at(SIDEWAYS), known, 0.5, noise=0.1)
        degree.draw(left, centres(COSINES), rf"soft, $\theta$ = {theta:g}")
        left.plot(0, known, "k_", markersize=16)
    left.set(xlabel="cosine of the angle", ylabel="degree, %", ylim=(0, 90))
    left.legend(fontsize="small", ncols=2)

    def mean_gain(theta: Array | float) -> Array:
        return 1 + 4 * theta * kve(3, 1 / theta) / kve(2, 1 / theta)

    thetas = np.geomspace(0.03, 6)
    right.loglog(thetas, mean_gain(thetas), "k-", label=r"$1 + 4 \theta K_3 / K_2$")
    for theta in (0.1, 4):
        gain = scattered(SOFT, theta, 2048).estimate(lambda sums: sums[2].sum() / sums[0].sum())
        name = f"theta = {theta:g}: gain over the exact"
        yield from agreement(name, gain.over(mean_gain(theta)), 1, 0.01)
        gain.draw(right, theta, rf"$\theta$ = {theta:g}")
    right.set(xlabel=r"$\theta = k T / m_e c^2$", ylabel="mean gain of a soft photon")
    right.legend()


def _in_box(count: int, random: np.random.Generator) -> Array:
    """The mean energy at each time, by when a photon has had a Poisson number of events."""
    spans = np.diff(BOX_TIMES, prepend=0)
    events = random.poisson(spans, (count, len(spans))).cumsum(axis=1)
    rows, history = beam(count, 1e-3), np.empty((count, events.max() + 1))
    for energies in history.T:
        energies[:] = rows[Row.ENERGY]
        meet_electrons(random, rows, BOX_THETA)
    return np.take_along_axis(history, events, axis=1).mean(axis=0) / BOX_THETA


def compton_box(figure: Figure, full: bool) -> Iterator[Check]:
    """Photons in a closed box of hot electrons rise to Wien's mean energy of 3 k T."""
    means = Batches("box", functools.partial(_in_box, 4096 if full else 256)).estimate()
    for time, (known, noise) in BOX_MEANS.items():
        found = means.at(np.searchsorted(BOX_TIMES, time))
        yield from agreement(f"mean over k T at t = {time:g}", found, known, 0.02, noise)
    axes = figure.subplots()
    known_means = [mean for mean, _ in BOX_MEANS.values()]
    axes.plot(list(BOX_MEANS), known_means, "k_", markersize=20, label="reference")
    means.draw(axes, BOX_TIMES)
    axes.set(xlabel="Thomson times", ylabel=r"mean $h\nu / k T$")
    axes.legend()
