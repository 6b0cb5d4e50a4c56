"""Imports point one way, public names and old paths hold, and the paper's equations are marked."""

import ast
import importlib
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import TESTS

import koral
from koral import _aliases

PACKAGE = Path(koral.__file__).parent
LAYERS = [
    "__main__", "cli", "__init__", "verification", "foreign", "analysis", "report", "observing",
    "plotting", "problems", "setups", "simulation", "diagnostics", "output", "stepping", "options",
    "state", "settings", "opacity", "grid", "units", "composition", "parallel", "_core",
    "_checks", "_text", "errors", "_aliases", "_types", "_version",
]  # fmt: skip
CORE_LAYERS = ["rays", "explicit", "local", "cells", "physics", "model", "lanes"]
RELEASED = {
    koral: "Average Dynamo FileFormatError Floors FolderInUseError Grid Kramers "
    "LaunchError Output PowerLaw Radiation Run Scheme Simulation "
    "SimulationError State Tabulated Thomson Units __version__ analysis "
    "open_run problems read_snapshot regrid",
    koral.problems: "TUBES LinearWave alfven_wave cylindrical_blast double_shadow "
    "fishbone_moncrief light_beam linear_wave michel_flow orszag_tang "
    "radiative_atmosphere radiative_bondi shock_tube single_shadow "
    "spinning_monopole thick_pulse thin_pulse torus",
    koral.analysis: "Accretion Disc draw_disc field_lines movie optical_depth picture report",
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for first, *rest in ((start + alias.name).split(".") for alias in node.names):
                if first == "koral":
                    yield rest[0] if rest and rest[0] in LAYERS else "__init__"


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        assert not set(imported_layers(path)) & set(LAYERS[:own]), path


def test_the_cores_imports_point_down():
    paths = list((TESTS.parent / "koral" / "_core").glob("*/*.pxd"))
    assert paths
    for path in paths:
        used = re.findall(r"(?m)^from koral\._core\.(\w+)", path.read_text())
        assert set(used) <= set(CORE_LAYERS[CORE_LAYERS.index(path.parent.name) :]), path


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_stay(module):
    assert set(RELEASED[module].split()) <= set(module.__all__) <= set(dir(module))


@pytest.mark.parametrize("old", _aliases.MOVED)
def test_a_module_that_moved_keeps_its_path(old):
    assert importlib.import_module(old) is importlib.import_module(_aliases.MOVED[old])


def test_pickles_of_the_release_open_and_run():
    stored = pickle.loads((TESTS / "data" / "settings.pickle").read_bytes())
    assert stored["floors"].hottest == 9
    assert (stored["scheme"].courant, stored["dynamo"].tilt, stored["units"].mass) == (0.5, 0.3, 7)
    assert (stored["kerr"].spin, stored["kerr"].hslope) == (0.5, 0.5)
    assert stored["thomson"] is koral.Thomson
    state = stored["state"]
    assert (state.radiative, state.tracers, state.density.max()) == (True, {}, 3)
    sim = koral.Simulation(state, scheme=stored["scheme"], floors=stored["floors"])
    assert np.array_equal(sim.state.radiation_energy, state.radiation_energy)
    assert sim.run(steps=1)


def test_each_of_the_papers_equations_is_marked():
    sources = [
        p for p in (TESTS.parent / "koral").rglob("*") if p.suffix in (".py", ".pyx", ".pxd")
    ]
    marked = {int(n) for path in sources for n in re.findall(r"Eq\. (\d+)", path.read_text())}
    assert marked >= set(range(1, 63))
