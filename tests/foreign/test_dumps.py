"""Other codes' dumps."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from dump_files import (
    GAMMA,
    SPIN,
    TIME,
    X1,
    electron_entropy,
    flow,
    primitives,
    write_converted,
    write_iharm,
    write_kharma,
)
from helpers import VERSION_1, close
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.state import projection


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


@pytest.mark.parametrize(
    "given",
    [
        {"fmks_start": 3},
        {"fmks_zero_point": np.log(3)},
        {"fmks_start": 2, "fmks_zero_point": np.log(3)},
    ],
)
@pytest.mark.parametrize("converted", [False, True])
def test_the_zero_point_of_fmks_puts_the_cells_in_their_places(tmp_path, given, converted):
    path, shape, funky = tmp_path / "d.h5", (24, 48, 1), np.exp(0.5 * (np.log(3) - X1[0]))
    if converted:
        write_converted(path, shape, funky, given)
    else:
        write_kharma(path, shape, funky, extra="\n".join(f"{k} = {x}" for k, x in given.items()))
    assert errors(koral.read_dump(path).state)[0] < 2e-3
    assert errors(koral.read_dump(write_kharma(path, shape, funky)).state)[0] > 2e-2


def test_the_adiabatic_index_of_the_eos_block_comes_first(tmp_path):
    path = write_kharma(tmp_path / "d.h5", (8, 8, 1), False, extra="<eos>\ngamma = 1.5")
    assert koral.read_dump(path).state.gamma == 1.5
    with h5py.File(path, "a") as file:
        file["Input"].attrs["File"] = file["Input"].attrs["File"].partition("<GRMHD>")[0]
    assert koral.read_dump(path).state.gamma == 1.5


def test_a_run_without_a_field_is_read(tmp_path):
    shape, electrons = (8, 8, 1), {"werner": 1, "rowan": 1}
    path = write_kharma(tmp_path / "a.phdf", shape, True, extra="<b_field>\nsolver = none")
    magnetised = koral.read_dump(write_iharm(tmp_path / "b.h5", shape, True)).state
    with h5py.File(path, "a") as file:
        del file["prims.B"]
    converted = write_converted(tmp_path / "c.h5", shape, True, field=False)
    eight_slots = write_converted(tmp_path / "d.h5", shape, True, electrons, False, (0.1, 0.2))
    for each in (path, converted, eight_slots):
        state, _, flux_change = koral.read_dump(each)
        assert (np.abs(state.magnetic_field).max(), flux_change) == (0, 0)
        assert state.density == close(magnetised.density, 1e-5)


def test_an_unknown_coordinate_parameter_is_refused_until_it_is_ignored(tmp_path):
    path = write_kharma(tmp_path / "d.h5", (8, 8, 1), True, extra="r_eh = 1.7\njet_width = 2")
    with pytest.raises(koral.FileFormatError, match=r"pass ignore=\['jet_width'\]"):
        koral.read_dump(path)
    assert koral.read_dump(path, ignore=["jet_width"]).state.grid.spin == SPIN


def test_a_dump_that_another_program_has_open_is_read(tmp_path):
    path = write_iharm(tmp_path / "d.h5", (8, 8, 1), False)
    hold = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as holder:
        holder.stdout.readline()
        assert koral.read_dump(path).state.time == TIME


def with_electrons(path, layout, shape=(12, 12, 1)):
    """Werner's electrons have 0.2 of the heat, Rowan's 0.3 and Sharma's 0.4."""
    if layout == "kharma":
        shares = {"Werner": 0.2, "Rowan": 0.3, "Sharma": 0.4}
        return write_kharma(path, shape, True, extra="<electrons>\ngamma_e = 1.4", shares=shares)
    if layout == "converted":
        flags = {"constant": 0, "kawazura": 1, "werner": 1, "rowan": 1, "sharma": 1}
        return write_converted(path, shape, True, flags, shares=(0.2, 0.3, 0.4))
    values = primitives(shape, True)
    entropies = [electron_entropy(values, share) for share in (0.1, 0.2, 0.3, 0.4)]
    with h5py.File(write_iharm(path, shape, True), "a") as file:
        names = [f"KEL{i}".encode() for i in range(4)]
        changed("header/prim_names", lambda own: [*own, *names])(file)
        changed("prims", np.moveaxis([*values, values[0], *entropies], 0, -1))(file)
        file["header/gam_e"] = 1.4
    return path


@pytest.mark.parametrize("layout", ["kharma", "converted", "iharm"])
def test_electrons_are_kept_on_request(tmp_path, layout):
    path = with_electrons(tmp_path / "d.h5", layout)
    assert not koral.read_dump(path).state.two_temperatures
    state = koral.read_dump(path, (16, 10), electrons="Rowan").state
    assert state.electron_fraction == close(0.3, 1e-5)
    per_proton = 0.4 * 0.3 * 0.01  # k T_e / m_p c^2 = p_e / rho, for hydrogen
    assert state.electron_temperature == close(per_proton / 0.5, 1e-3)  # over the mean weight
    with pytest.raises(koral.FileFormatError, match="'rowan', 'sharma'"):
        koral.read_dump(path, electrons=True)
    with pytest.warns(UserWarning, match="'sharma', is none of koral's"):
        koral.read_dump(path, electrons="sharma")


def test_a_dumps_electrons_run_on_with_their_heating(tmp_path):
    extra = "<electrons>\ngamma_e = 1.4\nfel_constant = 0.25"
    path = write_kharma(
        tmp_path / "a.phdf", (16, 12, 1), True, extra=extra, shares={"Constant": 0.3}
    )
    state = koral.read_dump(path, electrons=True).state
    sim = koral.Simulation(state)
    assert sim._settings.electrons == koral.Electrons(heating=0.25, gamma=1.4)
    assert sim.state.electron_temperature == close(state.electron_temperature, 1e-12)
    sim.run(steps=1)
    write_kharma(path, (8, 8, 1), True, extra=extra, shares={"Howes": 1.5})
    with pytest.warns(UserWarning, match="In 64 of the dump's 64 cells"):
        assert koral.read_dump(path, electrons=True).state.electron_fraction == close(0.999, 1e-12)
    with pytest.raises(koral.FileFormatError, match="no entropy of electrons"):
        koral.read_dump(write_iharm(path, (8, 8, 1), True), electrons=True)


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
        (lambda *a: write_kharma(*a, extra="fmks_start = 0"), lambda file: None, "no radius"),
        (lambda *a: write_kharma(*a, extra="theory = dcs"), lambda file: None, "'dcs'"),
        (lambda *a: write_kharma(*a, extra="<eos>\ntype = Table"), lambda file: None, "'Table'"),
        (lambda *a: write_converted(*a, {"ext_g": 1}), lambda file: None, "external gravity"),
        (lambda *a: write_converted(*a, {"base": "BL"}), lambda file: None, "'bl'"),
        (write_iharm, lambda file: file["header/geom/mmks"].update(R0=-1), "not know: R0"),
        (write_iharm, changed("prims", lambda values: values[..., :5]), "a header for"),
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
