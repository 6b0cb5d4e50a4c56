"""Tracer particles: their seeds, their ends, their files and their figures."""

from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import across_the_poles, banded, close, same_bits, small_torus
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import koral
from koral.output import recorder
from koral.output.paths import Paths, Record, read_records, write_records
from koral.parallel import SOLO

SOME = koral.Particles(count=50, every=0.5, record=("density", "velocity"))


def wind(boundaries, positions, speed=0.6, **options):
    grid = koral.Grid.cartesian(x=(0, 1, 16))
    velocity = (speed / (1 - speed**2) ** 0.5, 0, 0)
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=1, velocity=velocity)
    particles = koral.Particles(positions=positions, every=0.25)
    return koral.Simulation(state, boundaries=boundaries, particles=particles, **options)


def assert_same_paths(first, second):
    assert np.array_equal(first.time, second.time)
    for name, values in first.values.items():
        np.testing.assert_array_equal(second[name], values)


@pytest.mark.parametrize("build", [small_torus, lambda **x: across_the_poles((16, 8, 8), **x)])
def test_they_change_no_bit_of_the_gas_and_do_not_depend_on_threads(build):
    many = koral.Particles(count=3000, every=0.01)
    plain, one, three = build(), build(particles=many, threads=1), build(particles=many, threads=3)
    for sim in (plain, one, three):
        sim.run(steps=2)
    assert same_bits(one, three)
    assert all(np.array_equal(x, one._arrays()[name]) for name, x in plain._arrays().items())


def test_they_are_seeded_by_mass():
    sim = small_torus(particles={"count": 4000})
    mass = sim.state.density * sim.state.four_velocity[0] * sim.grid.volume
    counts = np.histogram(sim.paths["r"][0], sim.grid.faces("r"))[0]
    assert counts == pytest.approx(4000 * mass.sum(axis=1) / mass.sum(), abs=2.01)


def test_they_stay_with_the_mass_in_a_wave_that_crosses_time_levels():
    errors, start = [], np.linspace(0.02, 0.98, 25)
    for cells in (48, 96):
        grid = koral.Grid.cartesian(x=(0, 1, cells), y=(0, 1, 2))
        u = 0.1 * np.sin(2 * np.pi * grid.x)
        state = koral.State(
            grid, gamma=5 / 3, density=1 / np.hypot(1, u), pressure=0.3, velocity=(u, 0, 0)
        )
        particles = koral.Particles(positions=[(x, 0.5) for x in start], every=0.4)
        sim = banded(koral.Simulation(state, particles=particles), [0, 1, 0])
        sim.run(0.4)
        mass = (sim.state.density * sim.state.lorentz_factor)[:, 0] / cells
        behind = np.interp(sim.paths["x"][-1], grid.faces("x"), np.append(0, mass.cumsum()))
        errors.append(np.abs(behind - start).mean())
    assert np.log2(errors[0] / errors[1]) > 1.8


def test_they_count_turns_and_end_at_an_open_edge():
    turning, leaving = wind("periodic", [0.1, 1]), wind("outflow", [0.1, 0.9], speed=-0.6)
    for sim in (turning, leaving):
        sim.run(1)
    assert turning.paths["x"][-1] == pytest.approx([0.7, 1.6])
    paths = leaving.paths
    assert paths.fate.tolist() == ["escaped", "moving"]
    assert (paths.end_time[0], paths.end_position[0, 0]) == pytest.approx((1 / 6, 0))
    assert np.isnan(paths["x"][1:, 0]).all()


def test_walls_and_poles_keep_them_in():
    walled = wind("reflecting", [0.99, 1.0], speed=0.9)
    walled.run(1)
    assert (walled.paths["x"] <= 1).all()
    for shape in ((12, 8), (12, 8, 8)):
        sim = across_the_poles(shape, particles={"count": 300, "every": 0.1})
        sim.run(1)
        assert ((sim.paths["theta"] >= 0) & (sim.paths["theta"] <= np.pi)).all()


def test_they_record_fields_where_they_are():
    grid = koral.Grid.spherical(r=(1, 2, 32), theta=(0, np.pi, 32))
    state = koral.State(
        grid, gamma=5 / 3, density=lambda r, theta: r + np.cos(theta), pressure=1,
        velocity=(0, 0, 0.1), tracers={"dye": lambda r, theta: r},
    )  # fmt: skip
    names = "density", "tracer_dye", "covariant_velocity"
    particles = koral.Particles(positions=[(1.3, 0.01), (1.7, 2)], record=names)
    paths = koral.Simulation(state, particles=particles).paths
    assert paths["density"] == close(paths["r"] + np.cos(paths["theta"]), 2e-3)
    assert paths["tracer_dye"] == close(paths["r"], 1e-3)
    assert paths["covariant_velocity"][3, 0, 1] == close(0.1 * (1.7 * np.sin(2)) ** 2, 5e-3)


