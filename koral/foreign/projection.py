"""Takes the divergence out of a field on a spherical grid.

With f = sqrt(-g) B, the divergence on corners is D f. The change -W D^T p, where D W D^T p = D f,
is the least one for the weights W, and W = sqrt(-g) / g_ii makes that the least in energy.

That change would reach into thin gas, which it would magnetise. So most divergence goes first,
with W times the local B^2, by conjugate gradients. For the rest, W is as in flat space: a function
of r times one of theta, like each part of D. Eigenvectors along the axes then give p to round-off.
"""

from typing import Any

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.simulation.remapping import along_axes

ITERATIONS = 300
PASSES = 3  # the later ones remove what rounding has left
SLACK = 1e-13  # for patterns that the stencil cannot see


def _stencils(cells: int, spacing: float, poles: bool) -> tuple[Array, Array]:
    """From cells to corners: the mean and the derivative. Poles are mirrors."""
    lower, upper = np.eye(cells + 1, cells, -1), np.eye(cells + 1, cells)
    mean, slope = (upper + lower) / 2, (upper - lower) / spacing
    if not poles:
        return mean[1:-1], slope[1:-1]
    mean[[0, -1]] *= 2
    slope[[0, -1]] *= 2
    return mean, slope


def without_divergence(grid: Grid, field: Array) -> Array:
    """`field` is B^i in code coordinates, on (r, theta, phi) cells from pole to pole."""
    radial, polar = grid.axes[:2]
    r, x2 = np.exp(radial.code_centres()), polar.code_centres()
    sine, stretch = np.sin(polar.map.to_user(x2)), polar.map.stretch(x2)
    across = [sine * stretch, sine / stretch, stretch / sine]
    stencils = [_stencils(axis.cells, axis.spacing, axis is polar) for axis in (radial, polar)]
    same = np.eye(field.shape[-1])
    after = np.roll(same, 1, axis=1)
    stencils.append(((after + same) / 2, (after - same) * len(same) / grid.wedge))
    parts = [[pair[axis == i] for axis, pair in enumerate(stencils)] for i in range(3)]
    sqrtg = grid.points().code_frame.sqrtg.reshape(*grid.shape[:2], 1)
    weights = np.array([np.outer(r, each) for each in across])[..., None]
    fluxes = field * sqrtg
    fluxes -= _local_change(fluxes, parts, weights, sqrtg)
    return _exactly(fluxes, parts, r, across, grid.wedge) / sqrtg


def _local_change(fluxes: Array, parts: list[list[Array]], weights: Array, sqrtg: Array) -> Array:
    from scipy.ndimage import maximum_filter
    from scipy.sparse.linalg import LinearOperator, cg

    energy = (fluxes**2 / weights).sum(axis=0) / sqrtg
    weights = weights * maximum_filter(energy, 3) / (energy.max() or 1)

    def divergence(values: Array, power: int = 1) -> Any:
        pairs = zip(parts, values, strict=True)
        return sum(along_axes([each**power for each in part], f) for part, f in pairs)

    diagonal = divergence(weights, power=2)
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)

    def change(scaled: Array) -> Array:
        p = scale * scaled.reshape(scale.shape)
        return weights * [along_axes([each.T for each in part], p) for part in parts]

    problem = LinearOperator(
        (scale.size, scale.size), lambda x: (scale * divergence(change(x))).ravel(), dtype=float
    )
    given = (scale * divergence(fluxes)).ravel()
    return change(cg(problem, given, rtol=1e-4, maxiter=ITERATIONS)[0])


def _exactly(
    fluxes: Array, parts: list[list[Array]], r: Array, across: list[Array], wedge: float
) -> Array:
    from scipy.linalg import eigh

    along_r, along_theta, _ = zip(*parts, strict=True)
    grams = [each * weight @ each.T for each, weight in zip(along_theta, across, strict=True)]
    rates, shapes = eigh(*(each * r @ each.T for each in along_r[:2]))

    def correction(wave: Any, along_phi: list[complex]) -> Any:
        first, second, third = (
            abs(f) ** 2 * gram for f, gram in zip(along_phi, grams, strict=True)
        )
        total = first + second + third
        shares, modes = eigh(first, total + SLACK * np.diag(total.diagonal()))
        terms = list(zip(along_r, along_theta, along_phi, across, strict=True))
        for _ in range(PASSES):
            divergence = sum(c * a @ f @ b.T for f, (a, b, c, _) in zip(wave, terms, strict=True))
            in_modes = shapes.T @ divergence @ modes / (np.outer(rates - 1, shares) + 1)
            p = shapes @ in_modes @ modes.T
            wave = wave - [np.outer(r, w) * (np.conj(c) * a.T @ p @ b) for a, b, c, w in terms]
        return wave

    cells, waves = fluxes.shape[-1], np.fft.rfft(fluxes)
    for order in range(waves.shape[-1]):
        turn = np.exp(2j * np.pi * order / cells)
        mean, slope = (turn + 1) / 2, (turn - 1) * cells / wedge
        waves[..., order] = correction(waves[..., order], [mean, mean, slope])
    return np.fft.irfft(waves, cells)
