"""A hot, thin torus of two temperatures, such as feeds M87*, after Ryan et al. (2017)."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koral import _checks
from koral.composition import HYDROGEN, Composition
from koral.problems.radiative_torus import DEFAULT_SCHEME, torus
from koral.settings.choices import Fields
from koral.settings.dynamo import Dynamo
from koral.settings.electrons import Electrons
from koral.settings.radiation import Radiation
from koral.settings.variables import FIELD, THERMAL
from koral.setups import DISC_OUTPUT, ready, simulation_of
from koral.simulation import Simulation
from koral.state import State
from koral.state.inputs import write_entropy
from koral.units import Units

RATE_OVER_PEAK = 5.0  # what this torus accretes, over its peak density, in code units
ELECTRON_FRACTION = 0.01
FAINT = 1e-12  # the first radiation energy, over the peak density
HOT_ELECTRONS = Electrons(heating="howes", coulomb=True)
HOT_RADIATION = Radiation(opacity="hot", emission_cut=1.0)
SHAPE_OF_TORUS: dict[str, Any] = {
    "inner_edge": 10, "break_radii": (42, 1000), "keplerian_fraction": 0.708, "beta": 30,
    "loops": 5, "hslope": 0.5, "outer_radius": 1000,
}  # fmt: skip


@ready(until=3000, output=DISC_OUTPUT)
def hot_flow(
    accretion_rate: float = 1e-7,
    spin: float = 0.5,
    mass: float = 1e8,
    shape: Sequence[int] = (80, 56),
    *,
    composition: Composition | Fields = HYDROGEN,
    **options: Any,
) -> Simulation:
    """A two-temperature hot accretion flow (RIAF), which in 2D a dynamo keeps turbulent.

    accretion_rate: the rate that is aimed at, in units of the Eddington rate. It only scales the
        density, so the run's own rate differs by a factor of up to a few.
    spin: the black hole's spin, between -1 and 1.
    mass: the black hole's mass, in solar masses.
    shape: cells in (r, theta) or (r, theta, phi).
    composition: the gas's composition; by default hydrogen.

    `options` go to Simulation. Its own are Electrons(heating="howes", coulomb=True) and
    Radiation(opacity="hot", emission_cut=1).
    """
    parameters = {"accretion_rate": accretion_rate, "spin": spin, "mass": mass, "shape": shape}
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    rate = _checks.number("accretion_rate", accretion_rate, above=0) * units.eddington_rate
    peak = rate / RATE_OVER_PEAK

    with warnings.catch_warnings():  # it is meant to
        warnings.filterwarnings("ignore", "The torus fills the grid")
        model = torus(spin, shape=shape, radiative=False, threads=1, **SHAPE_OF_TORUS)
    gas, floors = model.state, model.floors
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
    return simulation_of(
        state,
        options,
        boundaries=model.boundaries,
        radiation=HOT_RADIATION,
        electrons=HOT_ELECTRONS,
        floors=replace(
            floors, density=factor * floors.density, radiation_energy=1e-4 * FAINT * peak
        ),
        dynamo=Dynamo() if len(gas.grid.shape) == 2 else None,
        scheme=DEFAULT_SCHEME,
        parameters={"problem": "hot_flow", **parameters},
    )
