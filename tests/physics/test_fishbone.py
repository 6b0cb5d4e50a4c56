"""The community's torus, upright and tilted."""

import json

import numpy as np
import pytest

import koral
from koral.analysis import Disc
from koral.problems import fishbone, fishbone_moncrief


@pytest.mark.parametrize(("spin", "edge", "centre"), [(0, 9, 16), (-0.9, 12, 20), (0.98, 5, 10)])
def test_other_spins_and_radii_give_a_steady_torus_that_fits_its_grid(spin, edge, centre):
    errors = []
    for cells in (48, 96):
        sim = fishbone_moncrief((cells, cells), spin=spin, inner_edge=edge, centre=centre)
        start = sim.state.density
        sim.run(10)
        errors.append(np.abs(sim.state.density - start)[start > 0.02].mean())
    assert sim.grid.r.flat[start.argmax()] == pytest.approx(centre, rel=0.03)
    assert sim.grid.r[start > 1e-4].min() == pytest.approx(edge, rel=0.06)
    assert start[-1].max() < 1e-5
    assert errors[0] / errors[1] > 2**1.8


def test_the_arrested_discs_field_reaches_further_out_and_holds_more_flux():
    lines = {}
    for field in ("sane", "mad"):
        state = fishbone_moncrief((96, 48), 100, inner_edge=20, centre=41, field=field).state
        assert 2 * state.pressure.max() / state.b_squared.max() == pytest.approx(100)
        lines[field] = koral.analysis.field_lines(state)[:, 24]
    assert lines["mad"].argmax() > lines["sane"].argmax() + 10
    assert lines["mad"].max() > 3 * lines["sane"].max()


@pytest.mark.parametrize("tilt", [0.3, np.pi / 2, 2.5])
def test_disc_measures_the_tilt_that_was_asked_for(tilt):
    state = fishbone_moncrief((48, 48, 64), 100, spin=0, inner_edge=9, centre=16, tilt=tilt).state
    disc = Disc(state)
    body = (disc.r > 11) & (disc.r < 28)
    assert disc.tilt[body] == pytest.approx(tilt, abs=0.01)
    assert disc.twist[body] == pytest.approx(0, abs=0.01)
    assert state.divergence() < 1e-13
    upright = fishbone_moncrief((48, 48), 100, spin=0, inner_edge=9, centre=16, perturbation=0.02)
    energies = [(each.b_squared * each.grid.volume).sum() for each in (state, upright.state)]
    assert energies[0] == pytest.approx(energies[1], rel=0.1)


def test_twist_is_the_phi_towards_which_the_axis_leans():
    grid = koral.Grid.spherical(r=(1, 2, 2), theta=(0, np.pi, 32), phi=(0, 2 * np.pi, 16))
    _, polar, around = fishbone.tilted(0.5, grid.theta, grid.phi - 2)
    velocity = 0, 0.01 * polar, 0.01 * around / np.sin(grid.theta)
    disc = Disc(koral.State(grid, gamma=2, density=1, pressure=1, velocity=velocity))
    assert (*disc.tilt, *disc.twist) == pytest.approx([0.5, 0.5, 2, 2], abs=1e-3)
    upright = Disc(fishbone_moncrief((16, 16)).state)
    assert upright.tilt[8] == 0
    assert np.isnan(upright.twist).all()


@pytest.mark.filterwarnings("ignore:The run has gone unsound")
@pytest.mark.usefixtures("rough_pictures")
@pytest.mark.slow
def test_the_report_of_a_tilted_torus_is_in_code_units_and_has_its_tilt(tmp_path):
    output = koral.Output(tmp_path, snapshot_every=1)
    fishbone_moncrief((24, 16, 16), 100, tilt=0.4, output=output).run(2)
    folder = koral.analysis.report(tmp_path).parent
    (numbers,) = json.loads((folder / "numbers.json").read_text())["runs"]
    assert (numbers["units"], numbers["parameters"]["tilt"]) == ("code", 0.4)
    profiles = numbers["profiles"]
    assert profiles["tilt"][np.searchsorted(profiles["r"], 15)] == pytest.approx(0.4, abs=0.02)
    assert (folder / "tilt.png").exists()
    with pytest.raises(ValueError, match="Give Disc a snapshot"):
        _ = Disc(koral.open_run(tmp_path).average()).tilt


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spin": 0}, "inner_edge lies inside the cusp.* above 7.07"),
        ({"centre": 5}, "centre"),
        ({"tilt": 0.1}, "tilt needs cells in phi"),
        ({"tilt": 30}, r"tilt \(in radians\)"),
        ({"field": "MAD!"}, "field"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        fishbone_moncrief((16, 16), **options)
