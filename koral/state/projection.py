"""Takes the divergence out of a magnetic field, on any grid.

With f = sqrt(-g) B, the divergence on corners is D f. The change -W D^T p, where D W D^T p = D f,
is the least one for the weights W, and W = sqrt(-g) / g_ii makes that the least in energy.

That change would reach into thin gas, which it would magnetise. So most divergence goes first,
with W times the local B^2, by conjugate gradients. For the rest, W is as in flat space: r times a
function of theta. Sines or waves along the other axes then leave tridiagonal systems along theta.

The same net flux must cross every sphere. The least change would take that from the errors of the
largest spheres, and leave it as a monopole on the smallest. So it is chosen first, and then kept.

Nothing here calls BLAS, whose sums depend on the number of threads.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from koral._types import Array
from koral.grid import Grid

ITERATIONS = 300
REDUCTION = 1e-4  # of the divergence, at which the conjugate gradients stop
NEGLIGIBLE = 1e-9  # a relative divergence whose removal magnetises nothing
PASSES = 3  # the later ones remove what rounding has left
SLACK = 1e-13  # for patterns that the stencil cannot see
SEAM = 3  # times the largest divergence inside: a field with more between two ends is not periodic


class Line(NamedTuple):
    """One axis. Its corners lie between cells, on poles, and between periodic ends."""

    spacing: float
    periodic: bool = False
    poles: tuple[bool, bool] = (False, False)

    def stencil(self, slope: bool) -> Array:
        """The weights of the cells below and above a corner, for a derivative or a mean."""
        return np.array([-1, 1]) / self.spacing if slope else np.array([0.5, 0.5])

    def to_corners(self, values: Array, axis: int, stencil: Array) -> Array:
        """The mirror image beyond a pole would only double the result, and so is left out."""
        return self._paired(values, axis, stencil, (True, False) if self.periodic else self.poles)

    def to_cells(self, values: Array, axis: int, stencil: Array) -> Array:
        """The transpose of `to_corners`."""
        ends = (False, True) if self.periodic else [not pole for pole in self.poles]
        return self._paired(values, axis, stencil[::-1], ends)

    def _paired(self, values: Array, axis: int, stencil: Array, padded: Sequence[bool]) -> Array:
        if any(padded):
            widths = np.zeros((values.ndim, 2), dtype=int)
            widths[axis] = padded
            values = np.pad(values, widths, "wrap" if self.periodic else "constant")
        values = values.swapaxes(0, axis)
        return (stencil[0] * values[:-1] + stencil[1] * values[1:]).swapaxes(0, axis)


def without_divergence(grid: Grid, field: Array, poles: tuple[bool, bool] | None = None) -> Array:
    """`field` is B^i in code coordinates, on all cells. `poles` are by default the grid's."""
    sqrtg, directions = grid.points().code_frame.sqrtg, [axis.direction for axis in grid.axes]
    fluxes = field[directions] * sqrtg
    lines = _lines(grid, fluxes, poles or grid.polar)
    if not _divergence(lines, fluxes).any():
        return field
    closed = grid.spacetime.spherical and all(
        line.periodic or all(line.poles) for line in lines[1:]
    )
    if closed:
        fluxes[0] = with_net_flux(fluxes[0], _likeliest_net_flux(fluxes[0]))
    radius, across = _flat_weights(grid)
    weights = np.array([np.broadcast_to(radius * each, grid.shape) for each in across])
    if np.abs(_divergence(lines, fluxes)).max() > NEGLIGIBLE * _scale(lines, fluxes):
        energy = (field**2 * sqrtg / weights).sum(axis=0)
        fluxes -= _local_change(lines, fluxes, weights[directions], energy, closed)
    for _ in range(PASSES):
        potential = _potential(grid, lines, _divergence(lines, fluxes), across)
        fluxes -= weights[directions] * _transposed(lines, potential)
    result = field.copy()
    result[directions] = fluxes / sqrtg
    return result


def with_net_flux(radial: Array, net: float) -> Array:
    """Radial fluxes that add up to `net` in every shell. Each changes by the same share."""
    return radial - _shared_out(_by_shell(radial) - net, np.abs(radial))


def _by_shell(values: Array) -> Array:
    return values.sum(axis=tuple(range(1, values.ndim)), keepdims=True)


def _shared_out(amounts: Array, weights: Array) -> Array:
    """Each shell's amount among its cells."""
    totals = _by_shell(weights)
    return amounts * np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)


def _likeliest_net_flux(radial: Array) -> float:
    """If each shell's is in error by some share of its unsigned flux."""
    unsigned = _by_shell(np.abs(radial))
    if unsigned.min() == 0:
        return 0.0
    return float(np.average(_by_shell(radial), weights=(unsigned.min() / unsigned) ** 2))


def _lines(grid: Grid, fluxes: Array, poles: tuple[bool, bool]) -> list[Line]:
    """Phi is periodic, and so is a Cartesian axis across whose ends the field is continuous."""
    if grid.spacetime.spherical:
        return [
            Line(axis.spacing, name == "phi", poles if name == "theta" else (False, False))
            for name, axis in zip(grid.names, grid.axes, strict=True)
        ]
    lines = [Line(axis.spacing, axis.cells == 1) for axis in grid.axes]
    inside = max(np.abs(_divergence(lines, fluxes)).max(), NEGLIGIBLE * _scale(lines, fluxes))

    def is_continuous(index: int) -> bool:
        seam = _divergence(lines, fluxes.take([-1, 0], axis=index + 1))
        return lines[index].periodic or bool(np.abs(seam).max() <= SEAM * inside)

    return [line._replace(periodic=is_continuous(index)) for index, line in enumerate(lines)]


