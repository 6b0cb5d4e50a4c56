"""The limits beyond which a run counts as unsound, applied to rows of its history."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from koral._types import Array
from koral.output import ledger

HistoryRow = Mapping[str, float]

RARE = 1e-4  # of the cell updates
SHARE_OF_ENERGY = 0.03  # that floors and fixes may add and remove in a whole run
SHARE_OF_ACCRETION = (
    0.15  # that they may add and remove, of Mdot c^2 over the last READINGS * PERIOD
)
READINGS, PERIOD = 4, 250.0
OVER_CEILING = 3.0  # floors miss by less for a moment
# Before a disc arrives only its atmosphere falls in, at about 1e-6 of this rate's unit.
ACCRETING = 1e-4  # Mdot over the peak density, in code units
COLUMNS = (
    "time", "cell_updates", "implicit_failures", "neighbour_averages", "outside_opacity_table",
    "accreted_mass", "escaped_energy", *ledger.columns("energy"),
)  # fmt: skip
KEPT = (*COLUMNS, "floor_mass", "implicit_without_root")  # older files lack the last two

SAFER = (
    "Try more cells, other Floors or Scheme(flux_limiting=True, courant=0.4). By a pole, use a "
    "grid without a gap, whose poles transmit."
)
REMEDIES = {
    "implicit_failures": "The exchange between gas and radiation is wrong in those cells. Try "
    "Scheme(bracketed_implicit=True, root_check=True), a lower CFL number (courant), or a smoother "
    "opacity.",
    "neighbour_averages": f"That makes or destroys mass and energy. {SAFER}",
    "energy_budget": f"Energies and efficiencies are uncertain by as much. {SAFER}",
    "ceiling": "Speeds and temperatures there cannot be trusted. Try "
    "Floors(mass_frame='drift'), more cells, or a lower Floors(magnetisation=).",
    "opacity_table": "The opacity there is that of the table's edge. Widen it with "
    "koral.Tabulated(f, density=..., temperature=...), or join an OpacityTable to a cooler one.",
}


class Trouble(NamedTuple):
    """What has happened."""

    cause: str
    what: str
    remedy: str = ""  # by default that of the cause

    def message(self, time: float, place: str = "") -> str:
        """For the user."""
        return f"By t = {time:.6g}, {self.what}{place}. {self.remedy or REMEDIES[self.cause]}"


def is_accreting(rate: float, peak_density: float) -> bool:
    """Whether more than an atmosphere falls in, so that ratios to the rate mean something."""
    return rate > ACCRETING * peak_density


@dataclass
class Audit:
    """Plain data, for a checkpoint. A run around a black hole is also judged by its recent past."""

    has_hole: bool
    readings: list[dict[str, float]]  # earlier rows, PERIOD apart
    accreting_since: float | None = None
    findings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_history(cls, columns: Mapping[str, Array], has_hole: bool, density: float) -> "Audit":
        """For a run that was not watched. Its places and its ceilings are not known."""
        names = [name for name in (*KEPT, "energy") if name in columns]
        rows = [
            dict(zip(names, map(float, values), strict=True))
            for values in zip(*(columns[name] for name in names), strict=True)
        ]
        audit = cls(has_hole, rows[:1])
        for row in rows[1:]:
            energy = max(abs(rows[0]["energy"]), abs(row["energy"]))
            for trouble in audit.troubles(row, energy):
                audit.findings[trouble.cause] = trouble.message(row["time"])
            if audit.reading_is_due(row):
                audit.add_reading(row, density)
        return audit

    def reading_is_due(self, row: HistoryRow) -> bool:
        """Whether `add_reading` should be called."""
        return self.has_hole and row["time"] >= self.readings[-1]["time"] + PERIOD

    def add_reading(self, row: HistoryRow, peak_density: float) -> None:
        """Move the start of the recent past on."""
        last = self.readings[-1]
        # What a floor supplies is an atmosphere, however dense. Older readings lack it.
        supplied = row["floor_mass"] - last.get("floor_mass", row["floor_mass"])
        gained = row["accreted_mass"] - last["accreted_mass"] - supplied
        rate = gained / (row["time"] - last["time"])
        if self.accreting_since is None and is_accreting(rate, peak_density):
            self.accreting_since = last["time"]
        self.readings = [*self.readings[-READINGS:], {name: row.get(name, 0) for name in KEPT}]

    def troubles(self, row: HistoryRow, energy: float, over_ceiling: float = 0.0) -> list[Trouble]:
        """Those not found before. `energy` is the scale of the grid's own."""
        first = self.readings[0]
        recent = {name: row[name] - first[name] for name in COLUMNS}
        rootless = row.get("implicit_without_root", 0)  # these conserve, but are no solutions
        recent["implicit_failures"] += rootless - first.get("implicit_without_root", 0)
        found = {}
        for counter, what in (
            ("implicit_failures", "the implicit solve has failed"),
            (
                "neighbour_averages",
                "cells without a physical state were given their neighbours' mean",
            ),
        ):
            if recent[counter] > RARE * recent["cell_updates"]:
                found[counter] = (
                    f"{what} in {recent[counter] / recent['cell_updates']:.2%} of updates"
                )
        if row["outside_opacity_table"]:
            found["opacity_table"] = "gas has left the range of an opacity table"
        if over_ceiling > OVER_CEILING:
            found["ceiling"] = f"b^2 / 2 rho is {over_ceiling:.3g} times its ceiling"

        scale = max(energy, abs(row["accreted_mass"]), abs(row["escaped_energy"]))
        budgets = [(row, SHARE_OF_ENERGY, scale, "the run's energy")]
        since = self.accreting_since
        if since is not None and first["time"] >= since and recent["time"] >= READINGS * PERIOD:
            name = f"Mdot c^2 since t = {first['time']:.6g}"
            budgets.append((recent, SHARE_OF_ACCRETION, abs(recent["accreted_mass"]), name))
        for totals, limit, scale, name in budgets:
            moved = {words: abs(totals[name]) for name, words in ledger.columns("energy").items()}
            if sum(moved.values()) > limit * scale > 0:
                found["energy_budget"] = (
                    f"floors and fixes, chiefly {max(moved, key=moved.__getitem__)}, have added "
                    f"and removed {sum(moved.values()) / scale:.0%} of {name}"
                )
        return [Trouble(*each) for each in found.items() if each[0] not in self.findings]
