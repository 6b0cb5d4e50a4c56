"""A run whose grid does not hold its physics says so, and stays sound."""

import json
import warnings

import h5py
import numpy as np
import pytest
from helpers import small_torus

import koral
from koral.grid import Grid
from koral.output.cautions import cautions_of
from koral.output.census import Census
from koral.simulation.lookout import Lookout

pytestmark = pytest.mark.filterwarnings("error::koral.UnresolvedRunWarning")
FINE = Grid.kerr(0, r=(1.5, 100, 100), theta=(0, np.pi, 8))
GOOD = Census(10, None, 700, 0, 1, 0, None)


def test_a_coarse_torus_lacks_all_three_and_each_has_its_remedy():
    coarse = small_torus(shape=(32, 24))
    assert set(coarse.verdict.cautions) == {"mri", "photosphere", "horizon"}
    assert (coarse.verdict.sound, coarse.verdict.resolved) == (True, False)
    assert "not resolved" in repr(coarse.verdict)
    stronger = small_torus(shape=(32, 24), beta=0.1, inner_radius=0.45)
    assert set(stronger.verdict.cautions) == {"photosphere"}


def test_the_census_has_the_quality_factor_and_the_luminosity_of_the_analysis():
    sim = koral.problems.disc(resolution=0.3)
    state, census = sim.state, sim._watch._census(0)
    disc, r = koral.analysis.Disc(state, sim.radiation), sim.grid.r
    mass = state.density * state.four_velocity[0] * sim.grid.volume * (r > 2.33) * (r < 40)
    quality = np.nan_to_num(disc.q_theta, nan=0).clip(max=100)
    assert census.q_theta == pytest.approx(np.average(quality, weights=mass), rel=0.01)

    light = 1e-22 / r**2
    shining = state.replace(radiation_energy=light, radiation_flux=(0.5 * light, 0 * r, 0 * r))
    found = koral.Simulation(shining)._watch._census(0).luminosity
    escaping = koral.analysis.Disc(shining, sim.radiation).luminosity.escaping
    assert found == pytest.approx(np.interp(100, disc.r, escaping), rel=1e-5, abs=0)


def test_gas_without_a_field_has_no_mri_to_resolve():
    assert koral.problems.fishbone_moncrief((24, 12)).verdict.cautions.keys() == {"horizon"}


def test_q_phi_counts_once_the_field_has_had_time_to_wind_up():
    censuses = [GOOD._replace(q_phi=2)]
    assert not cautions_of(FINE, censuses, has_grown=False)
    assert "Q_phi is 2" in cautions_of(FINE, censuses, has_grown=True)["mri"]


def test_it_is_told_once_when_the_disc_accretes_or_should_and_stays_current():
    poor = [GOOD._replace(q_theta=2)]
    for time, accretes in ((500, True), (1400, False)):
        lookout = Lookout(FINE, start=0)
        lookout.see(250, poor, False)
        assert (list(lookout.cautions), lookout.untold()) == (["mri"], [])
        lookout.see(time, poor, accretes)
        (warning,) = lookout.untold()
        assert str(warning).startswith("The run is not resolved. The grid does not resolve the mag")
        lookout.see(2000, [GOOD._replace(opaque_edge=0.5)], accretes)
        assert (list(lookout.cautions), lookout.untold()) == (["photosphere"], [])


@pytest.mark.slow
def test_a_disc_in_which_the_mri_cannot_grow_warns_once_also_across_a_resume(tmp_path):
    sim = small_torus(shape=(24, 16), loops=5, output=koral.Output(tmp_path))
    with pytest.warns(koral.UnresolvedRunWarning, match="Q_theta") as told:
        sim.run(2000, progress=False)
    assert sum("not resolved" in str(each.message) for each in told) == 1
    koral.Simulation.resume(tmp_path).run(2300, progress=False)


@pytest.mark.usefixtures("one_picture")
def test_the_report_opens_with_it_also_for_a_run_from_before(tmp_path, command):
    sim = small_torus(shape=(24, 12), output=koral.Output(tmp_path, snapshot_every=2))
    sim.run(4)
    assert koral.open_run(tmp_path).verdict == sim.verdict
    printed = command("report", tmp_path)[1]
    assert printed.startswith("The run is sound, but it is not resolved.\n- The grid does not")
    page = (tmp_path / "report" / "report.html").read_text()
    assert page.index("photosphere:") < page.index("<table>")
    (numbers,) = json.loads((tmp_path / "report" / "numbers.json").read_text())["runs"]
    assert numbers["resolution"] == {"resolved": False, "cautions": sim.verdict.cautions}

    with h5py.File(tmp_path / "history.h5", "r+") as file:
        del file.attrs["cautions"]
    assert koral.open_run(tmp_path).verdict.cautions.keys() == sim.verdict.cautions.keys()


@pytest.mark.parametrize("comptonisation", [None, "blackbody"])
def test_opaque_gas_that_cannot_shed_its_heat_is_told(comptonisation):
    units, grid = koral.Units(mass=10), Grid.cartesian(x=(-8, 8, 16))
    rho, heat = units.from_cgs(2e-5, "density"), 1e7 / units.kelvin
    state = koral.State(
        grid, gamma=5 / 3, units=units, density=rho, pressure=rho * heat,
        velocity=(-0.15 * np.sign(grid.x), 0, 0),
        radiation_energy=units.radiation_constant * heat**4,
    )  # fmt: skip
    radiation = koral.Radiation(
        absorption=koral.Kramers(), scattering=koral.Thomson(), comptonisation=comptonisation
    )
    sim = koral.Simulation(state, boundaries="outflow", radiation=radiation)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        sim.run(20)
        sim.run(30)
    assert ["lacks Comptonisation" in str(each.message) for each in told] == [True] * (
        not comptonisation
    )
    assert sim.verdict.sound
    assert sim.verdict.resolved
