"""Keeps the paths of modules that have moved, for imports and for pickles."""

import functools
import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "koral.analysis.animation": "koral.plotting.animation",
    "koral.analysis.description": "koral.simulation.description",
    "koral.analysis.disc": "koral.diagnostics.disc",
    "koral.analysis.figure": "koral.plotting.figure",
    "koral.analysis.interval": "koral.diagnostics.interval",
    "koral.analysis.maps": "koral.report.maps",
    "koral.analysis.page": "koral.report.page",
    "koral.analysis.pictures": "koral.plotting.pictures",
    "koral.analysis.plots": "koral.report.plots",
    "koral.analysis.poloidal": "koral.diagnostics.poloidal",
    "koral.analysis.reporting": "koral.report.reporting",
    "koral.analysis.scales": "koral.diagnostics.scales",
    "koral.analysis.series": "koral.diagnostics.series",
    "koral.analysis.slices": "koral.plotting.slices",
    "koral.analysis.style": "koral.plotting.style",
    "koral.analysis.summary": "koral.report.summary",
    "koral.analysis.tilt": "koral.diagnostics.tilt",
    "koral.axes": "koral.grid.axes",
    "koral.benchmark": "koral.cli.benchmark",
    "koral.boundaries": "koral.settings.boundaries",
    "koral.dynamo": "koral.settings.dynamo",
    "koral.fields": "koral.state.fields",
    "koral.floors": "koral.settings.floors",
    "koral.foreign.projection": "koral.state.projection",
    "koral.geometry": "koral.grid.geometry",
    "koral.goal": "koral.simulation.goal",
    "koral.inputs": "koral.state.inputs",
    "koral.interrupts": "koral.simulation.interrupts",
    "koral.layout": "koral.grid.layout",
    "koral.magnetic": "koral.state.magnetic",
    "koral.noise": "koral.state.noise",
    "koral.observing.section": "koral.report.telescope",
    "koral.orbits": "koral.grid.orbits",
    "koral.pieces": "koral.grid.pieces",
    "koral.points": "koral.grid.points",
    "koral.progress": "koral.simulation.display",
    "koral.radiation": "koral.settings.radiation",
    "koral.regridding": "koral.simulation.regridding",
    "koral.remapping": "koral.simulation.remapping",
    "koral.resuming": "koral.simulation.resuming",
    "koral.scheme": "koral.settings.scheme",
    "koral.settings.compiled_processes": "koral.opacity.compiled_processes",
    "koral.settings.composition": "koral.composition",
    "koral.settings.means_table": "koral.opacity.means_table",
    "koral.settings.opacity": "koral.opacity.laws",
    "koral.settings.processes": "koral.opacity.processes",
    "koral.settings.tables": "koral.opacity.tables",
    "koral.settings.tables.athena": "koral.opacity.tables.athena",
    "koral.settings.tables.mesa": "koral.opacity.tables.mesa",
    "koral.settings.tables.opal": "koral.opacity.tables.opal",
    "koral.settings.tables.sheet": "koral.opacity.tables.sheet",
    "koral.settings.tables.table": "koral.opacity.tables.table",
    "koral.settings.tables.text": "koral.opacity.tables.text",
    "koral.settings.tables.tops": "koral.opacity.tables.tops",
    "koral.settings.units": "koral.units",
    "koral.spacetimes": "koral.grid.spacetimes",
    "koral.threads": "koral.parallel.threads",
}


class _Importer:
    """Loads a module under its old name only when that is asked for."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def _moved_module(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


def keep_attributes(package: str) -> None:
    """Lets a package's moved modules be its attributes, as `koral.floors` is."""
    vars(sys.modules[package])["__getattr__"] = functools.partial(_moved_module, package)


sys.meta_path.insert(0, _Importer())