def test_a_run_that_is_killed_resumes_them_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "PARTICLE_BYTES", 1)
    cadences = {"checkpoint_every": 4, "history_every": 1}
    unbroken, broken = (
        small_torus(particles=SOME, output=koral.Output(tmp_path / name, **cadences))
        for name in ("unbroken", "broken")
    )
    unbroken.run(12)

    def kill(sim):
        if sim.time > 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        broken.run(12, callback=kill)
    resumed = koral.Simulation.resume(tmp_path / "broken")
    assert resumed.time == 4 < koral.open_run(tmp_path / "broken").particles.time[-1]
    resumed.run(12)
    assert same_bits(unbroken, resumed)
    assert_same_paths(unbroken.paths, koral.open_run(tmp_path / "broken").particles)


def test_a_resume_adds_them_records_more_or_seeds_them_anew(tmp_path):
    small_torus(output=koral.Output(tmp_path)).run(1)
    with pytest.raises(ValueError, match="has no particles"):
        koral.open_run(tmp_path).particles  # noqa: B018
    for end, change in enumerate([{"count": 7}, {"record": ["temperature"]}, {"seed": 1}], 2):
        koral.Simulation.resume(tmp_path, particles=change, change=True).run(end)
        paths = koral.open_run(tmp_path).particles
        assert paths.time[0] == (3 if "seed" in change else 1)
        if "record" in change:
            assert np.isnan(paths["temperature"][:, 0]).tolist() == [True, True, False]
    small_torus(output=koral.Output(tmp_path, overwrite=True)).run(steps=0)
    assert not list(tmp_path.glob("particles/*"))


@given(st.integers(1, 4), st.integers(1, 4), st.floats())
def test_records_come_back_from_their_file(tmp_path_factory, times, count, value):
    path, fate = tmp_path_factory.mktemp("records") / "file.h5", np.full(count, 2, np.int8)
    values = {"r": np.full(count, value), "a vector": np.full((3, count), value)}
    records = [Record(t / 3, not t, values, fate, np.ones((4, count))) for t in range(times)]
    write_records(path, records, {}, SOLO)
    found = Paths.of(None, read_records(path))
    assert_same_paths(Paths.of(None, records), found)
    assert found["a vector"].shape == (3, times, count)
    assert set(found.fate) == {"accreted"}


def test_vtk_reads_their_paths_and_their_places(tmp_path, command):
    places = [(20, 1.5), (30, 1.2), (1.5, 1.5)]
    particles = koral.Particles(positions=places, every=1, record=SOME.record)
    small_torus(particles=particles, output=koral.Output(tmp_path, history_every=1)).run(4)
    assert command("export", tmp_path, "--format", "paths")[0] == 0
    run = koral.open_run(tmp_path)
    paths, frames = run.particles, ElementTree.parse(tmp_path / "paths" / "particles.pvd")
    assert paths.fate[2] == "accreted"

    def read(name):
        reader = vtkXMLPolyDataReader()
        reader.SetFileName(str(tmp_path / "paths" / name))
        reader.Update()
        return reader.GetOutput()

    lines, last = read("paths.vtp"), read(frames.findall(".//DataSet")[-1].get("file"))
    assert (lines.GetCell(1).GetNumberOfPoints(), last.GetNumberOfVerts()) == (5, 2)
    assert (
        close(paths.cartesian[..., 1], 1e-14) == vtk_to_numpy(lines.GetPoints().GetData())[5:10].T
    )
    density = run.snapshots[0].units.to_cgs(paths["density"][-1, :2], "density")
    assert vtk_to_numpy(last.GetPointData().GetArray("density")) == close(density, 1e-14)
    moved = (paths.cartesian[:, -1, 0] - paths.cartesian[:, -2, 0]) * 2.998e10
    velocity = vtk_to_numpy(last.GetPointData().GetArray("velocity"))[0]
    assert np.linalg.norm(velocity - moved) < 0.02 * np.linalg.norm(moved)


@pytest.mark.parametrize("colour", ["time", "velocity"])
def test_a_figure_draws_their_paths(colour):
    sim = small_torus(particles=SOME)
    sim.run(steps=2)
    side, above, _ = koral.analysis.plot_paths(sim.paths, colour, count=5).axes
    assert (side.get_xlabel(), above.get_xlabel()) == ("$R$", "$x$")
    assert above.collections[0].get_segments()[0] == pytest.approx(sim.paths.cartesian[:2, :2, 0].T)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"count": 0}, "count must be"),
        ({"record": ["densty"]}, "Did you mean 'density'"),
        ({"record": 3}, "list of names"),
        ({"positions": [(10, 1, 0)]}, r"row \(r, theta\)"),
        ({"positions": [(10, 1), (1.3, 1)]}, r"positions\[1\] has r = 1.3"),
        ({"positions": [(10, np.nan)]}, "finite"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        small_torus(particles=fields)
