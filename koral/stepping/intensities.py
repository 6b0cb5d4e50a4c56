"""IntensityField: the intensities of a run, beside each of the fluid's arrays of primitives."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from koral import _core
from koral._core.model import ShellTask, Variable
from koral._types import Array
from koral.grid import rotation
from koral.grid.layout import LANE, ROW, SHELL, Layout
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.state.intensities import Intensities
from koral.stepping.bands import Shells
from koral.stepping.fields import StagedField
from koral.stepping.intensity_ghosts import IntensityGhosts
from koral.stepping.tasks import StageWork, WholeStep, Work

Register = npt.NDArray[np.floating]  # (shell, row, direction, lane); the lanes start with ghosts
STAGES = 3
LINE = 64  # bytes
# The least and the most that a stored number may be, by precision.
RANGES = {"single": (1e-18, 1e29), "double": (1e-200, 1e200)}
# In single precision the unit keeps the largest energy density between these powers of two.
LOWEST_PEAK, USUAL_PEAK, HIGHEST_PEAK = 48, 64, 76


def bytes_per_cell(settings: Settings) -> int:
    """Of all registers, in a stored cell; zero with M1."""
    if not (directions := settings.directions):
        return 0
    return STAGES * len(settings.quadrature) * np.dtype(directions.precision).itemsize


def _allocate(layout: Layout, directions: int, dtype: np.dtype[Any]) -> Register:
    """Each row's first cell starts a cache line.

    A spare direction takes the vectors that run past the last, so that shells share nothing.
    """
    per_line, (shells, rows, _) = LINE // dtype.itemsize, layout.extent
    lanes = layout.stop[LANE] - layout.first[LANE] + 2 * layout.ghosts
    lines = math.ceil(lanes / per_line)
    lines += lines % 4 == 0  # or a cell's directions would crowd into a few cache sets
    shape = shells, rows, directions + 1, lines * per_line
    buffer = np.zeros(math.prod(shape) + 2 * per_line, dtype)
    start = (-buffer.ctypes.data // dtype.itemsize - layout.ghosts) % per_line
    return buffer[start : start + math.prod(shape)].reshape(shape)[:, :, :directions, :lanes]


class IntensityField:
    """A stored number times `unit` is 4 pi I. The first register outlives a step."""

    def __init__(self, settings: Settings, piece: Piece, fluid: StagedField) -> None:
        assert settings.directions
        self.directions, self.quadrature = settings.directions, settings.quadrature
        self.fluid, self.layout, self.team = fluid, piece.layout, piece.team
        precision = self.directions.precision
        self.faintest, self.brightest = RANGES[precision]
        self.registers = [
            _allocate(piece.layout, len(self.quadrature), np.dtype(precision))
            for _ in range(STAGES)
        ]
        self.kernels = _core.intensity_kernels(
            precision, fluid.model, **self.quadrature.kernel_tables(precision),
            table=rotation.direction_table(piece), like=self.registers[0], faintest=self.faintest,
            brightest=self.brightest,
        )  # fmt: skip
        self.ghosts = IntensityGhosts(settings, piece, fluid.ghosts.sides, self.faintest)
        self.set_unit(1.0)

    def set_unit(self, unit: float) -> None:
        """The stored numbers stay as they are."""
        self.unit = unit
        self.kernels.set_unit(unit)

    def beside(self, primitives: Array) -> Register:
        """The register that goes with one of the fluid's arrays."""
        arrays = [self.fluid.primitives, *self.fluid.copies]
        return self.registers[[each is primitives for each in arrays].index(True)]

    def padded(self, register: Register) -> Register:
        """A view as (direction, *grid axes), with all ghosts."""
        shell, row = (
            slice(None) if axis in self.layout.storage_axes else 0 for axis in (SHELL, ROW)
        )
        return register.transpose(2, 0, 3, 1)[:, shell, :, row]

    def present(self) -> Intensities:
        """Without a copy, for use before the next step."""
        values, ghosts = self.padded(self.registers[0]), self.layout.ghosts
        return Intensities(self.directions, self.quadrature, values, ghosts, self.unit)

    def start(self, given: Intensities | None) -> None:
        """Fit the nearest of the `given` directions to the fluid's moments, or else M1's shape."""
        layout, register = self.layout, self.registers[0]
        self.set_unit(self._suitable_unit(None))
        if given:
            sources = given.quadrature.nearest(self.quadrature.vectors)
            for values, source in zip(self.padded(register), sources, strict=True):
                along = given.along(source, layout.ghosts) / self.unit
                values[...] = along.clip(self.faintest, self.brightest)
        margins = [layout.ghosts * (axis in layout.storage_axes) for axis in range(3)]
        whole = {"first": np.subtract(layout.first, margins), "stop": np.add(layout.stop, margins)}
        self._fit_box(self.fluid.primitives, whole, from_m1=not given, are_ghosts=True)
        own = {"first": layout.first, "stop": layout.stop}
        self._fit_box(self.fluid.primitives, own, from_m1=False, are_ghosts=False)

    def _fit_box(self, primitives: Array, box: Any, from_m1: bool, are_ghosts: bool) -> None:
        box = {end: list(map(int, indices)) for end, indices in box.items()}
        task = self.kernels.starting(self.beside(primitives), primitives, box, from_m1, are_ghosts)
        task.run((box["first"][SHELL], box["stop"][SHELL]))

    def mirror(self) -> None:
        """Give all registers the ghosts that no stage writes."""
        for register in self.registers[1:]:
            register[...] = self.registers[0]

    def _suitable_unit(self, present: float | None) -> float:
        if self.directions.precision == "double":
            return 1.0
        energy = self.layout.padded(self.fluid.primitives)[Variable.RADIATION]
        power = math.frexp(float(self.team.maximum(energy.max())))[1]
        if present and LOWEST_PEAK <= power - math.log2(present) <= HIGHEST_PEAK:
            return present
        return math.ldexp(1.0, power - USUAL_PEAK)

    def rescale(self, step: WholeStep) -> None:
        """Follow the brightest cell, so that floats hold it and far fainter ones."""
        if (unit := self._suitable_unit(self.unit)) == self.unit:
            return
        for shell in self.registers[0]:
            shell[...] = (shell * np.float64(self.unit / unit)).clip(self.faintest, self.brightest)
        self.set_unit(unit)
        self.mirror()

    def streaming(self, work: StageWork) -> Iterator[ShellTask]:
        """With X(I) = I + h L(I), the stages start from X(I), X(I1) and I / 3 + 2 X(I2) / 3."""
        stage = work.stages[0]
        source, result = self.beside(stage.solve.guess), self.beside(stage.solve.primitives)
        keep = 0 if stage.later_stages else 1 / 3
        yield self.kernels.streaming(source, result, work.courant_step, keep, work.shells[1] - 1)

    def fitting(self, work: Work) -> Iterator[ShellTask]:
        """The gas acts for h, h and 2 h / 3. At a seam it has done so already."""
        solve, dt = work.solves[0], 0.0
        if isinstance(work, StageWork):
            dt = work.courant_step * (1 if work.stages[0].later_stages else 2 / 3)
        yield self.kernels.fitting(self.beside(solve.primitives), solve, dt)

    def fill_ghosts(self, primitives: Array, shells: Shells, time: float) -> None:
        """After those of the fluid."""

        def shape_as_m1(box: dict[str, list[int]]) -> None:
            self._fit_box(primitives, box, from_m1=True, are_ghosts=True)

        cells = self.padded(self.beside(primitives))
        self.ghosts.fill(cells, shells, time, self.unit, shape_as_m1)


class IntensitiesAtSeam:
    """As `FieldAtSeam` in `_core/seams.pyx`. Only the moments' fluxes are summed there."""

    def __init__(self, field: IntensityField) -> None:
        self.field, self.depth = field, field.layout.ghosts
        self.before, self.after = (field.registers[0][: self.depth].copy() for _ in range(2))
        self.shells, self.time, self.dt = slice(0), 0.0, 1.0

    def open(self, face: int, slow_above: bool, time: float, dt: float) -> None:
        """Before the slower side's step."""
        first = face if slow_above else face - self.depth
        self.shells, self.time, self.dt = slice(first, first + self.depth), time, dt
        self.before[...] = self.field.registers[0][self.shells]

    def predict(self) -> None:
        """After the slower side's step."""
        self.after[...] = self.field.registers[0][self.shells]

    def interpolate(self, primitives: Array, time: float) -> None:
        """Into the register beside these primitives."""
        target, share = self.field.beside(primitives)[self.shells], (time - self.time) / self.dt
        np.multiply(self.after, min(share, 1.0), out=target)
        target += self.before * max(1 - share, 0.0)

    def close(self) -> None:
        """After the faster side's steps."""
        self.field.registers[0][self.shells] = self.after
