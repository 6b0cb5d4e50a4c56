"""Runs with discrete directions: their files, switches, other grids, rays and verdicts."""

import shutil

import numpy as np
import pytest
from helpers import FEW, FEW_EXACT, TESTS, close, same_bits, small_torus, vacuum

import koral
from koral import observing

OUTWARD = koral.Grid.spherical(r=(1, 30, 24), theta=(0, np.pi, 8))


def torus(folder=None, transport=FEW, **options):
    output = folder and koral.Output(folder, snapshot_every=2)
    return small_torus(shape=(32, 12), radiation={"transport": transport}, output=output, **options)


@pytest.mark.parametrize("transport", [FEW, FEW_EXACT])
def test_a_resume_and_a_set_up_repeat_every_bit(tmp_path, transport):
    whole = torus(tmp_path / "whole", transport, comptonisation="photon_conserving")
    whole.run(4)
    setup = koral.Setup.read(tmp_path / "whole" / "setup.toml")
    setup.simulation(folder=tmp_path / "parts").run(2)
    resumed = koral.Simulation.resume(tmp_path / "parts", scheme=whole.scheme)
    resumed.run(4)
    assert same_bits(whole, resumed)

    snapshot = koral.open_run(tmp_path / "whole").snapshots[-1]
    for name in ("eddington_tensor", "radiation_energy", "radiation_temperature"):
        assert getattr(snapshot, name) == pytest.approx(getattr(whole.state, name), 1e-10, 1e-30)
    with pytest.warns(UserWarning, match="no intensities"):
        assert koral.Simulation(snapshot).radiation.transport == transport


def test_a_resume_switches_there_and_back_and_keeps_its_budgets(tmp_path, command):
    run = tmp_path / "run"
    torus(run, "m1", viscosity=0.1, scheme=koral.Scheme()).run(2)
    before = koral.Simulation.resume(run).measure()
    with pytest.warns(UserWarning, match="replaces the radiative viscosity"):
        sim = koral.Simulation.resume(run, change=True, radiation={"transport": FEW})
    assert {each.setting for each in sim.changes} == {
        "radiation.transport", "radiation.viscosity", "scheme.integrator",
        "floors.radiation_lorentz",
    }  # fmt: skip
    assert sim.measure() == before
    sim.run(4)
    finer = koral.Simulation.resume(run, change=True, radiation={"transport": "8x8"}).state
    assert np.abs(finer.eddington_tensor - sim.state.eddington_tensor).mean() < 0.01
    assert command("resume", run, "--transport", "m1", "--until", 6)[0] == 0
    last = koral.Simulation.resume(run)
    assert (last.time, last.radiation.transport) == (6, "m1")

    again = koral.Setup.read(run / "setup.toml").simulation(folder=tmp_path / "again")
    again.run(6)
    assert same_bits(again, last)
    assert koral.open_run(run).average(0, 6)["radiation_energy"].min() > 0


def test_files_of_version_4_keep_their_directions(tmp_path):
    """A 16 x 8 torus along 4 x 4 directions, run to t = 2."""
    folder = shutil.copytree(TESTS / "data" / "version_4_directions", tmp_path / "run")
    sim, snapshot = koral.Simulation.resume(folder), koral.open_run(folder).snapshots[-1]
    state = sim.state
    energy = np.tensordot(state.solid_angles, state.intensity, 1)
    along = np.tensordot(state.solid_angles * state.directions[:, 1] ** 2, state.intensity, 1)
    assert (along / energy)[:4] == pytest.approx(snapshot.eddington_tensor[1, 1, :4], abs=0.02)
    assert sim.run(3)


@pytest.mark.parametrize("shape", [(36, 12), (24, 8, 4)])
def test_another_grid_keeps_beams_that_cross(tmp_path, shape):
    def crossing(r, theta, n):
        return (0.1 + n[0] ** 4) / r

    vacuum(OUTWARD, crossing, output=koral.Output(tmp_path / "old")).run(steps=0)
    new = koral.regrid(tmp_path / "old", tmp_path / "new", shape).simulation.state
    exact = (0.1 / 3 + 1 / 7) / (0.1 + 1 / 5)
    assert new.eddington_tensor[0, 0] == pytest.approx(exact, rel=0.05)


@pytest.mark.slow
def test_converge_varies_the_closure(tmp_path, command):
    torus(tmp_path, "m1").run(4)
    arguments = "converge", tmp_path, "--factors", 1, "--span", 5, "--workers", 1
    code, printed = command(*arguments, "--transport", "6x4")
    assert code == 0
    assert "closure" in printed
    found = koral.converge(tmp_path, span=5, factors=[1], transport=FEW)
    assert list(found.table["run"]) == ["32x12", "32x12_directions_6x4"]
    assert not found.verdicts
    assert found.closure_verdicts["accretion_rate"] == "settled"
    assert koral.open_run(found.folder / "32x12_directions_6x4").radiation.transport == FEW
    with pytest.raises(ValueError, match="only the run's own, m1"):
        koral.converge(tmp_path, transport="m1")


@pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
def test_rays_scatter_by_the_full_pressure_tensor():
    """Thin gas in two opposed beams along the axis sends out 3 (1 + cos^2) / 4 of the mean."""
    grid = koral.Grid.spherical(r=(0.5, 8, 24), theta=(0, np.pi / 2, 16))

    def axial(r, theta, n):
        return (n[0] * np.cos(theta) - n[1] * np.sin(theta)) ** 8

    state = koral.State(
        grid, gamma=5 / 3, density=lambda r, theta: 1e-4 * np.exp(-(r**2) / 4), pressure=1e-9,
        intensity=axial, directions=koral.Directions(rings=8, spacing="gauss"),
    )  # fmt: skip
    cameras = [observing.Camera(angle, width=16, pixels=24) for angle in (0.01, 1.0, np.pi / 2)]
    haze = koral.Radiation(scattering=1)
    found = [observing.image(state, haze, camera).luminosity for camera in cameras]
    along, across = 9 / 11, 1 / 11
    pattern = 1 + along * np.cos([0.01, 1.0]) ** 2 + across * np.sin([0.01, 1.0]) ** 2
    assert np.divide(found[:2], found[2]) == close(pattern / (1 + across), 0.01)


@pytest.mark.parametrize(("rings", "is_resolved"), [(6, False), (32, True)])
def test_a_run_says_when_its_rings_are_too_coarse_for_its_beaming(rings, is_resolved):
    def star(r, theta, n):
        return (r < 1) * (n[0] > 0) * np.exp(-((theta / 0.5) ** 2)) + 1e-9

    directions = koral.Directions(rings=rings, azimuths=4)
    grid = koral.Grid.spherical(r=(1, 60, 28), theta=(0, np.pi, 8))
    sim = vacuum(grid, star, directions, boundaries={"r": ("fixed", "vacuum")})
    sim.run(90)
    assert sim.verdict.resolved == ("beaming" not in sim.verdict.cautions) == is_resolved


def test_fits_that_miss_are_counted_and_judged():
    """This beam lies between all the directions."""
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 8)), gamma=4 / 3, density=1, pressure=1, radiation_energy=1,
        radiation_flux=(0, 0.999, 0),
    )  # fmt: skip
    sim = koral.Simulation(state, radiation={"transport": FEW})
    with pytest.warns(koral.UnsoundRunWarning, match="intensities have missed"):
        sim.run(steps=2)
    assert sim.counters["fit_misses"] == sim.counters["cell_updates"]
    assert list(sim.verdict.findings) == ["directions"]


def test_misses_in_the_dark_are_counted_but_leave_a_run_sound():
    grid = koral.Grid.cartesian(x=(0, 1, 16))
    state = koral.State(
        grid, gamma=4 / 3, density=1, pressure=1, radiation_energy=np.where(grid.x < 0.5, 1, 1e-9),
        radiation_flux=(0, np.where(grid.x < 0.5, 0, 0.999e-9), 0),
    )  # fmt: skip
    sim = koral.Simulation(state, radiation={"transport": FEW})
    sim.run(steps=1)
    assert sim.counters["fit_misses"] > 0.1 * sim.counters["cell_updates"]
    assert sim.verdict.sound


def test_a_beam_has_unit_energy_along_the_nearest_direction():
    grid, aim = koral.Grid.cartesian(x=(0, 1, 4)), (1, 0.5, 0.1)
    state = koral.State(
        grid, gamma=4 / 3, density=1, pressure=1, directions=FEW,
        intensity=lambda x, n: FEW.beam(grid, aim, n),
    )  # fmt: skip
    assert -state.radiation_stress[0, 0] == pytest.approx(1)
    assert state.radiation_stress[0, 1:, 0] == pytest.approx(FEW.nearest(grid, aim), abs=1e-3)


def test_a_ring_of_one_temperature_gives_its_colour_to_the_beams_that_cross_above_it():
    """Photons that kept M1's flux were 15 times too hard. M1's own relation gives 1 to 4/3."""
    units, grid = koral.Units(mass=10), koral.Grid.spherical(r=(1, 12, 16), theta=(0, np.pi / 2, 8))
    energy = units.radiation_constant * (1e7 / units.kelvin) ** 4
    ring = (grid.r * np.sin(grid.theta) - 5) ** 2 + (grid.r * np.cos(grid.theta)) ** 2 < 2.5
    density = energy * np.where(ring, 1, 1e-12)
    state = koral.State(
        grid, gamma=5 / 3, density=density, pressure=density * 1e7 / units.kelvin, units=units,
        radiation_energy=energy * np.where(ring, 1, 1e-10),
    )  # fmt: skip
    radiation = koral.Radiation(
        absorption=5 / energy, scattering=1e-6 / energy, comptonisation="photon_conserving",
        transport="8x8",
    )  # fmt: skip
    sim = koral.Simulation(
        state, radiation=radiation, scheme={"frozen_gas": True},
        boundaries={"r": "vacuum", "theta": ("transmitting", "symmetric")},
    )  # fmt: skip
    sim.run(80)
    colour = sim.state.radiation_temperature / 1e7
    assert 0.9 < colour.min() < colour.max() < 4 / 3


@pytest.mark.parametrize(("speed", "is_resolved"), [(1, True), (5, False)])
def test_gas_whose_doppler_beam_is_not_resolved_is_told(speed, is_resolved):
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 4)), gamma=5 / 3, density=1, pressure=0.01,
        velocity=(0, speed, 0), radiation_energy=1,
    )  # fmt: skip
    sim = koral.Simulation(state, radiation={"scattering": 1, "transport": "directions"})
    assert ("Doppler" in sim.verdict.cautions.get("beaming", "")) != is_resolved
