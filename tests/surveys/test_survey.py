"""Surveys: each run is the one made alone, and the same call finishes what is left."""

import json
import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import astropy.table
import numpy as np
import pytest
from helpers import TESTS
from hypothesis import given
from hypothesis import strategies as st
from survey_problems import TINY, alone, troubled, until_true

import koral
from koral.output.lock import Lock
from koral.output.points import Point, has_reached, points_in
from koral.problems import torus
from koral.surveys import jobs, planning

OUTPUT = {"output": TINY["output"]}


def survey(folder, executor, spins=(0, 0.9), until=4, **options):
    options = {"vary": {"spin": spins}, "fixed": TINY, "progress": False} | options
    return koral.survey(torus, folder, until=until, executor=executor, **options)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def assert_as_alone(found, until):
    assert found.runs
    for run in found.runs:
        assert np.array_equal(run.snapshots[-1].density, alone(run.snapshots[0].grid.spin, until))


@pytest.mark.slow
def test_new_points_leave_old_ones_untouched_and_a_later_end_goes_on(tmp_path, threads):
    first = survey(tmp_path, threads)
    assert [run.folder.name for run in first.runs] == ["spin=0", "spin=0.9"]
    assert first.table()["spin"].tolist() == [0, 0.9]
    before = stamps(tmp_path)
    wider = survey(tmp_path, threads, vary={"spin": np.array([0, 0.9]), "beta": [100, 50]})
    assert stamps(tmp_path).items() > before.items()
    names = ["spin=0", "spin=0_beta=50", "spin=0.9", "spin=0.9_beta=50"]
    assert [run.folder.name for run in wider.runs] == names
    assert wider.table()["beta"].tolist() == [100, 50, 100, 50]
    assert koral.analysis.table(tmp_path)["beta"].tolist() == [50, 100, 50, 100]
    assert len(wider.plot("spin", "scale_height").axes[0].get_legend().texts) >= 2
    assert_as_alone(survey(tmp_path, threads, until=6), 6)


