"""Finds the grid on which a list of points lies, in any order and with holes."""

from collections.abc import Callable, Mapping

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.opacity.tables.sheet import ON_A_NODE, Content, Sheet

Indices = npt.NDArray[np.intp]
Refusal = Callable[[int, str], Exception]  # from a point's index, and what is wrong with it

SAME_RATIO = 0.01  # in log R, which gathers the rounding of rho and of T^3
LEAST_FILLED = 0.3  # of a grid's nodes
HOTTEST_KEV = 100.0  # no table in kelvin ends below this
UNITS = {"density": "g/cm3", "temperature": "K", "rosseland": "cm2/g", "planck": "cm2/g"}


def _nodes(values: Array, tolerance: float) -> tuple[Array, Indices]:
    """The distinct values, and which of them each value is."""
    distinct, index = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > tolerance
    starts = np.flatnonzero(is_new)
    ends = np.append(starts[1:], len(distinct)) - 1
    return (distinct[starts] + distinct[ends]) / 2, (np.cumsum(is_new) - 1)[index]


def gridded(columns: Mapping[str, Array], refusal: Refusal) -> Content:
    """`columns` has the decimal logarithms of the temperature, the density or R, and the means."""
    temperature = columns["temperature"]
    temperatures, rows = _nodes(temperature, ON_A_NODE)
    by_ratio = "density" not in columns
    densities, places = _nodes(columns["ratio" if by_ratio else "density"], ON_A_NODE)
    if not by_ratio:  # a table in R may be listed by its densities
        ratios, others = _nodes(columns["density"] - 3 * temperature + 18, SAME_RATIO)
        counts = [len(np.unique(each * len(temperatures) + rows)) for each in (places, others)]
        if len(ratios) < len(densities) and counts[0] == counts[1]:
            by_ratio, densities, places = True, ratios, others
    shape = len(temperatures), len(densities)
    if min(shape) < 2:
        raise refusal(0, "a table needs at least two temperatures and two densities")
    if len(rows) < LEAST_FILLED * shape[0] * shape[1]:
        raise refusal(
            0,
            f"these {len(rows)} points, at {shape[0]} temperatures and {shape[1]} densities, lie "
            "on no grid in T and rho, or in T and R. Interpolate them onto one",
        )
    sheets: list[Sheet | None] = []
    for mean in ("rosseland", "planck"):
        if mean not in columns:
            sheets.append(None)
            continue
        values, known = np.full(shape, np.nan), np.flatnonzero(np.isfinite(columns[mean]))
        nodes, own = (rows[known], places[known]), columns[mean][known]
        values[nodes] = own
        if (clashes := known[values[nodes] != own]).size:
            raise refusal(
                int(clashes[0]),
                "this density and temperature come again with another opacity. Keep one value "
                "for each, of one composition and without frequencies",
            )
        if not np.isfinite(
            values[1:, 1:] + values[1:, :-1] + values[:-1, 1:] + values[:-1, :-1]
        ).any():
            raise refusal(
                0, f"the {mean.title()} mean has no four neighbouring values to interpolate between"
            )
        sheets.append(Sheet.of(temperatures, densities, by_ratio, values))
    return Content(sheets[0], sheets[1])


def from_arrays(given: Mapping[str, npt.ArrayLike]) -> Content:
    """`given` has the density, the temperature and one mean or both, in cgs."""
    arrays = {name: _checked(name, values) for name, values in given.items()}
    density, temperature, *means = arrays.values()
    shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
    if density.ndim == temperature.ndim == 1 and means[0].ndim == 2:
        arrays["density"] = density[:, None]
    shape = means[0].shape
    try:
        is_fit = np.broadcast_shapes(arrays["density"].shape, temperature.shape) == shape
    except ValueError:
        is_fit = False
    if not is_fit or means[-1].shape != shape or not means[0].size:
        raise ArgumentError(
            f"The shapes do not fit: {shapes}. Give each mean a row for each density and a column "
            "for each temperature (.T swaps them), or give all arrays one shape."
        )
    if temperature.max() <= HOTTEST_KEV:
        raise ArgumentError(
            f"temperature ends at {temperature.max():g}. Give kelvin, not keV or logarithms."
        )
    columns = {name: np.log10(np.broadcast_to(v, shape)).ravel() for name, v in arrays.items()}

    def refusal(index: int, problem: str) -> ArgumentError:
        rho, kelvin = (10 ** columns[name][index] for name in ("density", "temperature"))
        return ArgumentError(f"At density {rho:g} and temperature {kelvin:g}: {problem}.")

    return gridded(columns, refusal)


def _checked(name: str, given: npt.ArrayLike) -> Array:
    try:
        if getattr(given, "unit", None) is not None:  # astropy's
            given = getattr(given, "quantity", given).to_value(UNITS[name])  # type: ignore[union-attr]
        values = np.ma.asarray(given, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise ArgumentTypeError(f"{name} must be numbers in {UNITS[name]}: {error}") from None
    may_lack = name in ("rosseland", "planck")
    wrong = ~(np.isfinite(values) & (values > 0)) & ~(np.isnan(values) & may_lack)
    if wrong.any():
        raise ArgumentError(
            f"{name} holds {values[wrong][0]:g}. Give positive values in {UNITS[name]}, not "
            f"logarithms{', and NaN where one is missing' * may_lack}."
        )
    return np.asarray(values)
