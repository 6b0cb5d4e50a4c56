"""The function that users call: it checks its arguments, and warns of what is poor."""

import inspect
import math
from concurrent.futures import Executor
from typing import Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError, ObservingWarning, warn
from koral.observing.camera import Camera, checked_inclination
from koral.observing.photons.counting import Counter, PhotonSource, Plan
from koral.observing.photons.flow import Temperature
from koral.observing.photons.result import MonteCarloSpectrum
from koral.observing.photons.tally import Bins
from koral.observing.source import Observed
from koral.settings.radiation import Radiation

INCLINATIONS = np.radians([0, 10, 20, 30, 45, 60, 75, 90])
ENERGIES = 10 ** (np.arange(-100, 61) / 10)  # in keV: from 24 MHz to 1 GeV
FEWEST_PHOTONS, MOST_PIXELS, MOST_BINS = 1e3, 1024, 2e5


@_checks.spell_checked
def monte_carlo(
    source: Observed,
    radiation: Radiation | None = None,
    *,
    photons: float = 1e6,
    energies: npt.ArrayLike | None = None,
    inclinations: npt.ArrayLike | None = None,
    temperature: Temperature = "balanced",
    emission_cut: float | None = 1.0,
    core_depth: float = 20.0,
    seed: int = 0,
    width: float = 200.0,
    pixels: int = 48,
    mass: float | None = None,
    peak_density: float | None = None,
    start: float | None = None,
    end: float | None = None,
    units: str = "code",
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> MonteCarloSpectrum:
    """A Comptonised spectrum and its linear polarisation at all inclinations, by Monte Carlo.

    photons: the packets to send out. The errors fall as its square root. A run's snapshots share
        them, and some snapshots are skipped if each would get fewer than 1e5.
    energies: the edges of the bins in keV; by default ten in a decade, wherever there are photons.
    inclinations: the edges of the bins in radians. Unless they pass pi / 2, the southern hemisphere
        is counted as the mirror image of the northern one.
    temperature: "balanced" solves for that of the gas, so that the photons gain as much energy as
        the run's radiation did; evolved electrons keep theirs. "run" takes the run's. A number, or
        a function of the state, gives it in kelvin, and also serves flows without radiation.
    emission_cut: the b^2 / rho beyond which gas only scatters; None for no cut.
    core_depth: the Thomson depth of the opaque core, whose surface emits the run's radiation.
    seed: of the random numbers. The same one gives the same bits on any threads and workers.
    width, pixels: of the images, as for a Camera.
    mass, peak_density: scale a flow without radiation, in solar masses and in g/cm^3 at the first
        snapshot. Its processes are by default those of Radiation(opacity="hot").

    Other arguments are as for `image`. Ctrl-C returns what has been counted so far.
    """
    found = _checked(**locals()).counted()
    for doubt in found.quality.doubts:
        warn(doubt, ObservingWarning)
    return found


def prepared(*given: Any, **named: Any) -> Counter:
    """From the arguments of `monte_carlo`, with all checked and no work done."""
    signature = inspect.signature(monte_carlo)
    _checks.keywords("monte_carlo", named, list(signature.parameters))
    arguments = signature.bind(*given, **named)
    arguments.apply_defaults()
    return _checked(**arguments.arguments)


def _checked(
    *, photons: Any, energies: Any, inclinations: Any, temperature: Any, emission_cut: Any,
    core_depth: Any, seed: Any, width: Any, pixels: Any, mass: Any, peak_density: Any, units: Any,
    **observed: Any,
) -> Counter:  # fmt: skip
    def positive(name: str, value: Any) -> float | None:
        return None if value is None else _checks.number(name, value, above=0)

    if isinstance(temperature, str):
        _checks.choice("temperature, if it is not in kelvin,", temperature, ["balanced", "run"])
    elif not callable(temperature):
        temperature = _checks.number("temperature (in kelvin)", temperature, at_least=0)
    _checks.number("pixels", pixels, at_most=MOST_PIXELS)
    camera = Camera(width=width, pixels=pixels)
    bins = Bins(
        INCLINATIONS if inclinations is None else _edges("inclinations", inclinations),
        ENERGIES if energies is None else _edges("energies (in keV)", energies),
        camera.width,
        camera.pixels,
    )
    source = PhotonSource(**observed)
    _check_bins(bins, all(source.grid.polar))
    plan = Plan(
        _checks.number("photons", photons, at_least=FEWEST_PHOTONS), bins, temperature,
        positive("emission_cut", emission_cut), _checks.number("core_depth", core_depth, above=0),
        _checks.integer("seed", seed, at_least=0), positive("mass (in solar masses)", mass),
        positive("peak_density (in g/cm^3)", peak_density),
    )  # fmt: skip
    return Counter(source, plan, units, trim=energies is None)


def _edges(name: str, values: Any) -> Array:
    if np.ndim(values) != 1 or len(values) < 2:
        raise ArgumentTypeError(f"{name} must be the edges of bins, at least two, not {values!r}.")
    edges = np.array([_checks.number(name, each, at_least=0) for each in values])
    if not (np.diff(edges) > 0).all():
        raise ArgumentError(f"{name} are the edges of bins, so they must rise.")
    return edges


def _check_bins(bins: Bins, has_both_poles: bool) -> None:
    checked_inclination(bins.inclinations[-1], "inclinations")
    _checks.number("energies (in keV)", bins.energies[0], above=0)
    if not (bins.is_folded or has_both_poles):
        raise ArgumentError(
            "inclinations must end at pi / 2, since this grid holds only one hemisphere."
        )
    if (
        count := math.prod(len(each) - 1 for each in (bins.inclinations, bins.energies))
    ) > MOST_BINS:
        raise ArgumentError(
            f"energies and inclinations make {count} bins, but at most {MOST_BINS:g} fit."
        )
