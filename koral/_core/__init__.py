"""The compiled kernels, in the fastest instruction set that the processor has."""

import importlib
import importlib.util
import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

try:
    from koral._core import ghosts, machine, model, plan, seams
except ImportError as error:
    if any(Path(__file__).parent.glob(f"machine{EXTENSION_SUFFIXES[0]}")):
        raise
    raise ImportError(
        "koral was imported from a source folder whose core is not compiled. Run `pip install .` "
        "there and start Python in another folder, or run `pip install -e .` to work in place."
    ) from error


def _choose(available: list[str]) -> str:
    if not available:
        kernels = Path(__file__).parent.glob("*/transport.*.so")
        built = ", ".join(sorted({path.parent.name for path in kernels})) or "no instruction set"
        raise ImportError(
            f"This build of koral has kernels for {built}, and this processor runs only "
            f"{', '.join(machine.instruction_sets())}. Install it again without KORAL_BUILD_SETS "
            "(in a clone: `make install`), which builds every instruction set."
        )
    wanted = os.environ.get("KORAL_INSTRUCTION_SET") or available[0]
    if wanted not in available:
        raise ImportError(
            f"KORAL_INSTRUCTION_SET={wanted} is not available with this processor and build; "
            f"unset it or choose from {', '.join(available)}."
        )
    return wanted


INSTRUCTION_SETS = [
    name
    for name in machine.instruction_sets()
    if importlib.util.find_spec(f"{__name__}.{name}.transport") is not None
]
INSTRUCTION_SET = _choose(INSTRUCTION_SETS)


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{INSTRUCTION_SET}.{name}")


if TYPE_CHECKING:
    from koral._core import (
        averaging,
        borrowing,
        caps,
        conversion,
        courant,
        faces,
        flux_correction,
        fofc,
        intensities,
        no_inflow,
        packets,
        particles,
        plasma,
        pointwise,
        recovery,
        sources,
        tracers,
        tracing,
        transport,
        walls,
    )


def term(name: str, run: model.Model, **arguments: Any) -> model.Term:
    """The `Kernel` of options/NAME.pyx."""
    return _load(name).Kernel(run, **arguments)


def face_kernels(precision: str) -> "faces.Kernels":
    """The module faces.pyx, in "single" or "double" precision."""
    return _load(f"faces_{precision}")


def strong_fields(above: float) -> model.StrongFields:
    """The `Kernel` of options/force_free.pyx."""
    return _load("force_free").Kernel(above)


def intensity_kernels(precision: str, run: model.Model, **arguments: Any) -> "intensities.Kernels":
    """Those of directions/intensities.pyx, in "single" or "double" precision."""
    return _load(f"intensities_{precision}").Kernels(run, **arguments)


__all__ = [
    "INSTRUCTION_SET", "INSTRUCTION_SETS", "averaging", "borrowing", "caps", "conversion",
    "courant", "face_kernels", "flux_correction", "fofc", "ghosts", "intensity_kernels", "machine",
    "model", "no_inflow", "packets", "particles", "plan", "plasma", "pointwise", "recovery",
    "seams", "sources", "strong_fields", "term", "tracers", "tracing", "transport", "walls",
]  # fmt: skip
globals().update({name: _load(name) for name in __all__ if name not in globals()})
