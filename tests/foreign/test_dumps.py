"""Other codes' dumps."""

import h5py
import numpy as np
import pytest
from dump_files import GAMMA, SPIN, TIME, flow, write_iharm, write_kharma
from helpers import VERSION_1, close
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.foreign import projection
from koral.foreign.projection import without_divergence


def errors(state):
    grid = state.grid
    exact = flow(grid.r, grid.theta, grid.phi if len(grid.shape) == 3 else 0)
    found = np.array([state.density, state.internal_energy, *state.velocity, *state.magnetic_field])
    weight = np.sin(grid.theta)
    return np.array(
        [
            (abs(a - b) * weight).sum() / (abs(b) * weight).sum()
            for a, b in zip(found, exact, strict=True)
        ]
    )


@pytest.mark.parametrize("write", [write_iharm, write_kharma])
@pytest.mark.parametrize("funky", [False, True])
@pytest.mark.parametrize("solid", [False, True])
def test_a_dump_converges_to_its_flow_without_divergence(tmp_path, write, funky, solid):
    found = []
    for factor in (1, 2 if solid else 4):
        shape = (20 * factor, 24 * factor, 8 * factor if solid else 1)
        new = (26 * factor, 20 * factor, 10 * factor)[: 2 + solid]
        state, *changes = koral.read_dump(write(tmp_path / "d.h5", shape, funky), new, hslope=0.6)
        assert state.divergence() < 1e-13
        found.append(errors(state) if solid else np.abs([*errors(state), *changes]))
    assert (state.grid.spin, state.gamma, state.time) == (SPIN, GAMMA, TIME)
    # The largest, since in one component the errors along r and theta all but cancel.
    assert found[0].max() / found[1].max() > 3 ** np.log2(factor)
    assert found[1].max() < 0.03


def test_a_field_without_divergence_on_our_grid_is_kept(tmp_path):
    output = koral.Output(tmp_path / "run")
    sim = koral.problems.fishbone_moncrief((24, 16, 6), 10, output=output)
    sim.run(20)
    path = koral.open_run(output.folder).snapshots.paths[-1]
    with h5py.File(path, "a") as file:
        del file.attrs["format"]
    state, mass_change, _ = koral.read_dump(path)
    strongest = np.abs(sim.state.magnetic_field).max()
    assert state.magnetic_field == pytest.approx(sim.state.magnetic_field, abs=1e-11 * strongest)
    assert state.density == close(sim.state.density, 1e-11)
    assert abs(mass_change) < 1e-12


@given(st.integers(4, 20), st.integers(4, 20), st.integers(1, 8), st.sampled_from([0.2, 1]))
@pytest.mark.slow
def test_any_field_loses_its_divergence(radial, polar, around, hslope):
    phi = (0, np.pi, around) if around > 1 else None
    grid = koral.Grid.kerr(r=(1.5, 1e3, radial), theta=(0, np.pi, polar), phi=phi, hslope=hslope)
    noise = np.random.default_rng(radial).normal(size=(3, radial, polar, around))
    field = without_divergence(grid, noise / grid.r.reshape(noise.shape[1:]) ** 2)
    field = grid.points().to_user(field.reshape(3, *grid.shape))
    state = koral.State(grid, gamma=2, density=1, pressure=1, magnetic_field=field)
    assert 0 < state.divergence() < 1e-12


def test_kharmas_blocks_and_ghosts_do_not_matter(tmp_path):
    plain = koral.read_dump(write_iharm(tmp_path / "a.h5", (12, 12, 4), True)).state
    cut = koral.read_dump(write_kharma(tmp_path / "b.phdf", (12, 12, 4), True, (3, 2, 2), 2)).state
    assert cut.density == close(plain.density, 1e-5)


