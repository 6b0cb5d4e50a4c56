"""The choices that setup.py makes on machines other than this one, and for the checked build."""

import importlib.util
import os
from pathlib import Path

import pytest
from helpers import TESTS
from setuptools import Distribution


@pytest.fixture
def build(monkeypatch):
    for name in ("KORAL_BUILD_SETS", "KORAL_OPENMP"):
        monkeypatch.delenv(name, raising=False)
    spec = importlib.util.spec_from_file_location("build", TESTS.parent / "setup.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("target", "count"),
    [
        ("linux-x86_64", 3),
        ("linux-aarch64", 1),
        ("macosx-14.0-arm64", 1),
        ("macosx-11-universal2", 1),
    ],
)
def test_only_x86_gets_its_instruction_sets(build, monkeypatch, target, count):
    monkeypatch.setattr(build.sysconfig, "get_platform", lambda: target)
    assert build.instruction_sets()[::-1] == ["portable", "avx2", "avx512"][:count]


def test_homebrews_openmp_is_tried_after_the_compilers_own(build, monkeypatch, tmp_path):
    (home := tmp_path / "opt" / "libomp").mkdir(parents=True)
    monkeypatch.setenv("HOMEBREW_PREFIX", str(tmp_path))
    own, (compiling, linking), *_ = build.openmp_choices()
    assert own == (["-fopenmp"], ["-fopenmp"])
    assert compiling == ["-Xpreprocessor", "-fopenmp", f"-I{home}/include"]
    assert {"-lomp", f"-L{home}/lib"} <= set(linking)


def test_the_checked_build_keeps_apart_from_the_normal_one(build):
    def prepared(kind):
        module = build.extension("koral._core", build.PLAIN_MODULES[0], [])
        command = kind(Distribution({"ext_modules": [module]}))
        command.inplace = True
        command.ensure_finalized()
        return command, module.extra_compile_args

    checked, flags = prepared(build.BuildChecked)
    assert "-Werror" in flags
    assert "-w" not in flags  # which would silence every warning
    assert Path(checked.get_ext_fullpath("koral._core.ghosts")).is_relative_to("build/checked")
    normal, flags = prepared(build.BuildCore)
    assert flags == build.FLAGS
    assert "-w" in flags
    assert not normal.directives["boundscheck"]
    assert normal.build_temp != checked.build_temp


def test_a_run_needs_nothing_that_only_linux_has(monkeypatch, tmp_path):
    import koral
    from koral.output import lock
    from koral.parallel import host

    for name in ("sched_getaffinity", "sched_setaffinity"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(host, "PROCESS", tmp_path / "no_proc")
    monkeypatch.setattr(lock, "_text", lambda path: "")
    koral.problems.torus(shape=(24, 12), output=koral.Output(tmp_path / "run")).run(1)
    assert koral.Simulation.resume(tmp_path / "run").run(2)
