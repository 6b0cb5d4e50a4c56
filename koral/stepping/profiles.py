"""Functions of place that the kernels read: of floors, viscosity and dynamo."""

import math

import numpy as np

from koral._core.model import Profile, Variable
from koral._types import Array
from koral.grid import geometry, orbits
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.dynamo import THICKEST, Dynamo

FADE = 0.2  # viscosity sets in over this many horizon radii
QUANTUM = 2.0**-40  # sums of its multiples are exact, and so the same however the grid is cut


class Profiles:
    """`table` is (shell, slot, lane), with the slots of `Profile`."""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        self.piece, self.dynamo = piece, settings.dynamo
        self.points = geometry.stored_points(piece)
        viscosity = settings.radiation.viscosity if settings.radiation else 0
        slots = Profile.PROFILES if viscosity or self.dynamo else Profile.VISCOUS_FACTOR
        self.table = aligned_zeros(piece.layout.extent[SHELL], slots, piece.layout.extent[LANE])

        grid, floors = settings.grid, settings.floors
        r = self.points.position[0] if grid.spacetime.spherical else 1.0
        self._set(Profile.DENSITY_FLOOR, floors.density * r**floors.density_slope)
        self._set(Profile.RADIATION_FLOOR, floors.radiation_energy * r**floors.radiation_slope)
        if viscosity:
            size = r if grid.spacetime.spherical else min(a.high - a.low for a in grid.axes)
            x = np.clip((r / grid.horizon - 1) / FADE, 0, 1) if grid.horizon else 1.0
            self._set(Profile.VISCOUS_FACTOR, viscosity * x * x * (3 - 2 * x))
            self._set(Profile.VISCOUS_LENGTH, size)
        if self.dynamo:
            self._prepare_dynamo(self.dynamo)

    def _set(self, slot: int, values: Array | float) -> None:
        self.table[:, slot] = geometry.as_shells_and_lanes(values, self.points)

    def follow(self, primitives: Array) -> None:
        """Before each step, since the dynamo acts within the disc's present thickness."""
        if self.dynamo:
            thickness = self.dynamo.thickness or self._thickness(primitives)
            self._set_dynamo(self.dynamo, thickness)

    def _thickness(self, primitives: Array) -> Array:
        """The rms of pi / 2 - theta in each shell, weighted by mass."""
        piece, team = self.piece, self.piece.team
        lanes = slice(piece.layout.first[LANE], piece.layout.stop[LANE])
        shells = slice(*piece.layout.shells)
        density = primitives[shells, 0, Variable.DENSITY, lanes]
        weight = density * self.points.code_frame.sqrtg[shells, lanes]
        weight /= team.maximum(weight.max(axis=1, keepdims=True))
        latitude = math.pi / 2 - self.points.position[1][:, lanes]
        terms = np.rint(np.array([weight, weight * latitude**2]) / QUANTUM).astype(np.int64)
        mass, moment = team.total(terms.sum(axis=2))
        rms = np.sqrt(np.maximum(moment, 1) / mass).clip(max=THICKEST)
        return np.pad(rms, piece.ghosts, "edge")[:, None]

    def _prepare_dynamo(self, dynamo: Dynamo) -> None:
        """All that does not depend on the disc's thickness."""
        grid, r, g = self.piece.grid, self.points.position[0], self.points.metric
        spin, isco = grid.spin, orbits.innermost_stable_orbit(grid.spin)
        outside = r > (grid.horizon or 0)
        delta = np.where(outside, r**2 - 2 * r + spin**2, np.inf)
        self._radial = outside / (1 + 19 ** (10 * (1 - r / isco)))
        self._period = 2 * math.pi * (r**1.5 + spin)
        # In Boyer-Lindquist coordinates g_rr is g_theta_theta / delta; and b^r is r b^1.
        self._set(Profile.TILT_FACTOR, np.sqrt(g.yy * g.zz / delta) * r / dynamo.tilt)
        self._set(Profile.BOYER_LINDQUIST_TWIST, spin * r / delta)

    def _set_dynamo(self, dynamo: Dynamo, thickness: Array | float) -> None:
        r, theta, _ = self.points.position
        height = (math.pi / 2 - theta) / thickness
        rate = self._radial * np.maximum(1 - height**2, 0) / self._period
        growth = -2 * height * dynamo.growth * thickness / (0.2 * math.pi)
        self._set(Profile.DYNAMO_GROWTH, growth * rate * r * self.points.metric.zz)
        self._set(Profile.DYNAMO_DAMPING, dynamo.damping * rate)
