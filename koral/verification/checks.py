"""What a verification reports, and the arithmetic that they share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from koral._types import Array
from koral.errors import UnresolvedRunWarning, UnsoundRunWarning
from koral.simulation import Simulation
from koral.state import State

# Limiters clip extrema, which costs a second-order scheme a little of its order.
SECOND_ORDER = 1.8
ROUND_OFF = 1e-12  # of thousands of steps in double precision


@dataclass(frozen=True)
class Check:
    """A measured number and its bound, with where the bound comes from."""

    what: str
    measured: float
    bound: float
    basis: str
    at_least: bool = False

    @property
    def passed(self) -> bool:
        """False for NaN."""
        return bool(self.measured >= self.bound if self.at_least else self.measured <= self.bound)

    @property
    def required(self) -> str:
        """The bound, in words."""
        return f"{'>=' if self.at_least else '<='} {self.bound:.3g}"


def order_check(what: str, cells: Sequence[int], errors: Sequence[float]) -> Check:
    """The slope of a fit to the errors must show second order."""
    order = -np.polyfit(np.log(cells), np.log(errors), 1)[0]
    return Check(f"{what}: order", order, SECOND_ORDER, "second order", at_least=True)


def plot_convergence(axes: Any, cells: Sequence[int], errors: Sequence[float], label: str) -> None:
    """Errors against cells, beside a slope of -2."""
    (line,) = axes.loglog(cells, errors, "o-", label=label)
    guide = errors[0] * (np.array(cells) / cells[0]) ** -2.0
    axes.loglog(cells, guide, ":", color=line.get_color(), linewidth=1)
    axes.set_xticks(cells, [str(count) for count in cells])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="cells (dotted: second order)", ylabel="mean error")
    axes.legend(fontsize="small")


def advanced(simulation: Simulation, until: float) -> State:
    """The state at a later time."""
    simulation.run(until=until, progress=False)
    return simulation.state


@contextmanager
def expecting_trouble(expected: bool = True) -> Iterator[None]:
    """For runs that are meant to go unsound."""
    with warnings.catch_warnings():
        if expected:
            warnings.simplefilter("ignore", UnsoundRunWarning)
        yield


def coarsely() -> AbstractContextManager[None]:
    """For runs whose checks allow for what their grid does not resolve."""
    return warnings.catch_warnings(action="ignore", category=UnresolvedRunWarning)


def mean_error(values: Array, exact: Array | float) -> float:
    """The L1 norm of the difference (Eq. 51)."""
    return float(np.abs(values - exact).mean())


def relative_error(found: Any, exact: Any) -> float:
    """The largest."""
    return float(np.abs(np.divide(found, exact) - 1).max())


def reference_text(name: str) -> str:
    """One of the files of reference data."""
    return resources.files("koral.verification").joinpath("data", name).read_text()
