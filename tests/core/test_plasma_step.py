"""The implicit step with processes and electrons, cell by cell."""

import numpy as np
import pytest
import table_files
from helpers import UNLIMITED, directions, log_uniform, recover
from hypothesis import given, settings
from hypothesis import strategies as st

import koral
from koral import units as cgs
from koral._core.model import Variable
from koral.settings.variables import FIELD

pytestmark = pytest.mark.every_set

UNITS = koral.Units(mass=10, composition=koral.Composition())
seeds = st.integers(0, 2**32)
HOT, DISC = ((1e-14, 1e-4), (1e8, 1e12)), ((1e-12, 1e-2), (3e3, 1e9))  # g/cm^3 and kelvin
CASES = {
    "free-free": (DISC, {"opacity": koral.FreeFree()}),
    "solar": (DISC, {"opacity": "solar", "comptonisation": "blackbody"}),
    "table": (DISC, {"opacity": "table"}),
    "table with photons": (DISC, {"opacity": "table", "comptonisation": "photon_conserving"}),
    "synchrotron": (HOT, {"opacity": koral.Synchrotron(self_absorption=False)}),
    "hot": (HOT, {"opacity": "hot"}),
    "grey": (
        DISC,
        {"absorption": koral.Kramers(), "scattering": koral.Thomson(), "emission_cut": 1},
    ),
}
ELECTRONS = {
    "one temperature": False,
    "apart": koral.Electrons(),
    "colliding": koral.Electrons(coulomb=True),
}


@pytest.fixture(scope="module")
def radiations(tmp_path_factory):
    table = koral.OpacityTable.read(table_files.bumpy_table(tmp_path_factory.mktemp("table")))
    return {
        name: koral.Radiation(**options | ({"opacity": table} if "table" in name else {}))
        for name, (_, options) in CASES.items()
    }


def random_plasma(seed, case, radiation, electrons, cells=256, tolerance=1e-12, spread=1e4):
    random, (densities, kelvins) = np.random.default_rng(seed), CASES[case][0]
    density = UNITS.from_cgs(log_uniform(random, *densities, cells), "density")
    pressure = density * log_uniform(random, *kelvins, cells) / UNITS.kelvin
    energy = pressure * log_uniform(random, 1 / spread, spread, cells)
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, cells)),
        gamma=5 / 3,
        units=UNITS,
        density=density,
        pressure=pressure,
        velocity=log_uniform(random, 1e-4, 1, cells) * directions(random, cells),
        radiation_energy=energy,
        radiation_flux=energy * random.uniform(0, 0.9, cells) * directions(random, cells),
        electron_fraction=log_uniform(random, 3e-3, 0.9, cells),
    )
    field = np.sqrt(pressure * log_uniform(random, 1e-4, 10, cells))
    state._cells[FIELD] = field * directions(random, cells)
    options = {"radiation": radiation, "electrons": electrons, "floors": UNLIMITED}
    options["scheme"] = koral.Scheme(implicit_tolerance=tolerance)
    state = koral.Simulation(state, **options).state
    if state._variables.photons:
        colours = (1e-3, 10) if case == "hot" else (1, 10)
        state._cells[Variable.PHOTONS] /= log_uniform(random, *colours, cells)
    return koral.Simulation(state, **options)


def totals(state):
    return (state.gas_stress + state.radiation_stress)[0]


@pytest.mark.parametrize("electrons", ELECTRONS)
@pytest.mark.parametrize("case", CASES)
@settings(max_examples=4)
@given(seeds, st.sampled_from([1e-2, 1.0]))
def test_no_solve_fails_and_each_conserves(case, electrons, radiations, seed, dt):
    sim = random_plasma(seed, case, radiations[case], ELECTRONS[electrons])
    before = sim.state
    assert recover(sim, dt) == 0
    assert sim.counters["implicit_failures"] == 0
    assert np.isfinite(sim.state._cells).all()
    error = np.abs(totals(sim.state) - totals(before))
    assert (error < 1e-12 * np.abs(totals(before)[0])).all()


def heating(state, radiation):
    """The sum of the four-force's terms in the gas's frame, and the size of the largest."""
    kelvin = state.electron_temperature
    colour = state.radiation_temperature
    gauss = UNITS.to_cgs(np.sqrt(state.b_squared), "magnetic_field")
    means = radiation.means(UNITS, UNITS.to_cgs(state.density, "density"), kelvin, colour, gauss)
    theta, light = cgs.BOLTZMANN_CONSTANT * np.array([kelvin, colour]) / cgs.ELECTRON_MASS
    theta, light = theta / cgs.SPEED_OF_LIGHT**2, light / cgs.SPEED_OF_LIGHT**2
    f = (1 + 3.683 * theta + 4 * theta**2) / (1 + theta)
    compton = 4 * means.scattering * state.radiation_energy * f / (1 + 24 * light * f)
    compton *= radiation.comptonisation is not None
    terms = np.array([
        means.absorption * state.radiation_energy,
        -means.emission * UNITS.radiation_constant * (kelvin / UNITS.kelvin) ** 4,
        compton * light, -compton * theta,
    ])  # fmt: skip
    terms = UNITS.from_cgs(terms, "opacity") * state.density
    return terms.sum(axis=0), np.abs(terms).max(axis=0)


@pytest.mark.parametrize("electrons", ELECTRONS)
@pytest.mark.parametrize("case", ["free-free", "solar", "table with photons", "hot"])
def test_the_step_solves_the_energy_equation(case, electrons, radiations):
    sim = random_plasma(5, case, radiations[case], ELECTRONS[electrons], spread=1e2)
    before = sim.state
    recover(sim, 0.1)
    after = sim.state
    gained = ((after.gas_stress - before.gas_stress)[0] * -after.four_velocity).sum(axis=0)
    rate, size = heating(after, radiations[case])
    error = np.abs(gained - 0.1 * rate) / (0.1 * size + 1e-8 * before.density)
    as_tabulated = after.electron_temperature > 0.5 * after._blackbody_temperature()
    assert np.quantile(error[as_tabulated], 0.95) < 1e-3  # b^2 is that of the start


@pytest.mark.parametrize("electrons", ELECTRONS)
@pytest.mark.parametrize("case", ["free-free", "solar", "synchrotron", "hot"])
def test_newton_doubles_its_digits(case, electrons, radiations):
    """A wrong slope of any process would cost an iteration for every digit or two."""

    def iterations(tolerance):
        sim = random_plasma(1, case, radiations[case], ELECTRONS[electrons], 1024, tolerance, 10)
        recover(sim, 0.1)
        counters = sim.counters
        return counters["implicit_gas_iterations"] / counters["implicit_gas"]

    assert 0.1 < iterations(1e-16) - iterations(1e-8) < 1.1


def test_gas_on_the_falling_side_of_the_cooling_curve_needs_no_bracketing():
    kelvins, units = np.geomspace(2e5, 3e7, 64), koral.Units(1e8, composition=koral.Composition())
    density = units.from_cgs(1e-12, "density")
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 64)), gamma=5 / 3, units=units, density=density,
        pressure=density * kelvins / units.kelvin,
        radiation_energy=units.radiation_constant * (1e5 / units.kelvin) ** 4,
    )  # fmt: skip
    sim = koral.Simulation(state, radiation=koral.Radiation(opacity="solar"))
    recover(sim, 1.0)
    assert sim.counters["implicit_gas"] == 64
    assert sim.state.temperature == pytest.approx(1e5, rel=0.05)
