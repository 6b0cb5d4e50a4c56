"""`koral table`, and its files."""

import csv
import json
import re

import astropy.table
import numpy as np
import pytest
from helpers import TESTS, small_torus
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import koral
from koral.analysis import Accretion, Table, table

AWKWARD = r"=1+1 \input{x} $_^%&#"
STORED = TESTS / "data" / "table_1"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("runs") / name for name in (AWKWARD, "b", "dark")]
    for folder, spin in zip(folders, (0.9, 0, 0.5), strict=True):
        output = koral.Output(folder, snapshot_every=1)
        small_torus(shape=(24, 12), spin=spin, radiative=spin != 0.5, output=output).run(8)
    return folders


@pytest.fixture(scope="module")
def found(runs):
    return table(*runs)


def test_a_row_for_each_run(runs, found):
    assert found["run"].tolist() == [AWKWARD, "b", "dark"]
    assert found["spin"].tolist() == [0.9, 0, 0.5]
    rates = [Accretion(run, 4, units="eddington").mean_rate for run in runs]
    assert found["accretion_rate"] == pytest.approx(rates, abs=0)
    assert np.isnan(found["luminosity"]).tolist() == [False, False, True]
    assert set(found["verdict"]) == {"unresolved"}
    assert found["accretion_rate_too_short"].all()
    assert "too short" in str(found)
    with pytest.raises(KeyError, match="Did you mean 'luminosity'"):
        found["luminosty"]


def test_a_luminosity_from_within_opaque_gas_is_a_lower_limit(found):
    assert (found["clear_sky"][:2] < 90).all()
    assert found["luminosity_lower_limit"].tolist() == [True, True, False]
    assert "A lower limit" in str(found)
    legend = found.plot("spin", "luminosity").axes[0].get_legend()
    assert "lower limit" in [text.get_text() for text in legend.texts]


def test_astropy_reads_the_ecsv_whole(found, tmp_path):
    read = astropy.table.Table.read(found.write(tmp_path / "t.ecsv"))
    assert read.colnames == list(found)
    for name in found:
        np.testing.assert_array_equal(read[name], found[name])
    assert (str(read["luminosity_error"].unit), read["mass"].unit) == ("L_Edd", "solMass")
    assert (read.meta["format_version"], read.meta["notes"]) == (1, list(found.notes))


def test_the_csv_has_units_and_no_formula(found, tmp_path):
    with found.write(tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["accretion_rate [Mdot_Edd]"]) for row in rows] == list(
        found["accretion_rate"]
    )
    assert (rows[0]["run"], rows[2]["luminosity [L_Edd]"]) == ("'" + AWKWARD, "")


def test_the_latex_has_errors_marks_and_no_command_of_the_user_s(found, tmp_path):
    text = found.select(["scale_height", "accretion_rate"]).write(tmp_path / "t.tex").read_text()
    assert r"\input" not in text
    assert r"run & scale height & accretion rate & verdict \\" in text
    assert re.search(r"\$[\d.]+ (\\times 10\^\{-\d+\} )?\\pm .*\\ast\\dagger\}\$", text)
    assert r"$\dot M_{\rm Edd}$" in text


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.text(st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from("#\"' "), min_size=1),
    st.floats(allow_nan=True, allow_infinity=False),
)
def test_any_name_and_number_survive_an_ecsv(tmp_path, name, value):
    name = f"{name.strip()}."
    path = Table({"run": [name], "x": [value]}, {}, notes=[name]).write(tmp_path / "t.ecsv")
    read = astropy.table.Table.read(path, encoding="utf-8")
    assert (read["run"][0], read.meta["notes"]) == (name, [name])
    np.testing.assert_equal(read["x"][0], value)


def test_tables_of_version_1_open():
    read = astropy.table.Table.read(STORED / "table.ecsv")
    with (STORED / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert read["spin"].tolist() == [float(row["spin"]) for row in rows] == [0, 0.9]
    assert (read.meta["format_version"], rows[0]["format"]) == (1, "koral table 1")


def test_the_command_writes_a_table_and_a_figure(runs, tmp_path, command):
    status, printed = command(
        "table", *runs, "--columns", "alpha,scale_height", "--output", tmp_path / "t.csv",
        "--plot", "spin", "scale_height", tmp_path / "f.png", "--outflow-radius", 50,
    )  # fmt: skip
    assert (status, printed.split()[:4]) == (0, ["run", "alpha", "scale_height", "verdict"])
    assert {path.name for path in tmp_path.iterdir()} == {"t.csv", "f.png"}


def test_the_figure_has_the_table_s_points_and_bars(found):
    (axes,) = found.plot("spin", "scale_height").axes
    order = np.argsort(found["spin"])
    assert axes.lines[0].get_ydata() == pytest.approx(found["scale_height"][order])
    bars = [np.ptp(each.lines[2][0].get_segments()[0][:, 1]) / 2 for each in axes.containers]
    assert bars == pytest.approx(found["scale_height_error"][order], rel=1e-6, abs=0)


def test_mistakes_are_named(runs, found, tmp_path):
    for call, message in [
        (lambda: table(), "runs is empty"),
        (lambda: table(runs[0], luminosity_radius=1e5), "luminosity_radius is 100000"),
        (lambda: table(runs[0], executor=3), "executor must be"),
        (lambda: table(runs[0], start=9), "before t = 8"),
        (lambda: table(tmp_path / "none"), "does not exist"),
        (lambda: found.write(tmp_path / "t.txt"), "suffix of output"),
        (lambda: found.select(["lum"]), "A column cannot be"),
        (lambda: found.plot("spin", "verdict"), "y must be a column of numbers"),
    ]:
        with pytest.raises((TypeError, ValueError, OSError), match=message):
            call()


@pytest.mark.usefixtures("one_picture")
def test_a_report_takes_three_runs_and_agrees_with_the_table(runs, found, tmp_path):
    page = koral.analysis.report(*runs, output=tmp_path, jet=0.5)
    reported = json.loads(page.with_name("numbers.json").read_text())["runs"]
    assert [run["definitions"]["jet"] for run in reported] == [0.5] * 3
    errors = [run["numbers"]["scale_height"]["error"] for run in reported]
    assert errors == pytest.approx(found["scale_height_error"], rel=1e-4, abs=0)
    assert "beyond the radius of inflow equilibrium" in page.read_text()
