"""Profiles are the fluxes that the scheme moved, and every shell's budget closes."""

import shutil

import numpy as np
import pytest
from helpers import VERSION_1, small_torus, streams_across_seams

import koral
from koral.analysis import Accretion, Disc
from koral.output.escape import luminosity_radius

QUANTITIES = ("mass", "energy", "angular_momentum")


def open_sides(output):
    grid = koral.Grid.kerr(0.5, r=(1.5, 20, 24), theta=(1, 2, 8))
    state = koral.State(grid, gamma=4 / 3, density=1, pressure=0.1, velocity=(0, 0.05, 0.02))
    return koral.Simulation(state, boundaries={"theta": "outflow"}, output=output)


FLOWS = {
    "bands": lambda output: small_torus(floors={"hottest": 1e-3}, output=output),
    "no radiation": lambda output: small_torus(radiative=False, hemisphere=True, output=output),
    "wedge": lambda output: koral.problems.disc(shape=(24, 12, 4), output=output),
    "the paper's methods": lambda output: small_torus(
        polar_gap=0.005, floors={"mass_frame": "zamo"}, output=output,
        scheme={"integrator": "midpoint", "courant": 0.6, "flux_limiting": False},
    ),
    "loans": lambda output: streams_across_seams(5, output=output),
    "open sides": open_sides,
}  # fmt: skip
MUST_HAVE = {"the paper's methods": "axis", "open sides": "sides", "bands": "floors"}


@pytest.mark.filterwarnings("ignore:theta covers")
@pytest.mark.parametrize("name", FLOWS)
def test_every_shell_s_budget_closes(name, tmp_path):
    sim = FLOWS[name](koral.Output(tmp_path, snapshot_every=2))
    sim.run(6, progress=False)
    assert name != "loans" or sim.counters["seam_loans"]
    disc = Disc(koral.open_run(tmp_path).average(2, 6))
    for quantity in QUANTITIES[: 2 if name == "loans" else 3]:
        budget = disc.budget(quantity)
        content = np.abs(sim._shell_sums()["content"][QUANTITIES.index(quantity)])
        scale = content + np.abs(budget.flux[1:]) + np.abs(budget.flux[:-1])
        assert np.abs(budget.growth).max() > 0
        assert (np.abs(budget.residual) < 1e-12 * scale.max()).all()
        assert np.abs(budget.residual[:8]).max() < 1e-11 * scale[:9].max()
        assert getattr(budget, MUST_HAVE.get(name, "flux")).any()


@pytest.fixture(scope="module")
def torus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("torus")
    output = koral.Output(folder, snapshot_every=4, history_every=2)
    small_torus(shape=(24, 12, 2), wedge=np.pi, output=output).run(12, progress=False)
    return koral.open_run(folder)


@pytest.mark.filterwarnings("ignore:The disc does not accrete yet")
def test_the_profiles_are_what_the_snapshots_gained_and_the_history_counted(torus):
    disc, accretion = Disc(torus.average(4, 12)), Accretion(torus, 4, 12)
    assert (disc.fluxes_from, "faces" in repr(disc)) == ("faces", True)
    assert disc.accretion_rate == pytest.approx(accretion.mean_rate, rel=1e-12, abs=0)
    before, after = (
        2 * (state.density * state.four_velocity[0] * state.grid.volume).sum(axis=(1, 2))
        for state in (torus.snapshots[1], torus.snapshots[3])
    )
    budget = disc.budget("mass")
    assert budget.growth == pytest.approx((after - before) / 8, rel=1e-6, abs=1e-12 * after.max())
    at_centres = -(budget.flux[1:] + budget.flux[:-1]) / 2
    assert disc.mass_flux.net == pytest.approx(at_centres, rel=1e-12, abs=0)
    assert (disc.mass_flux.outflow >= 0).all()
    assert (disc.mass_flux.inflow >= 0).all()
    total = disc.efficiency.net * disc.accretion_rate
    assert disc.power.total == pytest.approx(total, rel=1e-9, abs=0)


def test_the_history_s_angular_momentum_closes(torus):
    h = torus.history
    added = sum(h[f"{cause}_angular_momentum"] for cause in ("floor", "fallback", "axis"))
    left = h["accreted_angular_momentum"] + h["escaped_angular_momentum"]
    total = h["angular_momentum"] + left - added
    assert abs(total / total[0] - 1).max() < 1e-13 < abs(left[-1] / total[0])


def test_the_history_s_luminosity_is_that_of_each_snapshot(tmp_path):
    sim = koral.problems.disc(shape=(32, 12, 3), output=koral.Output(tmp_path, snapshot_every=2))
    sim.run(2, progress=False)
    disc = Disc(sim.state, sim.radiation, units="eddington")
    expected = np.interp(luminosity_radius(sim.grid), disc.r, disc.luminosity.escaping)
    assert expected
    curve = Accretion(tmp_path, units="eddington").luminosity
    assert curve[-1] == pytest.approx(expected, rel=1e-9, abs=0)


def test_older_averages_say_that_they_are_from_centres_and_gain_faces_at_a_resume(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    old = Disc(koral.open_run(folder).average())
    assert (old.fluxes_from, "centres" in repr(old)) == ("centres", True)
    with pytest.raises(ValueError, match="older averages lack"):
        old.budget("mass")
    with pytest.raises(ValueError, match="too old"):
        _ = old.alpha
    assert "cell centres" in str(koral.analysis.table(folder, start=0))
    koral.Simulation.resume(folder).run(4, progress=False)
    run = koral.open_run(folder)
    assert Disc(run.average(0, 4)).fluxes_from == "centres"
    budget = Disc(run.average(2, 4)).budget("energy")
    assert np.abs(budget.residual).max() < 1e-10 * np.abs(budget.flux).max()
