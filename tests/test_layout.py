"""Imports point down and make no circle, and public names and old paths hold."""

import ast
import graphlib
import importlib.util
import itertools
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
    "__main__", "cli", "__init__", "verification", "foreign", "surveys", "analysis", "report",
    "observing", "plotting", "problems", "setups", "simulation", "diagnostics", "output",
    "options", "stepping", "state", "settings", "opacity", "grid", "units", "composition",
    "parallel", "_core", "_checks", "_text", "errors", "_aliases", "_types", "_version",
]  # fmt: skip
CORE_LAYERS = [
    "packets", "rays", "directions", "explicit", "local", "implicit", "repair", "earlier",
    "inversion", "cells", "physics", "model", "crew", "work_stealing", "lanes",
]  # fmt: skip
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


def import_graph(package):
    """What each module imports of the package, in functions and for type checkers too."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {name: imported_by(name, path, paths) for name, path in paths.items()}


def imported_by(module, path, modules):
    home = module if path.name == "__init__.py" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), home)
            names = [f"{source}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            assert not _aliases.MOVED.keys() & {*lineage(name)}, (
                f"{module} uses an old path: {name}"
            )
            if known := [each for each in lineage(name) if each in modules]:
                # An import also runs the packages on its way, unless the importer is inside them.
                found |= {known[-1], *(each for each in known if each not in lineage(module))}
    return found - {module}


def lineage(name):
    return list(itertools.accumulate(name.split("."), "{}.{}".format))


def upward_imports(graph):
    def layer(module):
        return LAYERS.index([*module.split("."), "__init__"][1])

    return {(own, other) for own in graph for other in graph[own] if layer(other) < layer(own)}


@pytest.fixture(scope="module")
def graph():
    return import_graph(PACKAGE)


def test_imports_point_down(graph):
    assert "koral.simulation.simulation" in graph["koral.simulation"]
    assert not upward_imports(graph)


def test_imports_make_no_circle(graph):
    graphlib.TopologicalSorter(graph).prepare()  # its error names the circle


@pytest.mark.parametrize(
    "source",
    [
        "def late():\n    import koral.cli.top",
        "if TYPE_CHECKING:\n    from koral.cli.top import Name",
        "from ...cli import top",
    ],
)
def test_a_hidden_import_is_found(tmp_path, source):
    for name, text in {"grid/deep/low": source, "cli/top": "import koral.grid.deep.low"}.items():
        path = tmp_path / "koral" / f"{name}.py"
        path.parent.mkdir(parents=True)
        path.write_text(text)
    graph = import_graph(tmp_path / "koral")
    assert upward_imports(graph) == {("koral.grid.deep.low", "koral.cli.top")}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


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
    package, _, name = old.rpartition(".")
    moved = importlib.import_module(_aliases.MOVED[old])
    assert getattr(importlib.import_module(package), name) is moved
    assert importlib.import_module(old) is moved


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


def test_pickles_of_the_release_find_the_classes_that_have_moved():
    stored = pickle.loads((TESTS / "data" / "moved_classes.pickle").read_bytes())
    assert stored["table"].rosseland(1e-6, 1e5) == pytest.approx(3)
    assert stored["units"] == koral.Units(7, composition=koral.Composition(0.6, 0.01))
    processes = [koral.FreeFree(), koral.KleinNishina()]
    assert stored["radiation"] == koral.Radiation(
        opacity=processes, absorption=koral.Kramers(), emission_cut=None
    )
    assert stored["outline"].inner_radius < stored["outline"].peak_radius
    assert stored["mass_flux"].net.shape == (12,)
    assert stored["setting"].scale() == koral.Units(7).size("luminosity")
    assert stored["origin"].has_ghosts
    assert (stored["report"], stored["plot"]) == (koral.analysis.report, koral.analysis.plot)
