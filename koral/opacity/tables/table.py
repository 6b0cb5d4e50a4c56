"""OpacityTable: Rosseland and Planck means as data."""

import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError, ArgumentTypeError, warn
from koral.opacity.tables import formats, points
from koral.opacity.tables.fractions import Fractions, differ, stated, unlike
from koral.opacity.tables.sheet import Content, Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDEST_GAP = 0.25  # in log T, that joined tables bridge without a word


@dataclass(frozen=True, repr=False)
class OpacityTable:
    """Mean opacities in cgs, from `read` or `from_arrays`. A run stores it in its files.

    The Rosseland mean includes scattering, and the Planck mean does not.
    """

    rosseland_sheets: tuple[Sheet, ...]  # from cool to hot
    planck_sheets: tuple[Sheet, ...]
    composition: Composition | None = None
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        parts = self.rosseland_sheets, self.planck_sheets
        if not all(isinstance(p, tuple) and all(isinstance(s, Sheet) for s in p) for p in parts):
            raise ArgumentTypeError(
                "A table comes from koral.OpacityTable.read(path) or .from_arrays(...)."
            )

    @classmethod
    @_checks.spell_checked
    def read(
        cls,
        path: str | os.PathLike[str],
        hydrogen: float | None = None,
        metals: float | None = None,
    ) -> "OpacityTable":
        """Read a table of OPAL, MESA, LANL TOPS or Athena++, or a CSV file of rho, T and kappa.

        hydrogen, metals: mass fractions, which choose among OPAL's tables or interpolate between
            them. One that is left out is the file's if it has only one, and else the Sun's. They
            are checked against a file that states its own, and label one that does not.
        """
        return cls._read(_checks.path("path", path), _given(hydrogen, metals))

    @classmethod
    def _read(
        cls, path: Path, given: Mapping[str, float], is_chosen: bool = False
    ) -> "OpacityTable":
        """`is_chosen` says that the fractions are a run's, which were to choose the table."""
        content = formats.content_of(path, given)
        if is_chosen and not content.composition and unlike(SOLAR, given):
            warn(
                f"{path} states no composition, so the run's neither chooses it nor can be checked "
                "against it. If the table is for that gas, say so with OpacityTable.read(path, "
                "hydrogen=..., metals=...)."
            )
        if content.composition and (names := unlike(content.composition, given)):
            warn(
                f"{path} has only {stated(content.composition)}, which is taken in spite of "
                f"{' and '.join(f'{name} = {given[name]:g}' for name in names)}. Give the file "
                "for that gas."
            )
        return cls._of(content, given, path.name)

    @classmethod
    @_checks.spell_checked
    def from_arrays(
        cls,
        density: npt.ArrayLike,
        temperature: npt.ArrayLike,
        rosseland: npt.ArrayLike | None = None,
        planck: npt.ArrayLike | None = None,
        *,
        hydrogen: float | None = None,
        metals: float | None = None,
        name: str = "arrays",
    ) -> "OpacityTable":
        """Make a table from values in g/cm^3, kelvin and cm^2/g, with NaN for a missing mean.

        density, temperature: two axes, with `rosseland[i, j]` at `density[i]` and
            `temperature[j]`; or the place of each value, on a grid in T and in rho or R.
        rosseland: with scattering.
        hydrogen, metals: the mass fractions of its gas, against which runs are checked.
        """
        means = {"rosseland": rosseland, "planck": planck}
        arrays = {mean: values for mean, values in means.items() if values is not None}
        if not arrays:
            raise ArgumentError("A table needs a mean. Give rosseland, planck or both.")
        given, name = _given(hydrogen, metals), _checks.instance("name", name, str)
        content = points.from_arrays({"density": density, "temperature": temperature} | arrays)
        return cls._of(content, given, name)

    @classmethod
    def _of(cls, content: Content, given: Fractions, name: str) -> "OpacityTable":
        rosseland, planck = ((sheet,) if sheet else () for sheet in content[:2])
        mix = content.composition or (Composition(**given) if given else None)
        return cls(rosseland, planck, mix, name)

    @property
    def _label(self) -> str:
        """Its name, which can be printed and drawn: bytes that were no UTF-8 count as Latin-1."""
        name = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), self.name)
        return "".join(letter if letter.isprintable() else "?" for letter in name)

    def rosseland(self, density: npt.ArrayLike, temperature: npt.ArrayLike) -> Array:
        """The Rosseland mean in cm^2/g, at g/cm^3 and kelvin; NaN where the table has none."""
        return self._mean("Rosseland", self.rosseland_sheets, density, temperature)

    def planck(self, density: npt.ArrayLike, temperature: npt.ArrayLike) -> Array:
        """The Planck mean in cm^2/g, at g/cm^3 and kelvin; NaN where the table has none."""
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
        """Join this table to a cooler or a hotter one. They are blended across their overlap."""
        other = self._partner(other)
        rosseland, planck = (
            tuple(sorted(sheets, key=lambda sheet: (sheet.temperatures[-1], sheet.temperatures[0])))
            for sheets in (
                self.rosseland_sheets + other.rosseland_sheets,
                self.planck_sheets + other.planck_sheets,
            )
        )
        for sheets in (rosseland, planck):
            for cooler, hotter in itertools.pairwise(sheets):
                low, high = cooler.temperatures[-1], hotter.temperatures[0]
                if high - low > WIDEST_GAP:
                    warn(
                        f"Neither {self._label} nor {other._label} has values from {10**low:.2g} "
                        f"to {10**high:.2g} K. A run bridges that gap with a power law."
                    )
        mix = self.composition or other.composition
        return OpacityTable(rosseland, planck, mix, f"{self.name} and {other.name}")

    def with_planck(self, other: "OpacityTable") -> "OpacityTable":
        """A table with this one's Rosseland mean and the other's Planck mean."""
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
        if self.composition and other.composition and differ(self.composition, other.composition):
            warn(
                f"{self._label} is for {stated(self.composition)}, but {other._label} is for "
                f"{stated(other.composition)}: unlike gas. The result counts as the first. Read "
                "both for one composition."
            )
        return other

    def plot(
        self, densities: Sequence[float] = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4), axes: Any = None
    ) -> "Figure":
        """Plot the means against temperature at these g/cm^3, in a pyplot figure or in `axes`."""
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
        axes.set_title(self._label, fontsize="medium", parse_math=False, usetex=False)
        axes.legend(fontsize="small")
        return axes.figure

    def __repr__(self) -> str:
        means = ["Rosseland"] * bool(self.rosseland_sheets) + ["Planck"] * bool(self.planck_sheets)
        mix = self.composition
        made_of = f", X = {mix.hydrogen:g}, Z = {mix.metals:g}" if mix else ""
        return f"<koral.OpacityTable {self._label}: {' and '.join(means)}{made_of}>"


def _given(hydrogen: float | None, metals: float | None) -> Fractions:
    return {
        name: _checks.number(name, value, at_least=0, at_most=1)
        for name, value in {"hydrogen": hydrogen, "metals": metals}.items()
        if value is not None
    }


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