def test_a_dump_runs_on_with_radiation(tmp_path):
    state = koral.read_dump(write_iharm(tmp_path / "d.h5", (24, 16, 1), True)).state
    lit = state.with_radiation(1e-3, koral.Units(10, composition=koral.Composition()))
    output = koral.Output(tmp_path / "run")
    sim = koral.Simulation(lit, radiation=koral.Radiation(opacity="solar"), output=output)
    floors = sim._settings.floors
    assert (lit.density / (floors.density * lit.grid.r**-1.5)).min() == close(1, 1e-9)
    sim.run(TIME + 5)
    assert koral.Simulation.resume(output.folder).state.divergence() < 1e-12
    assert sim.counters["neighbour_averages"] == 0


def changed(name, value):
    def spoil(file):
        new = value(file[name][()]) if callable(value) else value
        del file[name]
        if new is not None:
            file[name] = new

    return spoil


@pytest.mark.parametrize(
    ("write", "spoil", "cause"),
    [
        (write_iharm, changed("header/metric", "MINKOWSKI"), "metric 'MINKOWSKI'"),
        (write_iharm, changed("header", None), "restart"),
        (write_iharm, changed("header/geom/mmks/poly_xt", None), "lacks poly_xt"),
        (write_iharm, changed("header/n2", 9), "a header for"),
        (write_iharm, changed("header/geom/dx2", 0.01), "pole to pole"),
        (write_iharm, changed("header/geom/mmks/a", 1.5), "spin 1.5"),
        (write_iharm, changed("header/prim_names", lambda names: names[::-1]), "begins with"),
        (write_iharm, changed("prims", lambda values: -values), r"RHO = -.* in the cell \(0, 0, 0"),
        (write_iharm, changed("t", "soon"), "damaged"),
        (write_kharma, changed("prims.B", None), "lacks prims.B"),
        (write_kharma, changed("prims.uvec", lambda u: np.moveaxis(u, 1, -1)), "with pyharm"),
        (write_kharma, changed("Locations/x", lambda x: x * [[1], [1], [1], [0.5]]), "refined"),
        (write_kharma, changed("Locations/y", lambda y: y[[0, 0, 0, 1]]), "do not fill"),
        (lambda *a: write_kharma(*a, extra="transform = wks"), lambda file: None, "'wks'"),
    ],
)
def test_a_dump_that_cannot_be_used_says_why(tmp_path, write, spoil, cause):
    with h5py.File(path := write(tmp_path / "d.h5", (8, 8, 1), True), "a") as file:
        spoil(file)
    with pytest.raises(koral.FileFormatError, match=cause):
        koral.read_dump(path)


@given(st.floats(0, 0.99), st.sampled_from([write_iharm, write_kharma]))
def test_a_dump_cut_short_is_refused(tmp_path_factory, share, write):
    path = write(tmp_path_factory.mktemp("cut") / "d.h5", (8, 8, 1), False)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(koral.FileFormatError, match="cut short"):
        koral.read_dump(path)


def test_other_refusals(tmp_path):
    with pytest.raises(koral.FileFormatError, match="read_snapshot"):
        koral.read_dump(koral.open_run(VERSION_1).snapshots.paths[0])
    with pytest.raises(FileNotFoundError, match="Give one dump"):
        koral.read_dump(tmp_path)
    with pytest.raises(ValueError, match="koral regrid"):
        koral.read_dump(write_iharm(tmp_path / "d.h5", (8, 8, 1), False), (8, 8, 8))


def test_thin_gas_around_a_torus_gets_next_to_no_field(tmp_path, monkeypatch):
    sim = koral.problems.fishbone_moncrief((64, 48), 100, output=koral.Output(tmp_path))
    sim.run(steps=0)
    with h5py.File(path := koral.open_run(tmp_path).snapshots.paths[0], "a") as file:
        del file.attrs["format"]
    leaks = []
    for iterations in (projection.ITERATIONS, 1):
        monkeypatch.setattr(projection, "ITERATIONS", iterations)
        state = koral.read_dump(path, (80, 56), hslope=0.4).state
        leaks.append((state.b_squared / state.pressure)[state.density < 1e-5].mean())
    assert leaks[0] < 0.01 * leaks[1]
