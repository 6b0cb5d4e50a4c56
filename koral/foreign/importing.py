"""Brings another code's dump onto one of our grids."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError, warn
from koral.foreign import dumps
from koral.foreign.dumps.dump import PRIMITIVES, Dump, DumpElectrons
from koral.grid.grid import Grid, checked_wedge
from koral.grid.points import Frame
from koral.grid.spacetimes import Kerr
from koral.output.records import to_record
from koral.parallel import world
from koral.problems.torus_equilibrium import disc_cells
from koral.settings.electrons import PRESCRIPTIONS, Electrons
from koral.settings.floors import Floors
from koral.simulation.choosing import default_settings
from koral.state.fields import lorentz_factor
from koral.state.projection import with_net_flux, without_divergence
from koral.state.state import Origin, State

FAINT = 1e-3
STEP = 1e-20  # complex, for derivatives
VECTORS = range(2, len(PRIMITIVES))


class Imported(NamedTuple):
    """The state, and the relative changes of the mass outside the horizon and of the flux on it.

    A flux below 1e-3 of the most through any sphere is compared with that much.
    """

    state: State
    mass_change: float
    horizon_flux_change: float

    def __repr__(self) -> str:
        return (
            f"At t = {self.state.time:g} the mass changed by {self.mass_change:+.2%} and the "
            f"horizon flux by {self.horizon_flux_change:+.2%}; div B is "
            f"{self.state.divergence():.1e}."
        )


class Cells(NamedTuple):
    """A flow on cells in (r, theta, phi), with Kerr-Schild components."""

    values: Array  # in the order of PRIMITIVES, and then any u_e
    faces: Array  # in r
    theta: Array
    solid: Array  # d theta d phi

    @property
    def r(self) -> Array:
        """Of the centres."""
        return np.sqrt(self.faces[1:] * self.faces[:-1])[:, None, None]

    def areas(self, hole: Kerr) -> Array:
        """sqrt(-g) d theta d phi"""
        return Frame.of(hole.metric(self.r, self.theta)).sqrtg * self.solid

    def totals(self, hole: Kerr) -> Array:
        """The mass outside the horizon, the magnetic flux on it, and the most on any sphere."""
        frame, areas = Frame.of(hole.metric(self.r, self.theta)), self.areas(hole)
        u_t = lorentz_factor(frame.to_frame(self.values[2:5])) / frame.lapse
        outside = np.diff(np.log(np.maximum(self.faces, hole.horizon)))
        mass = (self.values[0] * u_t * areas * self.r).sum(axis=(1, 2)) @ outside
        fluxes = np.abs(self.values[5] * areas).sum(axis=(1, 2))
        return np.array([mass, np.interp(hole.horizon, self.r.ravel(), fluxes), fluxes.max()])


@_checks.spell_checked
def read_dump(
    path: str | os.PathLike[str],
    shape: Sequence[int] | None = None,
    *,
    hslope: float | None = None,
    electrons: bool | str = False,
    ignore: Sequence[str] = (),
) -> Imported:
    """Read a dump of iharm3d or KHARMA, in MKS or FMKS, as a State without radiation or units.

    shape: the cells in r, theta and, for a 3D dump, phi; by default the dump's.
    hslope: as for `Grid.kerr`; by default the dump's.
    electrons: keep the dump's electrons, for a gas of two temperatures. If it has several models of
        their heating, name one, such as "kawazura".
    ignore: the names of coordinate parameters that koral does not know, and that change nothing.

    The grid has the dump's edges. Gas and field are interpolated, and the field is then changed as
    little as takes its divergence to round-off. Other variables are left out. The state brings
    along a floor on the density, as r^-1.5, which just touches its thinnest gas.
    """
    cells = None if shape is None else disc_cells(shape)
    if not (isinstance(electrons, str) and electrons):
        electrons = _checks.flag("electrons", electrons)
    if isinstance(ignore, str):
        raise ArgumentTypeError(f"ignore must be a list, such as [{ignore!r}].")
    dump = dumps.read(_checks.path("path", path), electrons, list(ignore))
    grid, hole, old = _grid(dump, cells, hslope), Kerr(dump.spin), _in_kerr_schild(dump)
    points, polar = grid.points(), grid.axes[1]
    solid = polar.map.stretch(polar.code_centres()) * polar.spacing * np.ones(polar.cells)
    values = _interpolated(dump, old, grid)
    new = Cells(
        values, grid.faces("r"), points.position[1].reshape(-1, 1),
        solid[:, None] * grid.wedge / values.shape[-1],
    )  # fmt: skip
    _keep_net_flux(old, new, hole)

    fields = values.reshape(-1, *grid.shape)
    field = points.to_user(without_divergence(grid, points.to_code(fields[5:8])))
    values[5:8] = field.reshape(values[5:8].shape)
    electron_physics = None if dump.electrons is None else _electron_physics(dump.electrons)
    state = State(
        grid, gamma=dump.gamma, density=fields[0], pressure=(dump.gamma - 1) * fields[1],
        velocity=fields[2:5], magnetic_field=field, time=dump.time,
        electron_fraction=fields[-1] / fields[1] if electron_physics else None,
    )  # fmt: skip
    if electron_physics:
        state._variables = replace(state._variables, electron_gamma=electron_physics.gamma)
    floors = Floors(density=float((values[0] * new.r**1.5).min()), density_slope=-1.5)
    settings = replace(default_settings(state), floors=floors, electrons=electron_physics)
    state._origin = Origin(to_record(settings), False, settings)
    (mass, flux, most), after = old.totals(hole).tolist(), new.totals(hole).tolist()
    return Imported(state, after[0] / mass - 1, (after[1] - flux) / (max(flux, FAINT * most) or 1))


def _electron_physics(own: DumpElectrons) -> Electrons:
    if not isinstance(own.heating, str) or own.heating in PRESCRIPTIONS:
        return Electrons(own.heating, gamma=own.gamma)
    if world().is_root:
        warn(
            f"The dump's electrons keep their temperature, but their heating, {own.heating!r}, is "
            f"none of koral's. A run will give them {Electrons().heating:.0%} of the dissipation, "
            "unless it gets electrons=koral.Electrons(heating=...)."
        )
    return Electrons(gamma=own.gamma)


def _electron_energy(dump: Dump, own: DumpElectrons) -> Array:
    """u_e, within the shares of u that a run allows."""
    (density, energy), least = dump.primitives[:2], Electrons().least_fraction
    given = own.entropy * density**own.gamma / (own.gamma - 1)
    allowed = given.clip(least * energy, (1 - least) * energy)
    if (moved := np.count_nonzero(allowed != given)) and world().is_root:
        warn(
            f"In {moved:,} of the dump's {given.size:,} cells the electrons or the ions have less "
            f"than {least:g} of the gas's internal energy. They get that much."
        )
    return allowed


def _radial_faces(dump: Dump) -> Array:
    return np.exp(dump.starts[0] + dump.spacings[0] * np.arange(dump.primitives.shape[1] + 1))


def _grid(dump: Dump, cells: Sequence[int] | None, hslope: float | None) -> Grid:
    own = dump.primitives.shape[1:]
    own = own if own[2] > 1 else own[:2]
    if len(cells := cells or own) != len(own) or min(cells[:2]) < 4:
        raise ArgumentError(
            f"shape must have {len(own)} numbers, as the dump's {own} has, and 4 cells or more in "
            "r and theta. `koral regrid` takes a run from 2D to 3D."
        )
    phi = None
    if len(own) == 3:
        phi = (dump.starts[2], dump.starts[2] + checked_wedge(dump.spacings[2] * own[2]), cells[2])
    inner, outer = _radial_faces(dump)[[0, -1]]
    return Grid.kerr(
        dump.spin, r=(inner, outer, cells[0]), theta=(0, math.pi, cells[1]), phi=phi,
        hslope=dump.hslope if hslope is None else hslope,
    )  # fmt: skip


def _in_kerr_schild(dump: Dump) -> Cells:
    x1, x2 = dump.centres(0)[:, None, None], dump.centres(1)[:, None]
    by_x1, by_x2 = (
        dump.theta(*at).imag / STEP for at in ((x1 + STEP * 1j, x2), (x1, x2 + STEP * 1j))
    )
    further = [] if dump.electrons is None else [_electron_energy(dump, dump.electrons)]
    values = np.array([*dump.primitives, *further])
    for radial, polar in (values[2:4], values[5:7]):
        polar[...] = by_x1 * radial + by_x2 * polar
        radial *= np.exp(x1)
    around = dump.spacings[2] if values.shape[-1] > 1 else math.tau
    return Cells(values, _radial_faces(dump), dump.theta(x1, x2), by_x2 * dump.spacings[1] * around)


def _interpolated(dump: Dump, old: Cells, grid: Grid) -> Array:
    """Linearly, first along theta within each of the dump's shells."""
    theta = grid.points().position[1].ravel()
    shells = [
        _along(old.values[:, shell], own, theta) for shell, own in enumerate(old.theta[..., 0])
    ]
    values = _along(np.stack(shells, axis=1), dump.centres(0), grid.axes[0].code_centres())
    if len(grid.shape) == 2:
        return values
    ring, places = np.arange(-1, values.shape[-1] + 1), np.arange(grid.shape[2]) + 0.5
    values = np.moveaxis(values.take(ring, axis=-1, mode="wrap"), -1, 1)
    values = _along(values, (ring + 0.5) / (len(ring) - 2), places / len(places))
    return np.moveaxis(values, 1, -1).copy()


def _along(values: Array, nodes: Array, places: Array) -> Array:
    """The second axis. Beyond its ends vectors go on straight, and positive scalars stay level."""
    lower = (np.searchsorted(nodes, places) - 1).clip(0, len(nodes) - 2)
    share = (places - nodes[lower]) / np.diff(nodes)[lower]
    shares = np.array(
        [share if slot in VECTORS else share.clip(0, 1) for slot in range(len(values))]
    )
    shares = shares.reshape(*shares.shape, *[1] * (values.ndim - 2))
    return (1 - shares) * values[:, lower] + shares * values[:, lower + 1]


def _keep_net_flux(old: Cells, new: Cells, hole: Kerr) -> None:
    """Interpolation leaves some through each sphere, which would become a monopole."""
    net = np.median((old.values[5] * old.areas(hole)).sum(axis=(1, 2)))
    areas = new.areas(hole)
    new.values[5] = with_net_flux(new.values[5] * areas, float(net)) / areas
