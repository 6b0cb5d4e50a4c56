"""A run says when its gas is not its table's: of another composition, hotter or denser."""

import warnings

import numpy as np
import pytest
from helpers import small_torus

import koral

pytestmark = pytest.mark.filterwarnings("error::koral.UnsoundRunWarning")

UNITS = koral.Units(mass=1e8, composition=koral.Composition())


def table_up_to(hottest, planck_up_to=None):
    def part(end):
        rho, kelvin = np.logspace(-14, 0, 8), np.geomspace(1e3, end, 12)
        emission = koral.FreeFree().planck(rho[:, None], kelvin)
        return koral.OpacityTable.from_arrays(
            rho, kelvin, 0.34 + emission / 40, emission, hydrogen=0.7, metals=0.02
        )

    return part(hottest).with_planck(part(planck_up_to or hottest))


COOL, HOT = table_up_to(1e5), table_up_to(5e8)


def box(table, kelvin, density=1e-9, light=None, **options):
    density, heat = UNITS.from_cgs(np.array(density), "density"), np.divide(kelvin, UNITS.kelvin)
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 4)), gamma=5 / 3, units=UNITS, density=density,
        pressure=density * heat,
        radiation_energy=UNITS.radiation_constant * ((light or np.min(kelvin)) / UNITS.kelvin) ** 4,
        electron_fraction=options.pop("electron_fraction", None),
    )  # fmt: skip
    return koral.Simulation(state, radiation=koral.Radiation(opacity=table), **options)


def test_another_composition_is_told_once_and_not_on_a_resume(tmp_path):
    poor = koral.Composition(0.7, 0.001)
    both = r"for X = 0\.7 and Z = 0\.02, but the gas has X = 0\.7 and Z = 0\.001"
    with pytest.warns(UserWarning, match=both) as said:
        small_torus(opacity=HOT, composition=poor, output=koral.Output(tmp_path)).run(steps=1)
    assert len(said) == 1
    koral.Simulation.resume(tmp_path).run(steps=1)
    radiation = koral.Radiation(opacity=HOT)
    with pytest.warns(UserWarning, match=both):
        radiation.means(koral.Units(composition=poor), 1e-8, 1e6)
    with pytest.warns(UserWarning, match=r"weight of 1 in place of 0\.617"):
        radiation.means(koral.Units(), 1e-8, 1e6)
    radiation.means(koral.Units(mean_molecular_weight=0.62), 1e-8, 1e6)


@pytest.mark.parametrize(
    ("table", "kelvin", "density", "words"),
    [
        (COOL, 1e6, 1e-9, "100% of the mass is hotter than the Rosseland"),
        (COOL, [5e4, 5e4, 5e4, 1e6], 1e-9, "25% of the mass is hotter"),
        (table_up_to(5e8, 1e5), 1e6, 1e-9, "hotter than the Planck.*with_planck"),
        (HOT, 1e10, 1e-9, "only free-free"),
        (HOT, 1e7, 10.0, "denser"),
    ],
)
def test_gas_beyond_a_table_is_told_before_the_run(table, kelvin, density, words):
    with pytest.warns(koral.UnsoundRunWarning, match=f"At the start.*{words}"):
        assert list(box(table, kelvin, density, light=1e5).verdict.findings) == ["opacity_table"]


def test_gas_that_gets_there_later_is_unsound_also_after_a_resume(tmp_path):
    sim = box(COOL, 5e4, light=3e5, output=koral.Output(tmp_path))
    assert sim.verdict.sound
    with pytest.warns(koral.UnsoundRunWarning, match="100% of the mass is hotter"):
        sim.run(steps=30)
    resumed, unbroken = koral.Simulation.resume(tmp_path), box(COOL, 5e4, light=3e5)
    with warnings.catch_warnings(action="ignore", category=koral.UnsoundRunWarning):
        resumed.run(steps=40)
        unbroken.run(steps=70)
    assert resumed.verdict == unbroken.verdict == koral.open_run(tmp_path).verdict
    assert not resumed.verdict.sound


def test_a_thin_hot_atmosphere_and_hot_ions_leave_a_run_sound():
    sim = small_torus(opacity=HOT)
    sim.run(steps=3)
    assert sim.state.temperature.max() > 1e10
    assert sim.verdict.sound
    assert box(HOT, [1e7, 1e10, 1e10, 1e10], [2e-9, 1e-9, 1e-9, 1e-9]).verdict.sound
    assert box(COOL, 1e6, light=2e4, electron_fraction=0.01).verdict.sound


def test_the_solar_fit_tells_of_gas_without_hydrogen():
    radiation = koral.Radiation(opacity="solar")
    with pytest.warns(UserWarning, match=r"fit for X = 0\.7, but the gas has X = 0 .*command"):
        radiation.means(koral.Units(composition=koral.Composition(0, 0.02)), 1e-8, 1e6)
    radiation.means(koral.Units(composition=koral.Composition(0.74, 0.001)), 1e-8, 1e6)
