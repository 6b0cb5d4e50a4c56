"""Opacity tables: their files, however saved or spoilt, and what a run makes of them."""

import gzip
import re
import warnings

import numpy as np
import pytest
import table_files as files
from helpers import python, same_bits, small_torus
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from table_files import FORMATS, density_at, written

import koral
from koral.opacity.tables import text

read = koral.OpacityTable.read
SOLAR = koral.Units(composition=koral.Composition())
SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "those in latin-1": lambda text: text.replace(" ", "\xa0").encode("latin-1"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no blank lines": lambda text: re.sub(r"\n+", "\n", text).encode(),
    "no last break": lambda text: text.rstrip().encode(),
    "fortran": lambda text: re.sub(r"(\d)[eE]([-+])", r"\1D\2", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return {kind: read(written(tmp_path_factory.mktemp(kind), FORMATS[kind])) for kind in FORMATS}


@pytest.mark.parametrize("kind", FORMATS)
def test_values_on_and_between_the_nodes(kind, tables):
    temperature, ratio = np.array([[5.0, 5.1, 5.7]]).T, np.array([-6, -5.3, -4])
    place = density_at(temperature, ratio), 10**temperature
    exact = 10 ** files.rosseland(temperature, ratio)
    assert tables[kind].rosseland(*place) == pytest.approx(exact, rel=1e-3)
    assert np.isnan(tables[kind].rosseland([1e-30, 1e-8, 0], [1e5, 1e12, 1e5])).all()
    if kind in ("tops", "athena"):
        exact = 10 ** files.planck(temperature, ratio)
        assert tables[kind].planck(*place) == pytest.approx(exact, rel=1e-3)
    else:
        with pytest.raises(ValueError, match="with_planck"):
            tables[kind].planck(*place)
    assert tables[kind].composition == (None if kind == "athena" else koral.Composition())


@pytest.mark.parametrize(
    ("kind", "missing", "beside"),
    [
        ("opal", (4.2, -7), (4.5, -8)),
        ("opal", (6.5, -1), (7, -2)),
        ("mesa", (4, -8), (4, -6)),
        ("tops", (4.5, -4 - 13.5 + 18), (np.log10(11604.5), -6 - 3 * np.log10(11604.5) + 18)),
    ],
)
def test_a_missing_value_is_no_number_and_spares_the_next_node(kind, missing, beside, tables):
    def at(temperature, ratio):
        return tables[kind].rosseland(density_at(temperature, ratio), 10**temperature)

    assert np.isnan(at(*missing))
    assert at(*beside) == pytest.approx(10 ** files.rosseland(*beside), rel=1e-3)


def test_opal_is_chosen_or_interpolated_by_composition(tmp_path):
    path, place = written(tmp_path, FORMATS["opal"]), (density_at(5, -4), 1e5)

    def found(**mix):
        return np.log10(read(path, **mix).rosseland(*place))

    assert found(hydrogen=0.5, metals=0) == pytest.approx(files.rosseland(5, -4, 0.5, 0))
    assert found(hydrogen=0.55) == pytest.approx(files.rosseland(5, -4, 0.55))
    assert found(metals=0.03) == pytest.approx(files.rosseland(5, -4, 0.7, 0.03), abs=0.02)
    for name, value in (("hydrogen", 0.9), ("metals", 0.1)):
        with pytest.raises(ValueError, match=f"{name} is {value}.* reach from"):
            found(**{name: value})
    with pytest.warns(UserWarning, match="in spite of hydrogen"):
        read(written(tmp_path, FORMATS["mesa"]), hydrogen=0.3)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_as_people_save_it_gives_the_same_table(kind, way, tables, tmp_path):
    assert read(written(tmp_path, FORMATS[kind], SAVED[way])) == tables[kind]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_that_is_cut_off_anywhere_is_refused_with_a_line(kind, tmp_path):
    path = written(tmp_path, FORMATS[kind])
    whole = path.read_text().rstrip()
    for length in [*range(0, len(whole), 13), *range(len(whole) - 80, len(whole))]:
        path.write_text(whole[:length])
        with pytest.raises(koral.FileFormatError, match=r"line \d+"):
            read(path)


@pytest.mark.parametrize(
    ("kind", "line"), [("opal", 18), ("mesa", 10), ("tops", 18), ("athena", 4)]
)
@pytest.mark.parametrize("last", ["", " 1.000 2.000", " nan", " 1,5", " 1_0"])
def test_a_ragged_row_is_named(kind, line, last, tmp_path):
    path = written(tmp_path, FORMATS[kind])
    lines = path.read_text().split("\n")
    lines[line - 1] = lines[line - 1].rpartition(" ")[0] + last
    path.write_text("\n".join(lines))
    with pytest.raises(koral.FileFormatError, match=f"line {line}:"):
        read(path)


@pytest.mark.parametrize(
    "content",
    [b"", b"name,age\nAda,36\n", b"\x89HDF\r\n\x1a\n\0\0", b"1 2\n3 4\n", b"\x1f\x8b\x08"],
)
def test_a_foreign_file_says_so(content, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(koral.FileFormatError, match=r"line 1|gzip"):
        read(tmp_path / "file")


def test_a_huge_file_is_refused_unread_even_if_it_is_zipped(tmp_path, monkeypatch):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(koral.FileFormatError, match="over 200 MB"):
        read(tmp_path / "huge")
    monkeypatch.setattr(text, "MOST_BYTES", 10**6)
    (tmp_path / "zipped").write_bytes(gzip.compress(b" " * 2 * 10**6))
    with pytest.raises(koral.FileFormatError, match="over 1 MB"):
        read(tmp_path / "zipped")


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=150)
@given(st.data())
def test_a_spoilt_file_gives_a_table_or_a_message(kind, tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp() / f"spoilt_{kind}"
    path = written(folder, FORMATS[kind])
    victim = folder / data.draw(st.sampled_from(sorted(FORMATS[kind])))
    content = victim.read_bytes()
    words = st.sampled_from([b"\n", b"-", b"0", b"1e999", b"9" * 400, b" 0 ", b"T=", b"logT 1"])
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        stop = start + data.draw(st.sampled_from([0, 1, 7, 60, 400]))
        content = content[:start] + data.draw(st.binary(max_size=4) | words) + content[stop:]
    victim.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            table = read(path)
        except (koral.FileFormatError, koral.errors.ArgumentError) as error:
            assert re.search(r"line \d+|reach from|gzip", str(error))  # noqa: PT017
            return
    assert not np.isinf(table.rosseland_sheets[0].array).any()


def test_athena_is_read_from_its_folder_or_any_of_its_files(tables, tmp_path):
    written(tmp_path, FORMATS["athena"])
    for name in (".", "PlanckOpacity.txt", "logT.txt"):
        assert read(tmp_path / name) == tables["athena"]


def test_padding_is_the_files_value_but_no_run_takes_it(tmp_path):
    with pytest.warns(UserWarning, match="padded with 0.503"):
        table = read(written(tmp_path, files.athena(padded=True)))
    place = density_at(7, -6), 1e7
    assert table.planck(*place) == pytest.approx(0.503)
    assert koral.Radiation(opacity=table).means(SOLAR, *place).emission < 1e-3


def test_tables_join_and_fade_into_each_other(tables, tmp_path):
    cool = read(written(tmp_path, {"cool": files.mesa(np.array([3, 4, 4.5]), shift=1)}))
    for table in (cool.joined(tables["opal"]), tables["opal"].joined(cool)):
        temperature = np.array([3.5, 4, 4.25, 4.5, 6])
        found = np.log10(table.rosseland(density_at(temperature, -4), 10**temperature))
        assert found - files.rosseland(temperature, -4) == pytest.approx([1, 1, 0.5, 0, 0])
    both, place = table.with_planck(tables["tops"]), (1e-9, 1e5)
    assert both.planck(*place) == tables["tops"].planck(*place)
    assert both.rosseland(*place) == table.rosseland(*place)
    with pytest.raises(ValueError, match="no Planck mean"):
        both.with_planck(cool)
    axes = Figure().subplots()
    assert both.plot([1e-9, 1e-6], axes) is axes.figure
    assert len(axes.lines) == 4
    assert all(np.isfinite(line.get_ydata()).any() for line in axes.lines)


@pytest.mark.parametrize("scattering", [0.0, koral.Thomson(0.4)])
def test_a_run_takes_the_table_as_it_is_and_scatters_once(scattering, tmp_path):
    table = read(files.bumpy_table(tmp_path))
    temperature, ratio = np.arange(3.1, 8.6, 0.05)[:, None], np.arange(-7.5, 0.6, 0.5)
    place = density_at(temperature, ratio), 10**temperature
    for given_as in ("opacity", "absorption"):
        means = koral.Radiation(**{given_as: table}, scattering=scattering).means(SOLAR, *place)
        assert means.extinction == pytest.approx(table.rosseland(*place), rel=1e-6)
        assert means.emission == pytest.approx(table.planck(*place), rel=1e-6)
        assert (means.scattering[temperature.ravel() < 3.6] < 2.1).all()
    assert means.scattering[8].max() < 1e-3  # neutral gas


def test_beyond_a_table_absorption_follows_density_and_free_free(tables):
    radiation = koral.Radiation(opacity=tables["athena"])
    edge, thin = (radiation.means(SOLAR, density_at(5, ratio), 1e5) for ratio in (-8, -12))
    assert thin.emission == pytest.approx(1e-4 * edge.emission)
    assert thin.extinction - 0.34 == pytest.approx(1e-4 * (edge.extinction - 0.34), abs=1e-3)
    edge, hot = (radiation.means(SOLAR, 1e-4, kelvin, 1e4) for kelvin in (1e7, 1e10))
    law = koral.FreeFree().planck
    assert hot.emission / edge.emission == pytest.approx(law(1, 1e10) / law(1, 1e7), rel=1e-3)
    assert hot.extinction == pytest.approx(0.34, rel=1e-3)  # soft light, whatever the electrons


def test_without_a_planck_mean_hot_gas_emits_as_the_fit_and_neutral_gas_hardly(tmp_path):
    files.bumpy_table(tmp_path).joinpath("PlanckOpacity.txt").unlink()
    radiation = koral.Radiation(opacity=read(tmp_path))
    fit = koral.SolarFit().planck(1e-2, 3e7)
    assert radiation.means(SOLAR, 1e-2, 3e7).emission == pytest.approx(fit, rel=0.01)
    assert radiation.means(SOLAR, 1e-12, 2500).emission < 1e-3


def test_gas_colder_than_a_table_is_told_unless_it_is_too_thin_to_matter(tables):
    def run(density):
        density = SOLAR.from_cgs(density, "density")
        state = koral.State(
            koral.Grid.cartesian(x=(0, 1, 4)), gamma=5 / 3, units=SOLAR, density=density,
            pressure=density * 3e3 / SOLAR.kelvin,
            radiation_energy=SOLAR.radiation_constant * (3e3 / SOLAR.kelvin) ** 4,
        )  # fmt: skip
        koral.Simulation(state, radiation=koral.Radiation(opacity=tables["opal"])).run(steps=1)

    run(1e-12)
    with pytest.warns(koral.UnsoundRunWarning, match="join an OpacityTable"):
        run(1e-7)


@pytest.mark.usefixtures("rough_pictures")
@pytest.mark.slow
def test_a_run_resumes_regrids_and_reports_without_the_file(tmp_path):
    (tmp_path / "files").mkdir()
    table, folder = read(files.bumpy_table(tmp_path / "files")), tmp_path / "run"
    whole = small_torus(opacity=table, output=koral.Output(tmp_path / "whole", snapshot_every=1))
    whole.run(4)
    small_torus(opacity=table, output=koral.Output(folder, snapshot_every=1)).run(2)
    for path in (tmp_path / "files").iterdir():
        path.unlink()
    done = python("-m", "koral", "resume", folder, "--until", 4)
    assert done.returncode == 0, done.stderr
    assert same_bits(koral.Simulation.resume(folder), whole)
    assert koral.open_run(folder).radiation.opacity == (table,)
    assert koral.regrid(folder, tmp_path / "finer", (48, 20)).simulation.run(steps=1)
    assert koral.analysis.report(folder).stat().st_size > 0


def test_the_command_takes_a_file(tmp_path):
    path = files.bumpy_table(tmp_path)
    options = "--shape", "24x12", "--until", 1, "--output", tmp_path / "run", "--opacity"
    assert python("-m", "koral", "run", "torus", *options, path).returncode == 0
    assert koral.open_run(tmp_path / "run").radiation.opacity == (read(path),)
    refused = python("-m", "koral", "run", "torus", *options, "soler")
    assert "no opacity file" in refused.stderr
    assert "Traceback" not in refused.stderr


def test_cold_gas_in_hot_light_warms_up_though_the_table_calls_it_clear(tmp_path):
    files.bumpy_table(tmp_path).joinpath("PlanckOpacity.txt").unlink()
    units = koral.Units(mass=1e8, composition=koral.Composition())
    density = units.from_cgs(1e-13, "density")
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 4)), gamma=5 / 3, units=units, density=density,
        pressure=density * 500 / units.kelvin,
        radiation_energy=units.radiation_constant * (7e4 / units.kelvin) ** 4,
    )  # fmt: skip
    sim = koral.Simulation(state, radiation=koral.Radiation(opacity=read(tmp_path)))
    sim.run(2)
    assert sim.state.temperature == pytest.approx(7e4, rel=0.01)
    assert sim.verdict.sound
