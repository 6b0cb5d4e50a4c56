"""OpacityTable: Rosseland and Planck means as data."""

import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError, warn
from koral.settings.composition import Composition
from koral.settings.tables import athena, mesa, opal, tops
from koral.settings.tables.sheet import Content, Sheet
from koral.settings.tables.text import read_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALIKE = 0.05  # of compositions, relative to the larger fraction


@dataclass(frozen=True, repr=False)
class OpacityTable:
    """Mean opacities in cgs, from `read`. A run stores it, and so needs the file no more.

    The Rosseland mean includes scattering, and the Planck mean does not.
    """

    rosseland_sheets: tuple[Sheet, ...]  # from cool to hot
    planck_sheets: tuple[Sheet, ...]
    composition: Composition | None = None
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        parts = self.rosseland_sheets, self.planck_sheets
        if not all(isinstance(p, tuple) and all(isinstance(s, Sheet) for s in p) for p in parts):
            raise ArgumentTypeError("A table comes from a file: koral.OpacityTable.read(path).")

    @classmethod
    @_checks.spell_checked
    def read(
        cls,
        path: str | os.PathLike[str],
        hydrogen: float | None = None,
        metals: float | None = None,
    ) -> "OpacityTable":
        """A file of OPAL, MESA, LANL TOPS or Athena++, perhaps gzipped, or Athena++'s folder.

        hydrogen, metals: mass fractions, by default 0.7 and 0.02, which choose among OPAL's tables
            or interpolate between them. MESA and TOPS files state their own.
        """
        path = _checks.path("path", path)
        given = {"hydrogen": hydrogen, "metals": metals}
        given = {name: value for name, value in given.items() if value is not None}
        mix = Composition(**given)  # type: ignore[arg-type]
        lines = [] if path.is_dir() else read_lines(path)
        content: Content
        if opal.recognises(lines):
            content = opal.read(lines, mix)
        elif mesa.recognises(lines):
            content = mesa.read(lines)
        elif tops.recognises(lines):
            content = tops.read(lines)
        elif athena.recognises(lines):
            content = athena.read(path)._replace(composition=mix if given else None)
        else:
            raise lines[0].error(
                f"{lines[0].text[:40]!r} starts no table of OPAL, MESA, LANL TOPS or Athena++, or "
                "one that is cut off within its heading"
            )
        own = content.composition
        if own and _differ(own, mix, list(given)):
            warn(f"{path} has only {own}, which is taken in spite of {' and '.join(given)}.")
        rosseland, planck = ((sheet,) if sheet else () for sheet in content[:2])
        return cls(rosseland, planck, own, path.name)

    def rosseland(self, density: npt.ArrayLike, temperature: npt.ArrayLike) -> Array:
        """In cm^2/g, at g/cm^3 and kelvin; NaN where the table has no value."""
        return self._mean("Rosseland", self.rosseland_sheets, density, temperature)

    def planck(self, density: npt.ArrayLike, temperature: npt.ArrayLike) -> Array:
        """Likewise."""
        return self._mean("Planck", self.planck_sheets, density, temperature)

    def _mean(
        self, name: str, sheets: Sequence[Sheet], density: npt.ArrayLike, kelvin: npt.ArrayLike
    ) -> Array:
        if not sheets:
            raise ArgumentError(
                f"{self.name} has no {name} mean. Take one from another table with "
                "table.with_planck(other)."
            )
        with np.errstate(all="ignore"):
            log_density, log_temperature = np.broadcast_arrays(np.log10(density), np.log10(kelvin))
        found = blended(sheets, log_temperature, lambda s: s.at(log_density, log_temperature))
        return 10 ** found[()]

    def joined(self, other: "OpacityTable") -> "OpacityTable":
        """With a cooler or a hotter table. Across their overlap one fades into the other."""
        other = self._partner(other)
        rosseland, planck = (
            tuple(sorted(sheets, key=lambda sheet: (sheet.temperatures[-1], sheet.temperatures[0])))
            for sheets in (
                self.rosseland_sheets + other.rosseland_sheets,
                self.planck_sheets + other.planck_sheets,
            )
        )
        mix = self.composition or other.composition
        return OpacityTable(rosseland, planck, mix, f"{self.name} and {other.name}")

    def with_planck(self, other: "OpacityTable") -> "OpacityTable":
        """Its own Rosseland mean, and the other's Planck mean."""
        if not self._partner(other).planck_sheets:
            raise ArgumentError(f"other, {other.name}, has no Planck mean. TOPS and Athena++ do.")
        return replace(
            self,
            planck_sheets=other.planck_sheets,
            composition=self.composition or other.composition,
            name=f"{self.name} and {other.name}",
        )

    def _partner(self, other: "OpacityTable") -> "OpacityTable":
        other = _checks.instance("other", other, OpacityTable)
        if self.composition and other.composition and _differ(self.composition, other.composition):
            warn(f"These tables are for {self.composition} and {other.composition}: unlike gas.")
        return other

    def plot(
        self, densities: Sequence[float] = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4), axes: Any = None
    ) -> "Figure":
        """Its means against temperature, at these g/cm^3, in a new pyplot figure or in `axes`."""
        from matplotlib import pyplot

        densities = [_checks.number("densities", each, above=0) for each in np.ravel(densities)]
        axes = axes or pyplot.figure(layout="constrained").subplots()
        sheets = self.rosseland_sheets + self.planck_sheets
        ends = [sheet.temperatures[end] for sheet in sheets for end in (0, -1)]
        kelvin = np.logspace(min(ends), max(ends), 800)
        for index, density in enumerate(densities):
            style = {"color": f"C{index}", "label": f"{density:g} g/cm$^3$"}
            if self.rosseland_sheets:
                axes.loglog(kelvin, self.rosseland(density, kelvin), **style)
                style.pop("label")
            if self.planck_sheets:
                axes.loglog(kelvin, self.planck(density, kelvin), "--", linewidth=0.8, **style)
        axes.set(xlabel="$T$ (K)", ylabel=r"$\kappa$ (cm$^2$/g); Planck means are dashed")
        axes.set_title(self.name, fontsize="medium", parse_math=False)
        axes.legend(fontsize="small")
        return axes.figure

    def __repr__(self) -> str:
        means = ["Rosseland"] * bool(self.rosseland_sheets) + ["Planck"] * bool(self.planck_sheets)
        mix = self.composition
        made_of = f", X = {mix.hydrogen:g}, Z = {mix.metals:g}" if mix else ""
        return f"<koral.OpacityTable {self.name}: {' and '.join(means)}{made_of}>"


def _differ(a: Composition, b: Composition, names: Sequence[str] = ("hydrogen", "metals")) -> bool:
    pairs = ((getattr(a, name), getattr(b, name)) for name in names)
    return any(abs(x - y) > ALIKE * max(x, y) for x, y in pairs)


def blended(
    sheets: Sequence[Sheet], log_temperature: Array, values_of: Callable[[Sheet], Array]
) -> Array:
    """Each sheet fades into the hotter one where both have values."""
    total = values_of(sheets[0])
    for cooler, sheet in itertools.pairwise(sheets):
        own = values_of(sheet)
        low, high = max(sheet.temperatures[0], cooler.temperatures[0]), cooler.temperatures[-1]
        share = np.clip((log_temperature - low) / max(high - low, 1e-9), 0, 1)
        mixed = total + share * (own - total)
        total = np.where(np.isnan(own), total, np.where(np.isnan(total), own, mixed))
    return total
