"""Where a ring or a stream puts its gas and its field, and how that gas moves."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import Grid, orbits
from koral.grid.pieces import Piece
from koral.grid.points import Points
from koral.settings import Settings
from koral.settings.sources import Feed, Stream
from koral.state import magnetic
from koral.state.fields import lorentz_factor

REACH, LEAST_CELLS = 2.0, 2.0  # from the middle of a feed to its edge: in thicknesses, and in cells
ORBITS_PER_PERIOD = 2


class Shape:
    """A bump, (1 - d^2)^2 within an ellipsoid in ln r, theta and phi.

    Every rank works out all of its shells, so that sums do not depend on how the grid is cut.
    """

    def __init__(self, feed: Feed, settings: Settings) -> None:
        grid, self.name = settings.grid, type(feed).__name__
        self.feed, self.settings, self.is_stream = feed, settings, isinstance(feed, Stream)
        if grid.horizon is None:
            raise ArgumentError(
                f"{self.name} puts gas into orbit around a black hole, so it needs a Grid.kerr. "
                "Elsewhere, give sources a function that returns 'mass'."
            )
        if self.is_stream and "phi" not in grid.names:
            raise ArgumentError("Stream needs cells in phi. Give the grid some, or use a Ring.")
        self.middle = {0: math.log(feed.radius), 1: math.pi / 2}
        self.middle |= {2: feed.phi} if isinstance(feed, Stream) else {}
        self.cell = {
            axis.direction: axis.spacing * (grid.hslope if axis.direction == 1 else 1)
            for axis in grid.axes
            if axis.direction in self.middle
        }
        self.reach = {
            way: max(REACH * feed.thickness, LEAST_CELLS * size) for way, size in self.cell.items()
        }
        self.shells, self.grid = self._part_of(grid)
        self.points = self.grid.points()
        self.weights = np.broadcast_to(self._bump(*self.points.position), self.grid.shape)
        if not self.weights.any():
            raise ArgumentError(
                f"{self.name} lies in the midplane{' at its phi' * self.is_stream}, where the grid "
                "has no cells. Extend the grid there."
            )

    def _part_of(self, grid: Grid) -> tuple[slice, Grid]:
        radial, faces = grid.axes[0], grid.faces("r")
        low, high = (self.feed.radius * math.exp(side * self.reach[0]) for side in (-1, 1))
        first, stop = int(np.searchsorted(faces, low)) - 2, int(np.searchsorted(faces, high)) + 1
        isco = orbits.innermost_stable_orbit(grid.spin)
        if first < 0 or stop > radial.cells or self.feed.radius < isco or low < 2:
            raise ArgumentError(
                f"{self.name} reaches from r = {low:.3g} to {high:.3g}. Give it a radius beyond "
                f"the last stable orbit, at {isco:.3g}, and well within the grid, from "
                f"{radial.low:.3g} to {radial.high:.3g}; or give it a smaller thickness."
            )
        part = replace(radial, low=float(faces[first]), high=float(faces[stop]), cells=stop - first)
        return slice(first, stop), replace(grid, axes=(part, *grid.axes[1:]))

    def _bump(self, r: Any, theta: Any, phi: Any, *, cells_less: float = 0.0) -> Array:
        offsets = [np.log(r) - self.middle[0], theta - self.middle[1], phi - self.middle.get(2, 0)]
        if "periodic" in self.settings.boundaries.get("phi", ()):
            wedge = self.settings.grid.wedge
            offsets[2] = (offsets[2] + wedge / 2) % wedge - wedge / 2
        squared = sum(
            ((np.abs(offsets[way]) + cells_less * self.cell[way]) / reach) ** 2
            for way, reach in self.reach.items()
        )
        return np.asarray(np.maximum(1 - squared, 0) ** 2)

    @cached_property
    def share(self) -> float:
        """Of the whole sphere's feed, that which the grid holds."""
        ends = self.grid.faces("theta")[[0, -1]] if self.grid._has_spheres else ()
        is_half = any(math.isclose(end, math.pi / 2, rel_tol=1e-3) for end in ends)
        return (1 if self.is_stream else self.grid.wedge / (2 * math.pi)) / (1 + is_half)

    @cached_property
    def mass(self) -> Array:
        """The rate of each cell's conserved mass, for a feed of one."""
        weights = self.weights * self.points.code_frame.sqrtg
        return np.asarray(self.share * weights / (weights.sum() * self.grid.code_volume))

    @cached_property
    def temperature(self) -> float:
        """p / rho"""
        feed, units = self.feed, self.settings.units
        if feed.temperature:
            return feed.temperature / (units.kelvin if units else 1)
        gravity = orbits.vertical_frequency_squared(self.grid.spin, np.array(feed.radius))
        return float(gravity) * (feed.thickness * feed.radius) ** 2

    @cached_property
    def enthalpy(self) -> float:
        """h - 1. Where radiation is to hold up the thickness, it takes as much as that has."""
        is_lit = self.settings.radiation and not self.feed.temperature
        gamma = 4 / 3 if is_lit else self.settings.gamma
        return gamma / (gamma - 1) * self.temperature

    def velocity(self, points: Points) -> Array:
        """In the normal observer's frame; NaN where the stream's orbit cannot reach."""
        frame, feed, spin = points.frame, self.feed, self.grid.spin
        falling = frame.shift[0] * frame.scale[0] / frame.lapse  # the speed of one at a fixed r
        if not isinstance(feed, Stream):
            around = orbits.keplerian_angular_momentum(spin, np.array(feed.radius)) / frame.scale[2]
            outward = falling * np.sqrt((1 + around**2) / (1 - falling**2))
            return np.array(np.broadcast_arrays(outward, 0.0, around))
        energy, ell = orbits.eccentric_orbit(spin, feed.pericentre, feed.eccentricity)
        if math.isnan(energy):
            raise ArgumentError(
                f"pericentre is {feed.pericentre:g}, from which the stream would plunge into the "
                "black hole. Raise it."
            )
        around = ell / frame.scale[2]
        # u_t = -energy makes the Lorentz factor this, plus `falling` times the outward part.
        least = (energy + frame.shift[2] * ell + frame.shift[0] * frame.skew * around) / frame.lapse
        with np.errstate(invalid="ignore"):
            root = np.sqrt(least**2 - (1 - falling**2) * (1 + around**2))
        outward = (least * falling - root) / (1 - falling**2)
        return np.array(np.broadcast_arrays(outward, 0.0, around))

    @cached_property
    def own_velocity(self) -> Array:
        """That of its cells, and zero in the others."""
        velocity = np.where(self.weights > 0, self.velocity(self.points), 0)
        if not np.isfinite(velocity).all():
            assert isinstance(self.feed, Stream)
            feed, r = self.feed, self.points.coordinates[0][self.weights > 0]
            far = feed.pericentre * (1 + feed.eccentricity) / max(1 - feed.eccentricity, 1e-300)
            turning = f"r = {feed.pericentre:g}" + f" and {far:.4g}" * (feed.eccentricity < 1)
            raise ArgumentError(
                f"Stream reaches from r = {r.min():.3g} to {r.max():.3g}, beyond a turning point "
                f"of its orbit, at {turning}. Move its radius, or make it thinner."
            )
        return velocity

    @cached_property
    def momentum(self) -> Array:
        """h u for each mass, less the rest mass."""
        velocity = self.own_velocity
        lorentz = lorentz_factor(velocity)
        energy = self.enthalpy * lorentz + (velocity**2).sum(axis=0) / (lorentz + 1)
        return np.array([energy, *(1 + self.enthalpy) * velocity])

    def crossing_rates(self) -> Array:
        """Of its gas and its sound, for each cell."""
        frame, velocity = self.points.code_frame, self.own_velocity
        u = frame.vector(np.array([lorentz_factor(velocity), *velocity]))
        sound = math.sqrt(2 * self.temperature * (1 + 1 / self.feed.beta) / (1 + self.enthalpy))
        rates = sum(
            (np.abs(u[1 + axis.direction] / u[0]) + sound / frame.scale[axis.direction])
            / axis.spacing
            for axis in self.grid.axes
        )
        return np.where(self.weights > 0, rates, 0)

    @cached_property
    def period(self) -> float:
        """Of the field's sign."""
        return self.feed.period or (math.inf if self.is_stream else ORBITS_PER_PERIOD * self._orbit)

    @property
    def _orbit(self) -> float:
        return float(2 * math.pi * (self.feed.radius**1.5 + self.grid.spin))

    @cached_property
    def dwell(self) -> float:
        """How long field gathers: an orbit, or until its sign turns or the gas has left."""
        dwell = min(self.period / math.pi, self._orbit)
        if not self.is_stream:
            return dwell
        speed = np.sqrt((self.own_velocity**2).sum(axis=0))[self.weights > 0].mean()
        return min(dwell, float(self.reach[0] * self.feed.radius / speed))

    @cached_property
    def field(self) -> Array:
        """The rates of the conserved B^i, for a feed of one. They go as the root of its rate.

        The field and the gas that gather within its `dwell` have the feed's beta.
        """
        if self.feed.beta == math.inf:
            return np.zeros((3, *self.grid.shape))

        def potential(*position: Array) -> list[Any]:
            where: list[Any] = [0.0, math.pi / 2, 0.0]
            for axis, values in zip(self.grid.axes, position, strict=True):
                where[axis.direction] = values
            bump = self._bump(*where, cells_less=0.5)  # so that no cell gets field without gas
            return [0, 0, bump] if self.grid._has_spheres else [0, bump, 0]

        piece, frame = Piece(self.grid), self.points.code_frame
        own = [slice(piece.ghosts, -piece.ghosts)] * len(self.grid.shape)
        field = magnetic.curl(piece, potential)[:, *own]
        squared = ((frame.lapse * frame.to_frame(field)) ** 2 * self.grid.volume).sum()
        size = math.sqrt(
            2 * self.share * self.temperature / (self.feed.beta * self.dwell * squared)
        )
        return np.asarray(size * field * frame.sqrtg)
