"""The `koral` command, and importing the package."""

import io
import shutil
import sys
from pathlib import Path

import pytest
from helpers import python

import koral
from koral import cli, verification
from koral.cli import benchmark
from koral.simulation import display
from koral.verification.checks import Check


def test_run_and_resume(command, tmp_path):
    run = ["run", "torus", "--spin", 0.5, "--shape", "24x12", "--until", 3, "--output", tmp_path]
    status, text = command(*run, "--wall-minutes", 1e-9)
    assert (status, "Reached" in text) == (0, False)
    assert "already holds results" in command(*run)[0]
    assert command("resume", tmp_path) == (0, f"Reached t = 3. The results are in {tmp_path}.\n")
    state = koral.open_run(tmp_path).snapshots[-1]
    assert (state.time, state.grid.spin, state.grid.shape) == (3, 0.5, (24, 12))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run tours --output x", "Did you mean 'torus'"),
        ("run torus --output x --shape 30,20", "--shape must look like"),
        ("run torus --output x --spin 1", "spin must be"),
        ("resume nowhere", "holds no checkpoint"),
        ("verify linear_wave", "Did you mean 'linear_waves'"),
    ],
)
def test_mistakes_get_a_message_and_leave_nothing(
    command, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    assert message in command(*arguments.split())[0]
    assert not list(tmp_path.iterdir())


def test_verify_draws_and_fails_on_a_miss(command, tmp_path, monkeypatch):
    status, printed = command("verify", "relativistic_tube", "--output", tmp_path)
    assert (status, printed.count(" ok ")) == (0, 3)
    assert (tmp_path / "relativistic_tube.png").exists()
    monkeypatch.setitem(
        verification.SUITE, "broken", lambda *_: [Check("|F|", float("nan"), 1, "")]
    )
    status, printed = command("verify", "broken", "--output", tmp_path)
    assert (status, "MISS" in printed) == (1, True)
    assert r"| broken | \|F\| | nan |" in (tmp_path / "results.md").read_text()


def test_bench_prints_rates_and_stages(command, monkeypatch, tmp_path):
    monkeypatch.setattr(benchmark, "SHAPE", (40, 16))
    monkeypatch.setattr(benchmark, "SOLID_SHAPE", (24, 12, 4))
    monkeypatch.setattr(benchmark, "BURST", 1e3)
    koral.problems.torus(shape=(40, 16), output=koral.Output(tmp_path)).run(steps=1)
    status, printed = command(
        "bench", "--rounds", 1, "--threads", 1, "--no-large", "--developed", tmp_path
    )
    assert status == 0
    assert all(
        word in printed
        for word in ("zone-cycles/s", "developed state", "busy", "transport", "python")
    )
    status, printed = command("bench", "--rounds", 1, "--options", "--developed", tmp_path)
    assert (status, printed.count("Cost of a zone-cycle")) == (0, len(benchmark.OPTIONS))


def test_info_and_the_choice_of_instruction_set():
    slowest = koral._core.INSTRUCTION_SETS[-1]
    done = python("-m", "koral", "info", KORAL_INSTRUCTION_SET=slowest)
    assert f"koral {koral.__version__}\ninstruction set: {slowest}" in done.stdout
    assert "choose from" in python("-c", "import koral", KORAL_INSTRUCTION_SET="mmx").stderr


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    shutil.copytree(
        Path(koral.__file__).parent, tmp_path / "koral", ignore=shutil.ignore_patterns("*.so")
    )
    assert "Run `pip install .`" in python("-c", "import koral", cwd=tmp_path).stderr


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_a_bar_in_a_terminal_and_plain_lines_in_a_log(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    koral.problems.linear_wave().run(1)
    assert "t = 1  100%" in stream.getvalue()
    assert "left" in stream.getvalue()
    assert ("\x1b" in stream.getvalue()) == terminal


def test_version_and_short_help(command):
    assert command("--version") == (0, f"koral {koral.__version__}\n")
    assert "--until" in command("run", "-h")[1]


@pytest.mark.parametrize("kind", [ValueError, TypeError, KeyError])
def test_a_bug_keeps_its_traceback(monkeypatch, kind):
    def broken(*_, **__):
        raise kind("a bug")

    monkeypatch.setattr(koral.analysis, "report", broken)
    monkeypatch.setattr(sys, "argv", ["koral", "report", "x"])
    with pytest.raises(kind, match="a bug"):
        cli.main()
