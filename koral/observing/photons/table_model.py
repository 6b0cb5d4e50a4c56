"""Table models for XSPEC, Sherpa and their kin, in the format of the memo OGIP/92-009."""

import io
import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy  # which loads its parts when they are used

from koral import _checks
from koral import units as cgs
from koral._types import Array
from koral._version import __version__
from koral.errors import ArgumentError, ArgumentTypeError
from koral.observing import files
from koral.observing.photons.result import MonteCarloSpectrum
from koral.observing.photons.tally import ELECTRON_KEV, INTENSITY, NUMBER, well_counted
from koral.observing.quality import GUESS
from koral.observing.results import checked_distance
from koral.output import disk

Item = TypeVar("Item")
DISTANCE = 1e4  # parsecs
FINEST = 0.03  # in ln E: a wider bin is divided, lest a fit see its steps
LONGEST_NAME = 12
SHORT_NAMES = {"accretion_rate": "mdot", "inclination": "incl"}
WIDE_RANGE = 5  # positive values that span more are interpolated in their logarithm
OGIP = {"HDUCLASS": "OGIP", "HDUCLAS1": "XSPEC TABLE MODEL"}


class Parameter(NamedTuple):
    """One axis of the table."""

    name: str
    values: Array  # rising


@_checks.spell_checked
def table_model(
    path: str | os.PathLike[str],
    results: MonteCarloSpectrum | Sequence[MonteCarloSpectrum],
    distance: float = DISTANCE,
    *,
    parameters: Mapping[str, Sequence[float]] | None = None,
    stokes: bool = False,
) -> Path:
    """Write an additive table model for XSPEC's `atable`, and return its path.

    results: one of `monte_carlo`, or those of a survey, from `Survey.monte_carlo`. The table's
        parameters are those in which their runs differ, and last the inclination in degrees.
    distance: in parsecs, at which the model's norm is 1.
    parameters: names of your own, each with a value for each result, in place of the runs'.
    stokes: adds Q and U, for data that have XSPEC's "Stokes" key. XSPEC cannot read such a table
        for data without that key.
    """
    place, stokes = _checks.path("path", path), _checks.flag("stokes", stokes)
    if place.suffix.lower() not in (".fits", ".mod"):
        raise ArgumentError(f"path must end in .fits or .mod, not {place.name!r}.")
    disk.write_together({place: encoded_table(results, distance, parameters, stokes)})
    return place


def encoded_table(
    results: Any, distance: float, parameters: Mapping[str, Any] | None, stokes: bool
) -> bytes:
    """The content of the file."""
    files.check_astropy()
    listed = _checked(results)
    distance = checked_distance(distance, listed[0].setting.physical)
    if parameters is None:
        parameters = varied([each.setting.record.get("run") or {} for each in listed])
    axes, ordered = arranged(listed, parameters)
    if len(listed[0].inclination) > 1:
        axes.append(Parameter(SHORT_NAMES["inclination"], np.degrees(listed[0].inclination)))
    if not axes:
        raise ArgumentError("A table needs a parameter: give monte_carlo more inclinations.")
    edges = listed[0]._tally.bins.energies
    low, high = min(x.energies[0] for x in listed), max(x.energies[-1] for x in listed)
    edges = edges[(edges >= low) & (edges <= high)]
    parts = np.ceil(np.diff(np.log(edges)) / FINEST).astype(int)
    spans = zip(itertools.pairwise(edges), parts, strict=True)
    fine = np.concatenate([*(np.geomspace(*span, n + 1)[:-1] for span, n in spans), edges[-1:]])
    spectra = np.concatenate([_spectra(each, edges, fine, parts, distance) for each in ordered])
    words: files.Keywords = {"DISTANCE": (distance, "[pc] at which the norm is 1")}
    if len(listed) == 1:
        words = {**files.keywords(listed[0]._header(distance)), **words}
    remarks = {doubt: None for each in listed for doubt in each.quality.doubts}
    remarks |= dict.fromkeys([GUESS] * any(each.quality.is_guess for each in listed))
    return _fits(axes, fine, spectra[:, : 3 if stokes else 1], words, list(remarks))