def test_every_set_up_is_checked_before_any_starts(tmp_path, threads):
    folder = tmp_path / "runs"
    for options, message in [
        ({"spins": [0, 1.5]}, "With spin = 1.5: spin must be"),
        ({"spins": [0, 0.0]}, "twice"),
        ({"spins": 0.5}, "must be a list"),
        ({"spins": []}, "no values"),
        ({"vary": {"spn": [0]}}, "Did you mean 'spin'"),
        ({"vary": {"scheme.courant": [0.5, -1]}}, "With scheme.courant = -1"),
        ({"vary": {"shape": [(24, 12)]}}, "both vary and fixed"),
        ({"fixed": {"output": koral.Output("x")}}, "must be a dict"),
        ({"workers": 2}, "leave out workers"),
        ({"until": 0}, "until must be after"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            survey(folder, threads, **options)
    with pytest.raises(TypeError, match="must take output="):
        koral.survey(lambda a: torus(a, shape=(24, 12)), folder, until=1, vary={"a": [0]})
    assert not folder.exists()


def test_a_folder_with_another_run_is_refused(tmp_path, threads):
    survey(tmp_path, threads, [0], 1)
    before = stamps(tmp_path)
    with pytest.raises(ValueError, match="differs in beta"):
        survey(tmp_path, threads, [0.5, 0], 1, fixed=TINY | {"beta": 7})
    with pytest.raises(ValueError, match="differs in mass"):
        survey(tmp_path, threads, [0.5], 1, fixed=TINY | {"mass": 7})
    with pytest.raises(ValueError, match="differs in beta"):
        koral.survey(partial(torus, beta=7), tmp_path, until=1, vary={"spin": [0]}, fixed=TINY)
    with pytest.raises(ValueError, match="before t = 1"):
        koral.analysis.table(tmp_path, start=5)
    with pytest.raises(ValueError, match="holds a single run"):
        survey(tmp_path / "spin=0", threads)
    assert stamps(tmp_path) == before


def test_a_dry_run_sums_what_is_left_and_writes_nothing(tmp_path, threads):
    survey(tmp_path, threads, [0], 4)
    before = stamps(tmp_path)
    costs = survey(tmp_path, None, [0, 0.5, 0.9], dry_run=True).costs
    assert list(costs.runs) == ["spin=0.5", "spin=0.9"]
    assert costs.core_hours == pytest.approx(sum(x.seconds for x in costs.runs.values()) / 3600)
    assert ("core-hours for 2 runs" in str(costs), stamps(tmp_path)) == (True, before)


def with_trouble(folder, trouble, until=4, **options):
    fixed = OUTPUT | {"marker": str(folder / "marker")}
    return koral.survey(
        troubled, folder, until=until, vary={"trouble": [trouble, None]}, fixed=fixed,
        **{"progress": False} | options,
    )  # fmt: skip


@pytest.mark.slow
def test_a_run_that_fails_is_listed_and_stops_no_other(tmp_path, threads):
    (tmp_path / "marker").touch()
    with pytest.warns(UserWarning, match="trouble=error failed. RuntimeError: no good"):
        found = with_trouble(tmp_path, "error", executor=threads)
    assert (found.failed, len(found.runs)) == ({"trouble=error": "RuntimeError: no good"}, 1)
    assert found.table()["verdict"].tolist() == ["failed", "unresolved"]
    assert "no good" in str(koral.analysis.table(tmp_path))
    (tmp_path / "marker").unlink()
    again = with_trouble(tmp_path, "error", executor=threads)
    assert (again.failed, len(again.runs)) == ({}, 2)
    assert_as_alone(again, 4)


@pytest.mark.slow
def test_an_end_that_was_given_up_does_not_leave_a_run_unfinished(tmp_path, threads):
    survey(tmp_path, threads, [0], 2)
    with pytest.warns(UserWarning, match="Not finished"):
        survey(tmp_path, threads, [0], 1e6, wall_minutes=1e-6)
    assert koral.analysis.table(tmp_path)["verdict"][0] == "unfinished"
    assert survey(tmp_path, threads, [0], 2).table()["verdict"][0] == "unresolved"


@pytest.mark.slow
def test_a_time_limit_saves_all_runs_and_shows_them(tmp_path, threads, capsys, monkeypatch):
    monkeypatch.setattr("koral.surveys.display.QUIET_SECONDS", 0)
    monkeypatch.setattr("koral.surveys.display.LINE_SECONDS", 0)
    (tmp_path / "marker").touch()
    with pytest.warns(UserWarning, match="Not finished: trouble=slow"):
        found = with_trouble(
            tmp_path, "slow", 30, executor=threads, wall_minutes=0.03, progress=True
        )
    assert ("trouble=slow" in found.unfinished, found.failed) == (True, {})
    assert "trouble=slow: t = " in capsys.readouterr().err
    assert found.table()["verdict"][0] == "unfinished"
    assert not [*tmp_path.glob("*/.*"), *tmp_path.glob("*/lock.json")]
    (tmp_path / "marker").unlink()
    assert_as_alone(with_trouble(tmp_path, "slow", 30, executor=threads), 30)


@pytest.mark.parametrize("was_worker", [True, False])
def test_only_a_silent_worker_on_another_machine_loses_its_run(
    tmp_path, threads, monkeypatch, was_worker
):
    monkeypatch.setattr(jobs, "SILENT_SECONDS", 0.1)
    place = survey(tmp_path, threads, [0], 2).runs[0].folder
    with Lock(place) as lock:
        owner = json.loads(lock.path.read_text()) | {"host": "elsewhere", "boot": "another"}
    lock.path.write_text(json.dumps(owner))
    if was_worker:
        (place / jobs.PULSE).write_text("token 2.5 7")
        assert_as_alone(survey(tmp_path, threads, [0], 4), 4)
    else:
        with pytest.warns(UserWarning, match="koral unlock"):
            assert survey(tmp_path, threads, [0], 4).failed


@pytest.mark.slow
def test_a_worker_that_dies_breaks_no_other(tmp_path):
    (tmp_path / "marker").touch()
    with pytest.warns(UserWarning, match="worker was lost"):
        found = with_trouble(tmp_path, "death", workers=1)
    assert (list(found.failed), len(found.runs)) == (["trouble=death"], 1)
    again = with_trouble(tmp_path, "death", workers=2)
    assert len(again.runs) == 2
    assert_as_alone(again, 4)


SCRIPT = """
import sys, koral
from survey_problems import TINY, troubled
fixed = {"output": TINY["output"], "marker": sys.argv[1] + "/marker", "trouble": "slow"}
problem = lambda **arguments: troubled(**arguments)
koral.survey(problem, sys.argv[1], until=24, vary={"spin": [0, 0.9]}, fixed=fixed, workers=2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("way", ["ctrl-c", "batch limit", "kill the caller", "kill all"])
def test_the_same_script_finishes_what_a_kill_has_left(tmp_path, way):
    (tmp_path / "marker").touch()
    (script := tmp_path / "script.py").write_text(SCRIPT)
    call = [sys.executable, script, tmp_path]
    with subprocess.Popen(call, start_new_session=True, stderr=subprocess.DEVNULL) as first:
        until_true(lambda: len(list(tmp_path.glob("*/dumps/dump_00000002.h5"))) == 2)
        send = os.kill if way == "kill the caller" else os.killpg
        send(
            first.pid,
            {"ctrl-c": signal.SIGINT, "batch limit": signal.SIGTERM}.get(way, signal.SIGKILL),
        )
    if way != "kill all":  # the workers save and end
        until_true(lambda: not list(tmp_path.glob("*/lock.json")))
        assert all(has_reached(place, 2) for place in points_in(tmp_path))
    assert not any(has_reached(place, 24) for place in points_in(tmp_path))
    assert not any(point.failure for point in points_in(tmp_path).values())
    (tmp_path / "marker").unlink()
    subprocess.run(call, check=True, stderr=subprocess.DEVNULL)
    for spin in (0, 0.9):
        state = koral.open_run(tmp_path / f"spin={spin}").snapshots[-1]
        assert np.array_equal(state.density, alone(spin, 24))


@pytest.mark.slow
def test_the_command_and_python_share_a_survey(tmp_path, command, threads):
    flags = ["--shape", "24x12", "--until", 4, "--snapshot-every", 1, "--history-every", 1]
    flags += ["--spin", "0,0.9", "--output", tmp_path]
    status, printed = command("survey", "torus", *flags, "--dry-run")
    assert (status, "core-hours" in printed, list(tmp_path.iterdir())) == (0, True, [])
    status, printed = command("survey", "torus", *flags)
    assert (status, "accretion_rate" in printed) == (0, True)
    assert astropy.table.Table.read(tmp_path / "table.ecsv")["spin"].tolist() == [0, 0.9]
    before = stamps(tmp_path)
    assert_as_alone(survey(tmp_path, threads), 4)
    assert stamps(tmp_path) == before
    status, _ = command("survey", "torus", *flags, "--vary", "scheme.courant=0.5", "--workers", 1)
    assert koral.analysis.table(tmp_path)["scheme.courant"].tolist() == [0.9, 0.5, 0.9, 0.5]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--spin", "0,"], "empty value"),
        (["--spin", "0,fast"], "With spin = fast: spin must be a number"),
        (["--vary", "scheme.corant=1,2"], "Did you mean 'courant'"),
        (["--spin", "0,1", "--workers", 2, "--scheduler", "x"], "leave out --workers"),
        (["--spin", "0,0.5", "--vary", "spin=0.9"], "given twice"),
        (["--set", "scheme.courant=0.3", "--vary", "scheme.courant=0.4"], "both set and varied"),
        ([], "Nothing is varied"),
    ],
)
def test_the_command_names_a_mistake(tmp_path, command, flags, message):
    assert message in command("survey", "disc", "--output", tmp_path / "out", *flags)[0]
    assert not (tmp_path / "out").exists()


@given(st.lists(st.text() | st.floats(allow_nan=False), min_size=2, max_size=2, unique_by=str))
def test_any_value_gives_one_plain_folder(values):
    for value in values:
        name = planning._name({"a": value})
        assert Path(name).name == name
        assert (name.isascii(), name.isprintable(), len(name) < 40) == (True, True, True)


def test_a_point_of_version_1_opens_and_a_damaged_one_is_named(tmp_path):
    shutil.copy(TESTS / "data" / "table_1" / "point.json", tmp_path)
    point = Point.read(tmp_path)
    assert (point.problem, point.varied, point.until, point.failure) == (
        "torus",
        {"spin": 0},
        4,
        None,
    )
    (tmp_path / "point.json").write_text("[1")
    with pytest.raises(koral.FileFormatError, match="is damaged"):
        Point.read(tmp_path)
