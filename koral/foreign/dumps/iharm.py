"""The layout of iharm3d, into which pyharm also converts the dumps of KHARMA."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import h5py
import numpy as np

from koral.foreign.dumps.dump import (
    FUNKY,
    PRIMITIVES,
    WITHOUT_FIELD,
    ZERO_POINTS,
    Dump,
    DumpElectrons,
    UnusableError,
    as_text,
    check_kerr_schild,
    check_known,
    check_size,
    chosen_model,
    is_on,
    needed,
    zero_point,
)

# These follow from the others, or only mark places.
DERIVED = (
    "poly_norm",
    "r_in",
    "r_out",
    "r_eh",
    "r_isco",
    "Rin",
    "Rout",
    "Reh",
    "Risco",
    "Rout_vis",
)
NUMBERED_MODELS = {"KEL0": "kawazura", "KEL1": "werner", "KEL2": "rowan", "KEL3": "sharma"}
CONVERTED_MODELS = ("constant", "werner", "rowan", "sharma")  # all that pyharm keeps, in its order


def read(file: h5py.File, electrons: bool | str, ignore: Collection[str]) -> Dump:
    """As `read_dump` describes the arguments."""
    header, stored = _entries(file["header"]), needed(file, "prims")
    metric = as_text(needed(header, "metric")).upper()
    if metric not in ("MKS", "MMKS", "FMKS"):
        raise UnusableError(f"has the metric {metric!r}, and only MKS and FMKS (MMKS) are read")
    geometry = needed(file, "header/geom")
    groups = [metric.lower(), *(["mks"] if metric == "MKS" else ["mmks", "fmks"])]
    details = _entries(needed(geometry, next((g for g in groups if g in geometry), groups[0])))
    if details.get("R0") == 0:  # r = R0 + exp(x1)
        del details["R0"]
    check_known(details, {"a", "hslope", *FUNKY, *ZERO_POINTS, *DERIVED, *ignore})
    check_kerr_schild(header)  # pyharm copies KHARMA's parameters there

    shape = tuple(int(needed(header, f"n{axis}")) for axis in "123")
    names = [as_text(name) for name in np.ravel(header.get("prim_names", PRIMITIVES))]
    count, models = _contents(header, names, stored.shape[-1])
    if stored.shape[:-1] != shape or stored.shape[-1] < count:
        raise UnusableError(f"has prims of shape {stored.shape}, but a header for {shape} cells")
    if (found := tuple(names[: len(PRIMITIVES)])) != PRIMITIVES:
        raise UnusableError(f"begins with the variables {found}, not {PRIMITIVES}")
    check_size(math.prod(shape))
    primitives = np.zeros((len(PRIMITIVES), *shape))
    primitives[:count] = np.moveaxis(stored[..., :count], -1, 0)

    starts, spacings = (
        np.array([float(needed(geometry, name + axis)[()]) for axis in "123"])
        for name in ("startx", "dx")
    )
    funky = kept = None
    if metric != "MKS":
        widest = zero_point(header | details, starts[0])
        funky = (widest, *(float(needed(details, name)) for name in FUNKY))
    if electrons:
        model = chosen_model(models, electrons)
        heating = float(header.get("fel_constant", 0.1)) if model == "constant" else model
        entropy = stored[..., models[model]].astype(float)
        kept = DumpElectrons(entropy, float(needed(header, "gam_e")), heating)
    return Dump(
        primitives, starts, spacings, float(needed(details, "a")), float(needed(header, "gam")),
        float(needed(file, "t")[()]), float(needed(details, "hslope")), funky, kept,
    )  # fmt: skip


def _entries(group: h5py.Group) -> dict[str, Any]:
    return {name: item[()] for name, item in group.items() if isinstance(item, h5py.Dataset)}


def _contents(
    header: Mapping[str, Any], names: list[str], slots: int
) -> tuple[int, dict[str, int]]:
    """How many of PRIMITIVES there are, and the slot of each model's electrons."""
    is_converted = as_text(header.get("version")).lower().startswith("kharma")
    further = [name for name in names[len(PRIMITIVES) :] if name != "KEL"]
    if is_converted and not any(name.startswith("KEL") for name in further):
        # pyharm names a field that may be missing, and one KEL for any number of models.
        models = [name for name in CONVERTED_MODELS if "KEL" in names and is_on(header.get(name))]
        first = slots - len(models)
        if first - len(further) in (WITHOUT_FIELD, len(PRIMITIVES)):
            return first - len(further), {name: first + i for i, name in enumerate(models)}
        return len(PRIMITIVES), {}
    numbered = NUMBERED_MODELS if "KEL1" in names else {}
    return len(PRIMITIVES), {
        numbered.get(name, name.removeprefix("KEL_").lower()): slot
        for slot, name in enumerate(names[:slots])
        if name.startswith("KEL")
    }
