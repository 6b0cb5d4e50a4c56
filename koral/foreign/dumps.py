"""Reads the dumps of iharm3d and KHARMA as they are, in their own coordinates."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from koral._types import Array
from koral.errors import FileFormatError
from koral.grid.axes import Midplane
from koral.parallel import host

PRIMITIVES = ("RHO", "UU", "U1", "U2", "U3", "B1", "B2", "B3")
KHARMA_DEFAULTS = {"hslope": 0.3, "mks_smooth": 0.5, "poly_xt": 0.82, "poly_alpha": 14.0}
KHARMA_MAPS = {
    "mks": "MKS", "modified": "MKS", "fmks": "FMKS", "funky": "FMKS",
    "eks": "EKS", "exp": "EKS", "exponential": "EKS",
}  # fmt: skip
FUNKY = ("mks_smooth", "poly_xt", "poly_alpha")
BYTES_PER_CELL = 1000  # at the peak of an import


class UnusableError(Exception):
    """Holds the cause, as the end of a sentence about the file."""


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

    def centres(self, axis: int) -> Array:
        """Of the cells."""
        cells = np.arange(self.primitives.shape[axis + 1]) + 0.5
        return self.starts[axis] + self.spacings[axis] * cells

    def theta(self, x1: Any, x2: Any) -> Any:
        """Analytic, for complex steps. FMKS blends MKS with a polynomial, most near the hole."""
        plain = Midplane(self.hslope).to_user(math.pi * x2) + 0 * x1
        if self.funky is None:
            return plain
        start, smoothing, turn, power = self.funky

        def polynomial(y: Any) -> Any:
            return y * (1 + (y * y / turn**2 + 1e-300) ** (power / 2) / (power + 1))

        wide = math.pi / 2 * (1 + polynomial(2 * x2 - 1) / polynomial(1.0))
        return plain + np.exp(smoothing * (start - x1)) * (wide - plain)


def read(path: Path) -> Dump:
    """Or an error with the cause."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file. Give one dump, such as dump_00001000.h5.")
    try:
        with h5py.File(path) as file:
            if str(file.attrs.get("format", "")).startswith("koral"):
                raise UnusableError("is koral's own. Use koral.read_snapshot or Simulation.resume")
            if "Info" not in file and "header" not in file:
                raise UnusableError(
                    "has neither the header of iharm3d nor the Info of KHARMA. If it is a restart "
                    "or a grid file, take a dump instead"
                )
            return _checked(_kharma(file) if "Info" in file else _iharm(file))
    except UnusableError as cause:
        raise FileFormatError(f"{path} {cause}.") from None
    except PermissionError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError) as error:
        raise FileFormatError(
            f"{path} is damaged, cut short, or no HDF5 dump of iharm3d or KHARMA: {error}"
        ) from None


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _needed(group: Any, name: str) -> Any:
    if name not in group:
        raise UnusableError(f"lacks {name}")
    return group[name]


def _check_size(cells: int) -> None:
    if cells * BYTES_PER_CELL > min(host.machine_memory(), host.memory_quota()):
        raise MemoryError(
            f"Importing {cells:,} cells needs about {cells * BYTES_PER_CELL / 1e9:,.0f} GB of "
            "memory. Use a machine with more."
        )


def _iharm(file: h5py.File) -> Dump:
    def number(group: Any, name: str) -> float:
        return float(_needed(group, name)[()])

    metric = _text(_needed(file, "header/metric")[()]).upper()
    if metric not in ("MKS", "MMKS", "FMKS"):
        raise UnusableError(f"has the metric {metric!r}, and only MKS and FMKS (MMKS) are read")
    geometry, stored = _needed(file, "header/geom"), _needed(file, "prims")
    names = [metric.lower(), *(["mks"] if metric == "MKS" else ["mmks", "fmks"])]
    details = _needed(geometry, next((name for name in names if name in geometry), names[0]))
    shape = tuple(int(number(file, f"header/n{axis}")) for axis in "123")
    if stored.shape[:-1] != shape or stored.shape[-1] < len(PRIMITIVES):
        raise UnusableError(f"has prims of shape {stored.shape}, but a header for {shape} cells")
    if "prim_names" in file["header"]:
        found = tuple(map(_text, np.ravel(file["header/prim_names"][()])[: len(PRIMITIVES)]))
        if found != PRIMITIVES:
            raise UnusableError(f"begins with the variables {found}, not {PRIMITIVES}")
    _check_size(math.prod(shape))
    starts, spacings = (
        np.array([number(geometry, name + axis) for axis in "123"]) for name in ("startx", "dx")
    )
    funky = None if metric == "MKS" else (starts[0], *(number(details, name) for name in FUNKY))
    return Dump(
        np.moveaxis(stored[..., : len(PRIMITIVES)], -1, 0).astype(float), starts, spacings,
        number(details, "a"), number(file, "header/gam"), number(file, "t"),
        number(details, "hslope"), funky,
    )  # fmt: skip


