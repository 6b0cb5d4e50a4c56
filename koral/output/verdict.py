"""Verdict: whether anything has happened in a run that puts its results in doubt."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """Whether a run is sound, and what has put its results in doubt.

    `findings` has a message for each cause, with the time, the place and a remedy.

    The causes are "implicit_failures", "neighbour_averages", "energy_budget", "ceiling" and
    "opacity_table".
    """

    findings: Mapping[str, str]

    @property
    def sound(self) -> bool:
        """Whether the run has no findings against it."""
        return not self.findings

    @property
    def headline(self) -> str:
        """The verdict in one sentence."""
        if self.sound:
            return (
                "The run is sound: its solvers, floors and fixes have stayed within their limits."
            )
        return "The run has gone unsound."

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.findings.values()])

    def __repr__(self) -> str:
        return (
            f"<koral.Verdict: {'sound' if self.sound else 'unsound by '}{', '.join(self.findings)}>"
        )
