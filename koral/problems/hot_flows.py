"""A hot, thin torus of two temperatures, such as feeds M87*, after Ryan et al. (2017)."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koral import _checks
from koral.output import Output
from koral.problems.radiative_torus import DEFAULT_SCHEME, torus
from koral.settings.composition import HYDROGEN, Composition
from koral.settings.dynamo import Dynamo
from koral.settings.electrons import Electrons
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.settings.units import Units
from koral.settings.variables import FIELD, THERMAL
from koral.simulation import Simulation
from koral.state import State
from koral.state.inputs import write_entropy

RATE_OVER_PEAK = 5.0  # what this torus accretes, over its peak density, in code units
ELECTRON_FRACTION = 0.01
FAINT = 1e-12  # the first light, over the peak density
HOT_ELECTRONS = Electrons(heating="howes", coulomb=True)
HOT_RADIATION = Radiation(opacity="hot", emission_cut=1.0)
SHAPE_OF_TORUS: dict[str, Any] = {
    "inner_edge": 10, "break_radii": (42, 1000), "keplerian_fraction": 0.708, "beta": 30,
    "loops": 5, "hslope": 0.5, "outer_radius": 1000,
}  # fmt: skip


@_checks.spell_checked
def hot_flow(
    accretion_rate: float = 1e-7,
    spin: float = 0.5,
    mass: float = 1e8,
    shape: Sequence[int] = (80, 56),
    *,
    composition: Composition = HYDROGEN,
    electrons: Electrons = HOT_ELECTRONS,
    radiation: Radiation = HOT_RADIATION,
    scheme: Scheme | None = None,
    output: Output | None = None,
    threads: int | None = None,
) -> Simulation:
    """A ready Simulation, with small loops of field, which in 2D a dynamo keeps turbulent.

    accretion_rate: aimed at, in units of `Units.eddington_rate`. It only scales the density, so
        the run's own rate differs by a factor of up to a few.
    mass: of the black hole, in solar masses.
    shape: cells in (r, theta) or (r, theta, phi).
    """
    parameters = {"accretion_rate": accretion_rate, "spin": spin, "mass": mass, "shape": shape}
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    rate = _checks.number("accretion_rate", accretion_rate, above=0) * units.eddington_rate
    peak = rate / RATE_OVER_PEAK

    with warnings.catch_warnings():  # it is meant to
        warnings.filterwarnings("ignore", "The torus fills the grid")
        model = torus(spin, shape=shape, radiative=False, threads=1, **SHAPE_OF_TORUS)
    gas, floors = model.state, model._settings.floors
    factor = peak / float(gas.density.max())
    state = State(
        gas.grid, gamma=gas.gamma, units=units, density=peak, pressure=peak,
        radiation_energy=FAINT * peak, electron_fraction=ELECTRON_FRACTION,
    )  # fmt: skip
    # Without radiation the torus is the same at any density.
    ghosts = gas._piece.ghosts
    cells, given = (each._piece.layout.view(each._storage, ghosts) for each in (state, gas))
    cells[: len(given)] = given
    cells[THERMAL] *= factor
    cells[FIELD] *= np.sqrt(factor)
    write_entropy(cells, gas.gamma)
    return Simulation(
        state,
        boundaries=model._settings.boundaries,
        radiation=radiation,
        electrons=electrons,
        floors=replace(
            floors, density=factor * floors.density, radiation_energy=1e-4 * FAINT * peak
        ),
        dynamo=Dynamo() if len(gas.grid.shape) == 2 else None,
        scheme=scheme or DEFAULT_SCHEME,
        output=output,
        threads=threads,
        parameters={"problem": "hot_flow", **parameters},
    )
