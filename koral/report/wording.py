"""How a number, its error and its marks are put into words."""

import math

TOO_SHORT, BEYOND, LIMIT = "*", "\N{DAGGER}", "\N{UPWARDS ARROW}"
FLAGS = ("too_short", "beyond_equilibrium", "lower_limit")  # in the order of MARKS
MARKS = {
    TOO_SHORT: "The run is too short for an error: the interval is under ten autocorrelation "
    "times, or its halves disagree. Any error that is given is rough, and lacks slower changes.",
    BEYOND: "From beyond the radius of inflow equilibrium, where the flow still depends on its "
    "initial state.",
    LIMIT: "A lower limit. Where a luminosity is measured, opaque gas still traps radiation that "
    "may come free farther out; at a trapping radius, the inflow ends.",
}


def with_error(value: float | None, error: float | None) -> str:
    """Such as "104 ± 21": the error to two digits, or the value to one if that is finer."""
    if value is None or not math.isfinite(value):
        return "-"
    text = f"{value:.4g}" if 999.5 <= abs(value) < 9999.5 else f"{value:.3g}"
    if not (error and 1e-4 * abs(value) < error < math.inf):
        return text
    places = 1 - math.floor(math.log10(min(error, 10 * abs(value) or error)))
    if -3 <= places <= 4:
        return " ± ".join(f"{round(x, places):.{max(places, 0)}f}" for x in (value, error))
    digits = places + math.floor(math.log10(abs(value) or error))
    return f"{value:.{min(max(digits, 0), 6)}e} ± {error:.1e}"


def marks(*flags: bool) -> str:
    """Those that follow a number with these FLAGS."""
    return "".join(mark for mark, flag in zip(MARKS, flags, strict=True) if flag)


def footnotes(text: str) -> list[str]:
    """For the marks that some cells have."""
    return [f"{mark} {words}" for mark, words in MARKS.items() if mark in text]


def aligned(rows: list[list[str]]) -> list[str]:
    """As lines of columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
