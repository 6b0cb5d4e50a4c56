"""A disc from its density and its size, its description, and the command's reach."""

import inspect

import numpy as np
import pytest
import typer
from helpers import close, stirred_box

import koral
from koral import cli
from koral.cli import overrides
from koral.problems import fishbone_moncrief, torus


@pytest.mark.parametrize(
    ("spin", "mass", "radius"), [(0.9, 10, None), (0, 1e8, 40), (-0.7, 1e3, 60), (0.98, 10, 20)]
)
@pytest.mark.filterwarnings("ignore:The torus fills the grid")
def test_the_peak_is_where_and_what_was_asked(spin, mass, radius):
    sim = torus(spin, mass, (400, 5), peak_density=2e-2 / mass, peak_radius=radius, beta=np.inf)
    disc, units = sim.describe().disc, sim.state.units
    assert units.to_cgs(disc.peak_density, "density") == close(2e-2 / mass, 2e-3)
    assert disc.peak_radius == close(radius or 25.83, 0.01)


def test_a_thinner_disc_is_the_papers_but_for_its_density(tmp_path):
    paper = torus(shape=(40, 24)).state
    thin = torus(shape=(40, 24), peak_density=3.07e-7, output=koral.Output(tmp_path))
    scale = thin.state.density.max() / paper.density.max()
    assert thin.state.density == close(scale * paper.density, 1e-6)  # the atmosphere too
    assert thin.state.b_squared == close(scale * paper.b_squared, 1e-3)
    thin.run(steps=0)
    stored = koral.open_run(tmp_path).settings["parameters"]
    assert stored["entropy"] == close(1500 * scale ** (-1 / 3), 1e-6)


def test_a_shape_that_changes_the_density_says_so():
    with pytest.warns(UserWarning, match="140 times the paper's density"):
        torus(shape=(24, 12), inner_edge=10, beta=np.inf)
    torus(shape=(24, 12), inner_edge=10, beta=np.inf, peak_density=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peak_density": 1, "entropy": 1e3}, "only one"),
        ({"peak_radius": 30, "break_radii": (40, 200)}, "only one"),
        ({"peak_density": -1}, "g/cm"),
        ({"peak_radius": 3}, "peak_radius must be at least"),
        ({"peak_radius": 20, "inner_edge": 25}, "inner_edge must be .* below 20"),
        ({"peak_density": 1, "keplerian_fraction": 0.5}, "No cell lies in the torus"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        torus(shape=(24, 12), **options)


def test_the_description_of_a_known_disc():
    grid = koral.Grid.kerr(r=(1.5, 1e4, 200), theta=(0, np.pi / 2, 100))
    shape = np.exp(-((np.log(grid.r / 1e3) / 0.3) ** 2 + (np.cos(grid.theta) / 0.1) ** 2) / 2)
    density, omega = shape + 1e-12, 1e-3**1.5
    state = koral.State(
        grid, gamma=5 / 3, density=density, pressure=1e-5 * density, velocity=(0, 0, omega),
        magnetic_field=(0, 0, np.sqrt(2e-5 * density / 50) / (grid.r * np.sin(grid.theta))),
        radiation_energy=1e-30,
    )  # fmt: skip
    boundaries = {"theta": ("transmitting", "symmetric")}
    sim = koral.Simulation(state, boundaries=boundaries, radiation=koral.Radiation(scattering=2))
    disc, width = sim.describe().disc, np.exp(0.3 * np.sqrt(2 * np.log(1e4)))
    assert disc[:3] == close((1e3 / width, 1e3, 1e3 * width), 0.03)
    assert disc.mass == close((2 * np.pi) ** 2 * 0.03 * 1e9 * np.exp(0.405), 0.01)
    assert disc.thickness == close(0.1 * np.sqrt(2 / np.pi), 0.01)
    assert disc.optical_depth == close(2 * 1e3 * 0.1 * np.sqrt(np.pi / 2), 0.01)
    assert disc.beta == close(50, 0.01)
    assert disc.q_theta == 0


@pytest.mark.parametrize("shape", [(48, 40), (24, 16, 12)])
def test_describing_changes_nothing_and_foretells_the_disk(tmp_path, shape):
    sim = torus(shape=shape, output=koral.Output(tmp_path / "run", snapshot_every=1))
    description, plain = (
        sim.describe(10),
        torus(shape=shape, output=koral.Output(tmp_path / "b", snapshot_every=1)),
    )
    assert not (tmp_path / "run").exists()
    for each in (sim, plain):
        each.run(10)
    assert np.array_equal(sim.state._cells, plain.state._cells)
    written = sum(path.stat().st_size for path in (tmp_path / "run").rglob("*.h5"))
    assert description.costs.disk == close(written, 0.2)


def test_any_simulation_has_a_description():
    text = str(koral.Simulation(stirred_box((6,))).describe())
    assert "for each 1000 in t" in text
    assert "Disc" not in text


def test_the_command_reaches_every_argument():
    options = {p.name for p in typer.main.get_command(cli.app).commands["run"].params}
    reached = options | {*overrides.KINDS, "tracers", "centre"}
    for problem in (torus, fishbone_moncrief):
        assert set(inspect.signature(problem).parameters) <= reached


def test_a_dry_run_describes_and_writes_nothing(command, tmp_path):
    status, text = command(
        "run", "torus", "--shape", "24x12", "--peak-density", 1e-4, "--dry-run", "--output",
        tmp_path / "run",
    )  # fmt: skip
    assert status == 0
    assert all(word in text for word in ("g/cm^3", "H/R", "Q_theta", "to t = 12000", "Disk"))
    assert not list(tmp_path.iterdir())


def test_the_command_changes_a_problems_own_settings(command, tmp_path):
    changes = "scheme.courant=0.5 floors.hottest=inf radiation.emission_cut=1 tracers.old=1"
    sets = [word for change in changes.split() for word in ("--set", change)]
    status, text = command(
        "run", "torus", "--shape", "24x12", "--until", 1, "--output", tmp_path, *sets
    )
    assert status == 0
    assert text.index("Optical depth") < text.index("Reached")
    sim, plain = koral.Simulation.resume(tmp_path), torus(shape=(24, 12))._settings
    scheme, floors = sim._settings.scheme, sim._settings.floors
    assert (scheme.courant, scheme.integrator) == (0.5, "three_stage")
    assert (floors.hottest, floors.density) == (np.inf, plain.floors.density)
    assert (sim.radiation.emission_cut, sim.radiation.scattering) == (1, koral.Thomson())
    assert list(sim.state.tracers) == ["old"]


def test_the_command_runs_the_communitys_torus(command, tmp_path):
    words = "run fishbone-moncrief --shape 24x16x8 --tilt 20 --peak-radius 13 --until 0.5 --output"
    assert command(*words.split(), tmp_path)[0] == 0
    stored = koral.open_run(tmp_path).settings["parameters"]
    assert (stored["tilt"], stored["centre"], stored["beta"]) == (np.radians(20), 13, 100)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fishbone_moncrief --mass 3", "has no --mass"),
        ("torus --tilt 3", "has no --tilt"),
        ("torus --set courant=1", "must look like"),
        ("torus --set scheme.curant=1", "Did you mean 'courant'"),
        ("torus --set scheme.courant=__import__('os')", "courant must be a number"),
    ],
)
def test_the_commands_refusals(command, words, message):
    assert message in command("run", *words.split(), "--shape", "24x12", "--dry-run")[0]
