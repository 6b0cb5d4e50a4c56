"""What a dump of either code comes to, and the checks that both readers share."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from koral._types import Array
from koral.grid.axes import Midplane
from koral.parallel import host

PRIMITIVES = ("RHO", "UU", "U1", "U2", "U3", "B1", "B2", "B3")
WITHOUT_FIELD = PRIMITIVES.index("B1")
FUNKY = ("mks_smooth", "poly_xt", "poly_alpha")
ZERO_POINTS = ("fmks_zero_point", "fmks_start")
BYTES_PER_CELL = 1000  # at the peak of an import


class UnusableError(Exception):
    """Holds the cause, as the end of a sentence about the file."""


class DumpElectrons(NamedTuple):
    """entropy: p_e / rho^gamma. heating: the model's name, or its constant share."""

    entropy: Array
    gamma: float
    heating: str | float


@dataclass(frozen=True)
class Dump:
    """r = exp(x1), x2 runs from 0 to 1, and x3 is phi.

    primitives: (variable, x1, x2, x3), in the order of PRIMITIVES.
    funky: for FMKS, the x1 at which the poles' cells are widest, and the values of FUNKY.
    """

    primitives: Array
    starts: Array
    spacings: Array
    spin: float
    gamma: float
    time: float
    hslope: float
    funky: tuple[float, ...] | None
    electrons: DumpElectrons | None

    def centres(self, axis: int) -> Array:
        """Of the cells."""
        cells = np.arange(self.primitives.shape[axis + 1]) + 0.5
        return self.starts[axis] + self.spacings[axis] * cells

    def theta(self, x1: Any, x2: Any) -> Any:
        """Analytic, for complex steps. FMKS blends MKS with a polynomial, most near the horizon."""
        plain = Midplane(self.hslope).to_user(math.pi * x2) + 0 * x1
        if self.funky is None:
            return plain
        start, smoothing, turn, power = self.funky

        def polynomial(y: Any) -> Any:
            return y * (1 + (y * y / turn**2 + 1e-300) ** (power / 2) / (power + 1))

        wide = math.pi / 2 * (1 + polynomial(2 * x2 - 1) / polynomial(1.0))
        return plain + np.exp(smoothing * (start - x1)) * (wide - plain)


def as_text(value: Any) -> str:
    """From either of HDF5's kinds of string."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def needed(group: Any, name: str) -> Any:
    """An entry of a group or a mapping."""
    if name not in group:
        raise UnusableError(f"lacks {name}")
    return group[name]


def check_size(cells: int) -> None:
    """Before any is read."""
    if cells * BYTES_PER_CELL > min(host.machine_memory(), host.memory_quota()):
        raise MemoryError(
            f"Importing {cells:,} cells needs about {cells * BYTES_PER_CELL / 1e9:,.0f} GB of "
            "memory. Use a machine with more."
        )


def check_known(names: Iterable[str], known: Collection[str]) -> None:
    """A parameter that is passed over could put every cell in a wrong place."""
    if unknown := sorted(name for name in names if name not in known):
        raise UnusableError(
            f"has coordinate parameters that koral does not know: {', '.join(unknown)}. If they "
            f"change neither the cells' places nor the metric, pass ignore={unknown}"
        )


def is_on(value: Any) -> bool:
    """A flag, as Parthenon or pyharm writes it."""
    return as_text(value).lower() in ("true", "1")


def check_kerr_schild(coordinates: Mapping[str, Any]) -> None:
    """By KHARMA's names."""
    base, theory = (as_text(coordinates.get(name, "")).lower() for name in ("base", "theory"))
    if base not in ("", "spherical_ks", "ks"):
        raise UnusableError(f"has the coordinates {base!r}, and only spherical_ks is read")
    if is_on(coordinates.get("ext_g")):
        raise UnusableError("has external gravity, which Kerr's spacetime lacks")
    if theory not in ("", "gr"):
        raise UnusableError(f"has the theory of gravity {theory!r}, and only 'gr' is read")


def zero_point(coordinates: Mapping[str, Any], inner_edge: float) -> float:
    """The x1 at which FMKS's polar cells are widest, in KHARMA's order of preference."""
    if "fmks_zero_point" in coordinates:
        return float(coordinates["fmks_zero_point"])
    if "fmks_start" not in coordinates:
        return inner_edge
    if not (radius := float(coordinates["fmks_start"])) > 0:
        raise UnusableError(f"has fmks_start = {radius:g}, which is no radius")
    return math.log(radius)


def chosen_model(models: Collection[str], wish: bool | str) -> str:
    """One of a dump's models of electron heating, by its name or as the only one."""
    if not models:
        raise UnusableError("has no entropy of electrons. Leave out electrons=")
    if wish is True and len(models) == 1:
        return next(iter(models))
    if (name := str(wish).lower()) not in models:
        raise UnusableError(
            f"has the electrons of {', '.join(map(repr, models))}. Give electrons= one such name"
        )
    return name


def checked(dump: Dump) -> Dump:
    """Or the first thing that is wrong with it."""
    shape = dump.primitives.shape[1:]
    numbers = [*dump.starts, *dump.spacings, dump.time, *(dump.funky or ())]
    if not (np.isfinite(numbers).all() and (dump.spacings > 0).all() and 0 < dump.hslope < 2):
        raise UnusableError("has a header whose coordinates or time make no sense")
    if not (abs(dump.spin) < 1 and 1 < dump.gamma <= 2):
        raise UnusableError(f"has the spin {dump.spin:g} and the adiabatic index {dump.gamma:g}")
    if min(shape[:2]) < 4:
        raise UnusableError(f"has {shape} cells, and a disc needs some in r and in theta")
    ends = dump.starts[1] + np.array([0, shape[1]]) * dump.spacings[1]
    if not np.allclose(ends, (0, 1), atol=1e-3):
        raise UnusableError(f"has x2 from {ends[0]:g} to {ends[1]:g}, not from pole to pole")
    for name, values in zip(PRIMITIVES, dump.primitives, strict=True):
        good = np.isfinite(values) & ((values > 0) | (name not in PRIMITIVES[:2]))
        if not good.all():
            cell = tuple(np.argwhere(~good)[0].tolist())
            raise UnusableError(f"has {name} = {values[cell]:g} in the cell {cell}")
    if (own := dump.electrons) and not (1 < own.gamma <= 2 and np.isfinite(own.entropy).all()):
        raise UnusableError("has electrons whose entropy or adiabatic index makes no sense")
    return dump
