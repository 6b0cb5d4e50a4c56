"""What all of our VTK files are made of."""

import struct
from base64 import b64encode
from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral._version import __version__
from koral.diagnostics.scales import Scales
from koral.state.catalogue import UNITS

FORMAT_VERSION = 1


def heading(scales: Scales) -> str:
    """The first lines of a file."""
    return (
        '<?xml version="1.0"?>\n'
        f"<!-- Made by koral {__version__}, format version {FORMAT_VERSION} -->\n"
        f"<!-- Fields are in {scales.system} units, positions in GM/c^2 and times in GM/c^3 -->\n"
    )


def collection(times: Mapping[str, float], scales: Scales) -> str:
    """The .pvd file that makes a series of the files with these times."""
    entries = "".join(f'<DataSet timestep="{t!r}" file="{n}"/>\n' for n, t in times.items())
    series = f'<VTKFile type="Collection">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
    return heading(scales) + series


def unit_name(kind: str | None, scales: Scales) -> str:
    """For a quantity of `Units.size`, or None."""
    if kind is None:
        return "dimensionless"
    return UNITS[kind][1] if scales.system == "cgs" or kind == "temperature" else "code units"


def along_xyz(vector: Array, theta: Array, phi: Array) -> Array:
    """From components along the unit vectors of r, theta and phi."""
    radial, polar, around = vector
    outward = radial * np.sin(theta) + polar * np.cos(theta)
    return np.array(
        [
            outward * np.cos(phi) - around * np.sin(phi),
            outward * np.sin(phi) + around * np.cos(phi),
            radial * np.cos(theta) - polar * np.sin(theta),
        ]
    )


def data_array(name: str, values: npt.NDArray[Any], unit: str | None = None) -> bytes:
    """Components come first. Indices have no unit.

    It is in base64, since ParaView 5.11 with a recent Expat cannot read raw appended data.
    """
    kind, stored = ("Int64", "<i8") if unit is None else ("Float64", "<f8")
    numbers = struct.pack("<Q", 8 * values.size) + values.astype(stored).tobytes(order="F")
    tag = f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{len(values)}"'
    label = f'<InformationKey name="UNITS_LABEL" location="vtkDataArray">{unit}</InformationKey>'
    start, end = f'<DataArray {tag} format="binary">', f"\n{label * bool(unit)}</DataArray>\n"
    return start.encode() + b64encode(numbers) + end.encode()
