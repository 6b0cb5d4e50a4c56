"""The words for a run in the figures of a report."""

from koral.diagnostics.interval import Interval


def name_of(interval: Interval) -> str:
    """A folder's name is text, never mathematics."""
    return interval.label.replace("$", r"\$")


def unit_of(interval: Interval, eddington: str) -> str:
    """In brackets, for an axis."""
    return rf"(${eddington}_{{\rm Edd}}$)" if interval.units == "eddington" else "(code units)"
