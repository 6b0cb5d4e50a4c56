"""The words for a run in the figures of a report."""

from koral.diagnostics.interval import Interval


def as_text(words: str) -> str:
    """A user's words are never mathematics."""
    return words.replace("$", r"\$")


def name_of(interval: Interval) -> str:
    """Its spin and its folder's name."""
    return as_text(interval.label)


def unit_of(interval: Interval, eddington: str) -> str:
    """In brackets, for an axis."""
    return rf"(${eddington}_{{\rm Edd}}$)" if interval.units == "eddington" else "(code units)"
