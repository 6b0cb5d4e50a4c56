"""The poloidal plane of a spherical grid, and optical depths across it."""

import numpy as np

from koral._types import Array
from koral.grid.grid import Grid
from koral.grid.points import Points


class Plane:
    """The geometry of a grid's cells in r and theta."""

    def __init__(self, grid: Grid) -> None:
        axes = grid.axes[:2]
        points = Points(grid.spacetime, axes, [axis.code_centres() for axis in axes])
        self.frame, self.metric = points.frame, points.metric
        self.r, self.theta = (values.ravel() for values in points.position[:2])
        self.radial_faces, self.faces = grid.faces("r"), grid.faces("theta")
        self.width = np.diff(self.faces)
        north = np.round((np.pi / 2 - self.faces[:-1]) / self.width, 9)
        self.northern = north.clip(0, 1)  # the part of each cell that is
        self.sides = np.array([self.northern, 1 - self.northern])[:, None]
        self.area = 2 * np.pi * self.frame.sqrtg * self.width
        self.height = self.frame.scale[1] * self.width  # proper length along theta

    @property
    def inverse_radial_metric(self) -> Array:
        """g^rr, which is 1 / g_rr of Boyer and Lindquist. It is negative inside the horizon."""
        return self.frame.scale[0] ** -2 - (self.frame.shift[0] / self.frame.lapse) ** 2

    def depths(self, extinction: Array) -> tuple[Array, Array]:
        """The optical depth up to each cell and that across it, from the north and the south.

        Across a cell that the equator cuts, each side has its own part.
        """
        across = extinction * self.height * self.sides
        reached = [across[0].cumsum(axis=1), across[1, :, ::-1].cumsum(axis=1)[:, ::-1]]
        return reached - across, across

    def thin_share(self, extinction: Array) -> Array:
        """The part of each cell that is above the northern photosphere, and the southern."""
        before, across = self.depths(extinction)
        return self.sides * (np.clip(1 - before, 0, across + 1e-300) / (across + 1e-300))

    def radial_depth(self, extinction: Array, current: Array) -> Array:
        """The integral of rho kappa (u^t - u^r) dr from each cell outward, given rho kappa u^t.

        Beyond the grid the gas is taken to thin out as 1 / r^2.
        """
        met = extinction * (1 - current[1] / current[0]).clip(min=0)
        across = met * np.diff(self.radial_faces)[:, None]
        return across[::-1].cumsum(axis=0)[::-1] - across / 2 + met[-1] * self.radial_faces[-1]

    def escaping_share(self, extinction: Array, current: Array) -> Array:
        """The part of each cell that is optically thin towards a pole, or straight outward."""
        is_clear = self.radial_depth(extinction, current) < 1
        return np.maximum(self.thin_share(extinction).sum(axis=0), is_clear)
