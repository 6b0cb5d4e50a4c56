"""The layout of KHARMA: Parthenon's blocks, and the text of the run's input."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import h5py
import numpy as np

from koral._types import Array
from koral.foreign.dumps.dump import (
    FUNKY,
    PRIMITIVES,
    ZERO_POINTS,
    Dump,
    DumpElectrons,
    UnusableError,
    as_text,
    check_kerr_schild,
    check_known,
    check_size,
    chosen_model,
    needed,
    zero_point,
)

DEFAULTS = {"transform": "null", "hslope": "0.3"}
DEFAULTS |= {"mks_smooth": "0.5", "poly_xt": "0.82", "poly_alpha": "14"}
MAPS = {
    "mks": "MKS", "modified": "MKS", "fmks": "FMKS", "funky": "FMKS",
    "eks": "EKS", "exp": "EKS", "exponential": "EKS",
}  # fmt: skip
COORDINATES = (
    *DEFAULTS, *ZERO_POINTS, "base", "a", "ext_g", "theory",
    # What the mesh shows as well, and choices of method
    "r_in", "r_out", "r_eh", "Rhor", "R_inner", "spherical", "domain_intersects_eh",
    "connection_average_points", "correct_connections",
    # Read only for the maps and spacetimes that are refused
    "r_br", "npow", "cpow", "lin_frac", "smoothness", "zeta",
)  # fmt: skip
ELECTRONS = "prims.Kel_"  # before a model's name


def read(file: h5py.File, electrons: bool | str, ignore: Collection[str]) -> Dump:
    """As `read_dump` describes the arguments."""
    given = _parameters(as_text(needed(needed(file, "Input").attrs, "File")))
    coordinates = DEFAULTS | given["coordinates"]
    base, transform = needed(coordinates, "base"), coordinates["transform"]
    if transform not in MAPS:
        raise UnusableError(
            f"has the coordinates {base!r} with {transform!r}, and only spherical_ks with mks, "
            "fmks or eks is read"
        )
    check_kerr_schild(coordinates)
    check_known(coordinates, {*COORDINATES, *ignore})
    gamma = _adiabatic_index(given)

    slots: dict[str, Sequence[int]] = {"prims.rho": [0], "prims.u": [1], "prims.uvec": [2, 3, 4]}
    if "prims.B" in file or given["b_field"].get("solver") != "none":
        slots["prims.B"] = [5, 6, 7]
    if electrons:
        names = {n.removeprefix(ELECTRONS).lower(): n for n in file if n.startswith(ELECTRONS)}
        model = chosen_model(names, electrons)
        slots[names[model]] = [len(PRIMITIVES)]
    values, starts, spacings = _assembled(file, slots)
    primitives, funky, kept = values[: len(PRIMITIVES)], None, None
    if electrons:
        own = given["electrons"]
        heating = float(own.get("fel_constant", 0.1)) if model == "constant" else model
        kept = DumpElectrons(values[-1], float(own.get("gamma_e", 4 / 3)), heating)

    hslope = float(coordinates["hslope"])
    if MAPS[transform] == "FMKS":
        funky = (zero_point(coordinates, starts[0]), *(float(coordinates[name]) for name in FUNKY))
    if MAPS[transform] == "EKS":  # its x2 is theta itself
        hslope = 1.0
        for polar in (starts[1:2], spacings[1:2], primitives[3], primitives[6]):
            polar /= math.pi
    spin, time = float(needed(coordinates, "a")), float(needed(file["Info"].attrs, "Time"))
    return Dump(primitives, starts, spacings, spin, gamma, time, hslope, funky, kept)


def _parameters(text: str) -> defaultdict[str, dict[str, str]]:
    """Parthenon's input, by block and name."""
    found: defaultdict[str, dict[str, str]] = defaultdict(dict)
    block = ""
    for line in re.sub(r"#.*", "", text).splitlines():
        if heading := re.fullmatch(r"\s*<(.*)>\s*", line):
            block = heading[1].strip()
        elif "=" in line:
            name, _, value = line.partition("=")
            found[block][name.strip()] = value.strip()
    return found


def _adiabatic_index(given: Mapping[str, dict[str, str]]) -> float:
    """KHARMA prefers that of <eos>."""
    if (kind := given["eos"].get("type", "IdealGas")) != "IdealGas":
        raise UnusableError(f"has the equation of state {kind!r}, and only IdealGas is read")
    return float(needed(given["GRMHD"] | given["eos"], "gamma"))


def _assembled(
    file: h5py.File, variables: Mapping[str, Sequence[int]]
) -> tuple[Array, Array, Array]:
    """Parthenon's blocks as one array, with its lowest faces and its spacings.

    variables: the slots of each dataset's components. Those of PRIMITIVES that none fills are zero.
    """
    info = file["Info"].attrs
    ghosts = int(info.get("NGhost", 0)) * int(info.get("IncludesGhost", 0))
    faces = [needed(file, f"Locations/{axis}")[()].astype(float) for axis in "xyz"]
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
    check_size(int((counts * sizes).prod()))
    if missing := [name for name in variables if name not in file]:
        raise UnusableError(
            f"lacks {missing[0]}. Take a .phdf dump whose output has `variables = prims`"
        )

    count = max(len(PRIMITIVES), *(slots[-1] + 1 for slots in variables.values()))
    primitives = np.zeros((count, *counts * sizes))
    inner = [slice(margin, margin + size) for margin, size in zip(margins, sizes, strict=True)]
    for name, slots in variables.items():
        dataset, wanted = file[name], (len(slots), *stored[::-1])
        if dataset.shape[1:] not in (wanted, wanted[1:]):
            raise UnusableError(
                f"has {name} in blocks of {dataset.shape[1:]}, not {wanted}. For an old "
                "dump, convert it to iharm3d's format with pyharm"
            )
        for block, place in enumerate(places.T * sizes):
            cells = [slice(first, first + size) for first, size in zip(place, sizes, strict=True)]
            values = dataset[block].reshape(wanted).transpose(0, 3, 2, 1)
            primitives[slots, cells[0], cells[1], cells[2]] = values[(slice(None), *inner)]
    return primitives, starts, (high.max(axis=1) - starts) / (counts * sizes)