def _parameters(text: str) -> dict[str, str]:
    """Parthenon's input, by "block/name"."""
    found, block = {}, ""
    for line in re.sub(r"#.*", "", text).splitlines():
        if heading := re.fullmatch(r"\s*<(.*)>\s*", line):
            block = heading[1].strip()
        elif "=" in line:
            name, _, value = line.partition("=")
            found[f"{block}/{name.strip()}"] = value.strip()
    return found


def _kharma(file: h5py.File) -> Dump:
    given = _parameters(_text(_needed(_needed(file, "Input").attrs, "File")))
    given = {f"coordinates/{name}": str(x) for name, x in KHARMA_DEFAULTS.items()} | given
    base, transform = _needed(given, "coordinates/base"), given.get("coordinates/transform", "null")
    if base not in ("spherical_ks", "ks") or transform not in KHARMA_MAPS:
        raise UnusableError(
            f"has the coordinates {base!r} with {transform!r}, and only spherical_ks with mks, "
            "fmks or eks is read"
        )
    if given.get("coordinates/ext_g", "false").lower() in ("true", "1"):
        raise UnusableError("has external gravity, which Kerr's spacetime lacks")
    primitives, starts, spacings = _assembled(file)
    kind, hslope, funky = KHARMA_MAPS[transform], float(given["coordinates/hslope"]), None
    if kind == "FMKS":
        widest = float(given.get("coordinates/fmks_zero_point", starts[0]))
        funky = (widest, *(float(given[f"coordinates/{name}"]) for name in FUNKY))
    if kind == "EKS":  # its x2 is theta itself
        hslope = 1.0
        for values in (starts[1:2], spacings[1:2], primitives[3], primitives[6]):
            values /= math.pi
    spin, gamma = (float(_needed(given, name)) for name in ("coordinates/a", "GRMHD/gamma"))
    time = float(_needed(file["Info"].attrs, "Time"))
    return Dump(primitives, starts, spacings, spin, gamma, time, hslope, funky)


def _assembled(file: h5py.File) -> tuple[Array, Array, Array]:
    """Parthenon's blocks as one array, with its lowest faces and its spacings."""
    info = file["Info"].attrs
    ghosts = int(info.get("NGhost", 0)) * int(info.get("IncludesGhost", 0))
    faces = [_needed(file, f"Locations/{axis}")[()].astype(float) for axis in "xyz"]
    stored = [each.shape[1] - 1 for each in faces]
    margins = [ghosts * (cells > 1) for cells in stored]
    sizes = np.subtract(stored, np.multiply(2, margins))
    low, high = (
        np.array([each[:, end(margin)] for each, margin in zip(faces, margins, strict=True)])
        for end in (int, np.invert)
    )
    extents, starts = high - low, low.min(axis=1)
    if not np.allclose(extents, extents[:, :1], rtol=1e-2):
        raise UnusableError("has a refined mesh, and only uniform ones are read")
    places = np.rint((low - starts[:, None]) / extents).astype(int)
    counts = places.max(axis=1) + 1
    if not len(set(map(tuple, places.T))) == counts.prod() == low.shape[1]:
        raise UnusableError("has blocks that do not fill its mesh")
    _check_size(int((counts * sizes).prod()))
    if missing := [name for name in ("rho", "u", "uvec", "B") if f"prims.{name}" not in file]:
        raise UnusableError(
            f"lacks prims.{missing[0]}. Take a .phdf dump whose output has `variables = prims`"
        )

    primitives = np.empty((len(PRIMITIVES), *counts * sizes))
    inner = [slice(margin, margin + size) for margin, size in zip(margins, sizes, strict=True)]
    for name, slots in {"rho": [0], "u": [1], "uvec": [2, 3, 4], "B": [5, 6, 7]}.items():
        dataset, wanted = file[f"prims.{name}"], (len(slots), *stored[::-1])
        if dataset.shape[1:] not in (wanted, wanted[1:]):
            raise UnusableError(
                f"has prims.{name} in blocks of {dataset.shape[1:]}, not {wanted}. For an old "
                "dump, convert it to iharm3d's format with pyharm"
            )
        for block, place in enumerate(places.T * sizes):
            cells = [slice(first, first + size) for first, size in zip(place, sizes, strict=True)]
            values = dataset[block].reshape(wanted).transpose(0, 3, 2, 1)
            primitives[slots, cells[0], cells[1], cells[2]] = values[(slice(None), *inner)]
    return primitives, starts, (high.max(axis=1) - starts) / (counts * sizes)


def _checked(dump: Dump) -> Dump:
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
    return dump