def _scale(lines: Sequence[Line], fluxes: Array) -> float:
    return max(np.abs(flux).max() / line.spacing for line, flux in zip(lines, fluxes, strict=True))


def _flat_weights(grid: Grid) -> tuple[Any, list[Any]]:
    """W as the radius, and the factor that depends on theta for each direction."""
    if not grid.spacetime.spherical:
        return 1.0, [1.0, 1.0, 1.0]
    points = grid.points()
    sine, stretch = np.sin(points.position[1]), points.stretch[1]
    return points.position[0], [sine * stretch, sine / stretch, stretch / sine]


def _divergence(lines: Sequence[Line], fluxes: Array, power: int = 1) -> Array:
    """D f, with D's entries raised to a power."""
    total: Any = 0
    for along, flux in enumerate(fluxes):
        term = flux
        for axis, line in enumerate(lines):
            term = line.to_corners(term, axis, line.stencil(axis == along) ** power)
        total = total + term
    return total


def _transposed(lines: Sequence[Line], potential: Array) -> Array:
    """D^T p"""
    parts = [potential] * len(lines)
    for axis, line in enumerate(lines):
        parts = [line.to_cells(p, axis, line.stencil(axis == i)) for i, p in enumerate(parts)]
    return np.array(parts)


def _local_change(
    lines: Sequence[Line], fluxes: Array, weights: Array, energy: Array, closed: bool
) -> Array:
    from scipy.ndimage import maximum_filter

    ends = ["wrap" if line.periodic else "nearest" for line in lines]
    weights = weights * maximum_filter(energy, 3, mode=ends) / energy.max()
    diagonal = _divergence(lines, weights, power=2)
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
    direction = residual = scale * _divergence(lines, fluxes)
    first = size = (residual**2).sum()
    change = np.zeros_like(fluxes)
    for _ in range(ITERATIONS):
        if size <= REDUCTION**2 * first:
            break
        trial = weights * _transposed(lines, scale * direction)
        if closed:
            trial[0] -= _shared_out(_by_shell(trial[0]), weights[0])
        effect = scale * _divergence(lines, trial)
        step = size / (direction * effect).sum()
        change += step * trial
        residual = residual - step * effect
        before, size = size, (residual**2).sum()
        direction = residual + size / before * direction
    return change


def _potential(grid: Grid, lines: Sequence[Line], divergence: Array, across: list[Any]) -> Array:
    """The p of D W D^T p = `divergence`, for the flat weights."""
    from scipy.fft import dstn, fftn, ifftn

    polar = grid.names.index("theta") if "theta" in grid.names else None
    waves = [axis for axis, line in enumerate(lines) if line.periodic]
    sines = [axis for axis in range(len(lines)) if axis not in (polar, *waves)]
    indices = np.ix_(*map(np.arange, divergence.shape))
    # With sqrt(r) taken out on both sides, the radial stencil is the same at every corner.
    growth = [line.spacing * (name == "r") for line, name in zip(lines, grid.names, strict=True)]
    root = np.sqrt(grid.faces("r")[1:-1])[indices[0]] if grid.spacetime.spherical else 1.0

    rates: list[Any] = [1.0] * len(lines)  # of each term, for each mode
    for axis in (*waves, *sines):
        cells, index = grid.shape[axis], indices[axis]
        half_angle = np.pi * (index if axis in waves else (index + 1) / 2) / cells
        lift = math.sinh(growth[axis] / 4) ** 2
        mean = np.cos(half_angle) ** 2 + lift
        slope = 4 * (np.sin(half_angle) ** 2 + lift) / lines[axis].spacing ** 2
        rates = [rate * (slope if along == axis else mean) for along, rate in enumerate(rates)]

    modes = fftn(dstn(divergence / root, 1, axes=sines, norm="ortho"), axes=waves)
    if polar is None:
        total = np.asarray(sum(rates))
        modes = np.divide(modes, total, out=0 * modes, where=total > SLACK**2 * total.max())
    else:
        modes = _along_theta(lines[polar], modes, rates, across)
    return dstn(ifftn(modes, axes=waves).real, 1, axes=sines, norm="ortho") / root


def _along_theta(line: Line, modes: Array, rates: list[Any], across: list[Any]) -> Array:
    """Thomas's algorithm along the second axis, for all modes at once."""
    diagonal: Any = 0
    coupling: Any = 0  # across each cell
    for along, (rate, weight) in enumerate(zip(rates, across, strict=False)):
        stencil = line.stencil(along == 1)
        diagonal = diagonal + rate * line.to_corners(weight, 1, stencil**2)
        coupling = coupling + rate * stencil.prod() * weight
    diagonal, coupling, result = (
        each.swapaxes(0, 1).copy() for each in (diagonal * (1 + SLACK), coupling, modes)
    )
    coupling = coupling[0 if line.poles[0] else 1 :]
    for j in range(1, len(result)):
        factor = coupling[j - 1] / diagonal[j - 1]
        diagonal[j] -= factor * coupling[j - 1]
        result[j] -= factor * result[j - 1]
    result /= diagonal
    for j in reversed(range(len(result) - 1)):
        result[j] -= coupling[j] / diagonal[j] * result[j + 1]
    return result.swapaxes(0, 1)