def _checked(results: Any) -> list[MonteCarloSpectrum]:
    listed = list(results) if isinstance(results, list | tuple) else [results]
    if not (listed and all(isinstance(each, MonteCarloSpectrum) for each in listed)):
        raise ArgumentTypeError(
            "results must be what monte_carlo or Survey.monte_carlo returns, or a list of such, "
            f"not {results!r}."
        )
    for name in ("inclinations", "energies"):
        edges = [getattr(each._tally.bins, name) for each in listed]
        if not all(np.array_equal(edges[0], each) for each in edges):
            raise ArgumentError(f"The results differ in their {name}. Give all of them the same.")
    return listed


def varied(runs: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The problem's arguments in which the runs' settings differ, but for the seed."""
    own = [settings.get("parameters") or {} for settings in runs]
    found = {name: [each.get(name) for each in own] for name in own[0] if name != "seed"}
    return {name: x for name, x in found.items() if any(each != x[0] for each in x)}


def arranged(results: Sequence[Item], given: Any) -> tuple[list[Parameter], list[Item]]:
    """The table's axes, and the results in its order."""
    remedy = "Give parameters={name: [a number for each result]}."
    if not isinstance(given, Mapping):
        raise ArgumentTypeError(f"parameters must be a dict, not {given!r}. {remedy}")
    axes, columns = [], []
    for name, values in given.items():
        if np.ndim(values) != 1 or len(values) != len(results):
            raise ArgumentError(f"{name} must have {len(results)} values, one for each result.")
        if not all(isinstance(each, int | float | np.number) for each in values):
            raise ArgumentError(f"The runs differ in {name}, which is no number. {remedy}")
        columns.append([_checks.number(name, each) for each in values])
        short = re.sub("[^A-Za-z0-9_]", "_", SHORT_NAMES.get(name, str(name)))[:LONGEST_NAME]
        axes.append(Parameter(short, np.unique(columns[-1])))
    points = list(zip(*columns, strict=True)) if columns else [()] * len(results)
    if len(set(points)) < len(points):
        raise ArgumentError(f"Some results have the same parameters. {remedy}")
    wanted = list(itertools.product(*(axis.values for axis in axes)))
    for point in (point for point in wanted if point not in points):
        lacking = ", ".join(f"{name} = {x:g}" for name, x in zip(given, point, strict=True))
        raise ArgumentError(
            f"A table needs every combination of its parameters, but lacks {lacking}."
        )
    return [axis for axis in axes if len(axis.values) > 1], [
        results[points.index(x)] for x in wanted
    ]


def _spectra(
    result: MonteCarloSpectrum, edges: Array, fine: Array, parts: Any, distance: float
) -> Array:
    """Photons per cm^2 and second in each fine bin, as (inclination, I Q and U, energy)."""
    tally, units = result._tally, result.setting.physical
    assert units
    first = int(np.searchsorted(tally.bins.energies, edges[0])) + 1
    sums, errors = tally.estimate(lambda sums: sums[1:-1, first : first + len(parts)])
    per_second = units.size("luminosity") / (ELECTRON_KEV * cgs.KILOELECTRONVOLT)
    areas = 4 * math.pi * (cgs.PARSEC * distance) ** 2 * tally.bins.sky_shares
    places, spectra = np.append(0, parts.cumsum()), []
    for own, error, area in zip(sums, errors, areas, strict=True):
        # A fit would take the noise of single packets for lines.
        ends = np.union1d(well_counted(own[:, INTENSITY], error[:, INTENSITY]), [0, len(own)])
        joined, widths = np.add.reduceat(own, ends[:-1]), np.diff(places[ends])
        ratios = joined[:, :NUMBER] / np.maximum(joined[:, [INTENSITY]], 1e-300)
        photons = _smoothed(joined[:, NUMBER] * per_second / area, np.log(fine), places[ends])
        spectra.append(photons * np.repeat(ratios.T, widths, axis=1))
    return np.array(spectra)


def _smoothed(photons: Array, logs: Array, ends: Any) -> Array:
    """Each bin keeps its photons, which follow a smooth curve through the number above each edge.

    logs, ends: the fine edges' logarithms, and the places among those of the bins' own.
    """
    above = np.append(photons[::-1].cumsum()[::-1], 0)
    beyond = 0.1 * above[above > 0].min(initial=1e300)
    curve = scipy.interpolate.PchipInterpolator(logs[ends], np.log(above + beyond))
    shape = np.maximum(-np.diff(np.exp(curve(logs))), 0) + 1e-300
    totals = np.add.reduceat(shape, ends[:-1])
    return shape / np.repeat(totals, np.diff(ends)) * np.repeat(photons, np.diff(ends))


def _fits(
    axes: list[Parameter], edges: Array, spectra: Array, words: files.Keywords, remarks: list[str]
) -> bytes:
    from astropy.io import fits

    def table(name: str, kind: str, columns: list[tuple[Any, ...]], **more: Any) -> Any:
        made = [fits.Column(n, form, *unit, array=values) for n, form, values, *unit in columns]
        hdu = fits.BinTableHDU.from_columns(made, name=name)
        hdu.header.update(OGIP | {"HDUCLAS2": kind, "HDUVERS": "1.0.0"} | more)
        return hdu

    first, kinds = fits.PrimaryHDU(), spectra.shape[1]
    first.header.update(
        OGIP, HDUVERS="1.2.0", MODLNAME="koral", MODLUNIT="ph/cm^2/s", ADDMODEL=True,
        REDSHIFT=False, ESCALE=False, LOELIMIT=0.0, HIELIMIT=0.0, CREATOR=f"koral {__version__}",
        FORMATV=(files.FORMAT_VERSION, "the version of this layout"),
    )  # fmt: skip
    first.header.update(words)
    if kinds > 1:
        first.header.update(
            {f"XFXP{k + 1:04}": f"Stokes:{k}" for k in range(kinds)}, NXFLTEXP=kinds
        )
    for remark in remarks:
        first.header.add_comment(remark)

    names, nodes = zip(*axes, strict=True)
    lows, highs, most = [x[0] for x in nodes], [x[-1] for x in nodes], max(map(len, nodes))
    is_wide = [n != SHORT_NAMES["inclination"] and 0 < WIDE_RANGE * x[0] < x[-1] for n, x in axes]
    parameters = table("PARAMETERS", "PARAMETERS", [
        ("NAME", f"{LONGEST_NAME}A", names), ("METHOD", "J", np.array(is_wide, int)),
        ("INITIAL", "E", [(x[len(x) // 2] + x[len(x) // 2 - 1]) / 2 for x in nodes]),
        ("DELTA", "E", [np.diff(x).min() / 100 for x in nodes]),
        ("MINIMUM", "E", lows), ("BOTTOM", "E", lows), ("TOP", "E", highs), ("MAXIMUM", "E", highs),
        ("NUMBVALS", "J", list(map(len, nodes))),
        ("VALUE", f"{most}E", np.array([np.pad(x, (0, most - len(x))) for x in nodes])),
    ], NINTPARM=len(axes), NADDPARM=0)  # fmt: skip
    energies = table("ENERGIES", "ENERGIES", [
        ("ENERG_LO", "E", edges[:-1], "keV"), ("ENERG_HI", "E", edges[1:], "keV"),
    ])  # fmt: skip
    values = table("SPECTRA", "MODEL SPECTRA", [
        ("PARAMVAL", f"{len(axes)}E", np.repeat(list(itertools.product(*nodes)), kinds, axis=0)),
        ("INTPSPEC", f"{len(edges) - 1}E", spectra.reshape(-1, len(edges) - 1), "ph/(cm2 s)"),
    ])  # fmt: skip
    stream = io.BytesIO()
    fits.HDUList([first, parameters, energies, values]).writeto(stream)
    return stream.getvalue()
