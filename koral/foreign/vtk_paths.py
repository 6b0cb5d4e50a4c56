"""Writes the paths of tracer particles as VTK's poly data: a line for each, and points in time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.diagnostics.scales import Scales
from koral.errors import ArgumentError
from koral.foreign.vtk_parts import along_xyz, collection, data_array, heading, unit_name
from koral.output import Paths, Run, products
from koral.output.records import from_record
from koral.state.catalogue import kind_of

MOST_FRAMES = 200


class PathSeries:
    """As `export` describes the arguments."""

    product = products.PATHS
    index = "particles.pvd"

    def __init__(
        self, run: Run, fields: Sequence[str] | None, units: str | None, start: float, end: float
    ) -> None:
        self.paths, scale = run.particles, from_record(run.settings["units"])
        system = _checks.choice("units", units or ("cgs" if scale else "code"), ["cgs", "code"])
        self.scales, time = Scales(system, scale), self.paths.time
        self.rows = np.flatnonzero((time >= start) & (time <= end))
        if not len(self.rows):
            raise ArgumentError(f"{run.folder} has no particles from t = {start:g} to {end:g}.")
        recorded = list(self.paths.values)[3:]
        self.names = [
            _checks.choice("fields", n, recorded) for n in dict.fromkeys(fields or recorded)
        ]
        self.units = scale

    def files(self) -> dict[str, partial[Iterator[bytes]]]:
        """By name, what gives each in pieces. The list comes first."""
        rows = np.unique(self.rows[np.linspace(0, len(self.rows) - 1, MOST_FRAMES).astype(int)])
        frames = {f"particles_{row:08d}.vtp": row for row in rows.tolist()}
        times = {name: float(self.paths.time[row]) for name, row in frames.items()}
        return {
            self.index: partial(iter, [collection(times, self.scales).encode()]),
            "paths.vtp": partial(self._poly_data, self.rows, "Lines"),
            **{name: partial(self._poly_data, [row], "Verts") for name, row in frames.items()},
        }

    def _poly_data(self, rows: Any, kind: str) -> Iterator[bytes]:
        paths = self.paths
        taken = {name: each[..., rows, :] for name, each in paths.values.items()}
        part = replace(paths, time=paths.time[rows], values=taken)
        places = part.cartesian
        there = np.isfinite(places[0]).T  # by particle, and then by time
        there &= (there.sum(axis=1) >= (2 if kind == "Lines" else 1))[:, None]
        ends = np.unique(there.sum(axis=1).cumsum())
        ends = ends[ends > 0]

        def of_points(values: Array) -> Array:
            return values.reshape(-1, *places.shape[1:]).transpose(0, 2, 1)[:, there]

        yield (
            heading(self.scales) + '<VTKFile type="PolyData" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<PolyData>\n'
            f'<Piece NumberOfPoints="{there.sum()}" NumberOf{kind}="{len(ends)}">\n<Points>\n'
        ).encode()
        yield data_array("Points", of_points(places), "GM/c**2")
        yield f"</Points>\n<{kind}>\n".encode()
        yield data_array("connectivity", np.arange(there.sum())[None])
        yield data_array("offsets", ends[None])
        yield f"</{kind}>\n<PointData>\n".encode()
        particle, row = np.nonzero(there)
        yield data_array("particle", particle[None])
        yield data_array("time", part.time[row][None], "GM/c**3")
        for name, (values, unit) in self._fields(part).items():
            yield data_array(name, of_points(values), unit)
        yield b"</PointData>\n</Piece>\n</PolyData>\n</VTKFile>\n"

    def _fields(self, part: Paths) -> Mapping[str, tuple[Array, str]]:
        fields = {}
        for name in self.names:
            kind = kind_of(name, self.units)
            values = part[name] * (self.scales[kind] if kind else 1)
            if values.ndim == 3 == len(values) and part.grid.spacetime.spherical:
                values = along_xyz(values, part["theta"], part["phi"])
            fields[name] = values, unit_name(kind, self.scales)
        return fields
