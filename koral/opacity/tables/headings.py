"""What the heading of a column says: its quantity, its unit, and whether it holds logarithms."""

import math
import re
import unicodedata
from typing import NamedTuple

KELVIN_PER_KEV = 1.16045e7

_KAPPA, _MEAN = "(?:kappa|kap|k|opacity|opacities|opac|opa)", "(?:mean)?"
_OPACITY_UNITS = {"cm2g": 1.0, "cm2g1": 1.0, "cm2gm": 1.0, "m2kg": 10.0, "m2kg1": 10.0}


def _mean(short: str, long: str) -> str:
    return f"{_KAPPA}(?:{short}|{long}){_MEAN}|(?:{long}){_MEAN}{_KAPPA}?"


# Each quantity's spellings, and the sizes of its units in cgs; only letters and digits count.
QUANTITIES: dict[str, tuple[str, dict[str, float]]] = {
    "density": (
        "(?:gas|mass)?(?:rho|density|dens|den)(?:gas)?",
        {"gcm3": 1.0, "gcc": 1.0, "gmcc": 1.0, "gmcm3": 1.0, "kgm3": 1e-3},
    ),
    "ratio": ("r|rhot|rhot63", {}),
    "temperature": (
        "(?:gas|electron)?(?:k?t|temp|temperature)(?:gas|e)??",
        {"k": 1.0, "kelvin": 1.0, "kev": KELVIN_PER_KEV, "ev": KELVIN_PER_KEV / 1000},
    ),
    "rosseland": (
        f"{_KAPPA}(?:tot|total)?|total{_KAPPA}|{_mean('r|ro', 'ros|ross|rosseland')}",
        _OPACITY_UNITS,
    ),
    "planck": (_mean("p|pl", "planck|plank"), _OPACITY_UNITS),
    "hydrogen": ("x|hydrogen", {}),
    "metals": ("z|metals", {}),
}
_LOG = "log10|log|lg|ln"
_PATTERNS = {
    quantity: re.compile(
        f"(?P<before>{_LOG})?(?:{names})(?:in)?(?P<after>{_LOG})?"
        f"(?P<unit>{'|'.join(['cgs', *units])})?"
    )
    for quantity, (names, units) in QUANTITIES.items()
}
_GREEK = {"\N{GREEK SMALL LETTER RHO}": "rho", "\N{GREEK SMALL LETTER KAPPA}": "kappa"}


class Heading(NamedTuple):
    """One that is understood."""

    quantity: str
    base: float | None  # of its logarithms
    unit: float | None  # in cgs, if it names one


def spelt_plainly(text: str) -> str:
    """Its letters and digits, without Greek, TeX or a column's number."""
    text = unicodedata.normalize("NFKC", text).lower().translate(str.maketrans(_GREEK))
    text = re.sub(r"\\(rm|mathrm|text)|(?<![a-z])per(?![a-z])|^\W*\d+[:.)\]]", "", text)
    return re.sub(r"[\W_]", "", text)


def understood(text: str) -> Heading | None:
    """None unless all of it is, its unit too."""
    plain = spelt_plainly(text)
    for quantity, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(plain):
            logarithm = found["before"] or found["after"]
            base = None if not logarithm else math.e if logarithm == "ln" else 10.0
            return Heading(
                quantity, base, {"cgs": 1.0, **QUANTITIES[quantity][1]}.get(found["unit"])
            )
    return None
