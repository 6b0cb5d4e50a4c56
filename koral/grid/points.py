"""A block of points of a grid, with the metric and the normal observer's frame there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from koral._types import Array
from koral.grid.axes import Axis
from koral.grid.spacetimes import Metric, Spacetime


@dataclass(frozen=True)
class Frame:
    """The normal observer's orthonormal frame; `_core/metric.pxd` defines the parts.

    Its triad is that of Gram-Schmidt in the order of the third, second and first coordinate.
    """

    lapse: Any
    shift: tuple[Any, Any, Any]
    scale: tuple[Any, Any, Any]
    skew: Any

    @classmethod
    def of(cls, g: Metric) -> "Frame":
        """The frame of a metric, in the same coordinates."""
        radial = g.xx - g.xz**2 / g.zz
        shift_x = (g.tx - g.xz * g.tz / g.zz) / radial
        shift_z = (g.tz - g.xz * shift_x) / g.zz
        return cls(
            lapse=np.sqrt(shift_x * g.tx + shift_z * g.tz - g.tt),
            shift=(shift_x, 0.0, shift_z),
            scale=(np.sqrt(radial), np.sqrt(g.yy), np.sqrt(g.zz)),
            skew=g.xz / np.sqrt(g.zz),
        )

    @property
    def sqrtg(self) -> Any:
        """The root of minus the metric's determinant."""
        return self.lapse * self.scale[0] * self.scale[1] * self.scale[2]

    @property
    def inverse_skew(self) -> Any:
        """The third component of the first triad vector."""
        return -self.skew / (self.scale[0] * self.scale[2])

    def to_frame(self, a: Array) -> Array:
        """A spatial vector's components along the triad."""
        x, y, z = self.scale
        return np.array([x * a[0], y * a[1], z * a[2] + self.skew * a[0]])

    def from_frame(self, a: Array) -> Array:
        """The inverse of `to_frame`."""
        x, y, z = self.scale
        return np.array([a[0] / x, a[1] / y, a[2] / z + self.inverse_skew * a[0]])

    def vector(self, a: Array) -> Array:
        """X^mu from the frame's components, which are along the first axis of `a`."""
        time = a[0] / self.lapse
        space = self.from_frame(a[1:])
        return np.array([time, *(space[i] - self.shift[i] * time for i in range(3))])

    def one_form(self, a: Array) -> Array:
        """X_mu from the frame's components, which have their index up."""
        x, y, z = self.scale
        space = [x * a[1] + self.skew * a[3], y * a[2], z * a[3]]
        time = self.shift[0] * space[0] + self.shift[2] * space[2] - self.lapse * a[0]
        return np.array([time, *space])

    def mixed(self, tensor: Array) -> Array:
        """T^mu_nu from a symmetric tensor's components in the frame."""
        return self.vector(self.one_form(tensor).swapaxes(0, 1))


@dataclass(frozen=True)
class Points:
    """All combinations of the given code coordinates, one list for each axis."""

    spacetime: Spacetime
    axes: tuple[Axis, ...]
    code: Sequence[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        """Points along each axis."""
        return tuple(len(values) for values in self.code)

    def __getitem__(self, block: tuple[slice, ...]) -> "Points":
        code = [values[part] for values, part in zip(self.code, block, strict=False)]
        return Points(self.spacetime, self.axes, [*code, *self.code[len(code) :]])

    def _along_directions(self, method: str, absent: list[Any]) -> list[Any]:
        for axis, values in zip(self.axes, np.ix_(*self.code), strict=True):
            absent[axis.direction] = getattr(axis.map, method)(values)
        return absent

    @cached_property
    def position(self) -> list[Any]:
        """The user's three coordinates. A grid without theta lies in the equatorial plane."""
        middle = np.pi / 2 if self.spacetime.spherical else 0.0
        return self._along_directions("to_user", [0.0, middle, 0.0])

    @cached_property
    def stretch(self) -> list[Any]:
        """The derivatives of the user's three coordinates by the code's."""
        return self._along_directions("stretch", [1.0, 1.0, 1.0])

    @property
    def coordinates(self) -> list[Array]:
        """The user's coordinates of the axes that exist, each of the full shape."""
        return [np.broadcast_to(self.position[axis.direction], self.shape) for axis in self.axes]

    @cached_property
    def metric(self) -> Metric:
        """The metric in the user's coordinates."""
        return self.spacetime.metric(*self.position[:2])

    @cached_property
    def code_metric(self) -> Metric:
        """The metric in the code's coordinates."""
        g, (x, y, z) = self.metric, self.stretch
        return Metric(g.tt, g.tx * x, g.tz * z, g.xx * x**2, g.xz * x * z, g.yy * y**2, g.zz * z**2)

    @cached_property
    def frame(self) -> Frame:
        """The normal observer's orthonormal frame, in the user's coordinates."""
        return Frame.of(self.metric)

    @cached_property
    def code_frame(self) -> Frame:
        """The normal observer's orthonormal frame, in the code's coordinates."""
        return Frame.of(self.code_metric)

    def to_user(self, vector: Array) -> Array:
        """A vector's components in the user's basis, from those in the code's."""
        return np.array([vector[i] * self.stretch[i] for i in range(3)])

    def to_code(self, vector: Array) -> Array:
        """The inverse of `to_user`."""
        return np.array([vector[i] / self.stretch[i] for i in range(3)])

    def describe(self, index: Sequence[Any]) -> str:
        """Where a point is, for messages."""
        return ", ".join(
            f"{self.spacetime.coordinates[axis.direction]} = {values[tuple(index)]:.6g}"
            for axis, values in zip(self.axes, self.coordinates, strict=True)
        )
