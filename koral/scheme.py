"""The choice of numerical method."""

from dataclasses import dataclass

from koral import _checks


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Scheme:
    """How the equations are advanced.

    courant: the time step over the time in which signals cross a cell, summed over directions.
    limiter_theta: of the minmod family, from 1 (most diffusive) to 2.
    integrator: "imex" is ARS(2,2,2). "three_stage" takes steps up to twice as long, and is faster
        where cells are about square. "midpoint" is the paper's, first order in thick gas.
    local_steps: let radial bands take time steps of their own. False is one global step.
    inversion: "energy" conserves energy and falls back on the entropy. "entropy" never heats cold
        gas by truncation error, but misses the heating in shocks.
    implicit_tolerance: the relative error left by the implicit step.
    """

    courant: float = 0.8
    limiter_theta: float = 1.5
    integrator: str = "imex"
    local_steps: bool = True
    inversion: str = "energy"
    implicit_tolerance: float = 1e-8

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            courant=_checks.number("courant", self.courant, above=0, at_most=1),
            limiter_theta=_checks.number(
                "limiter_theta", self.limiter_theta, at_least=1, at_most=2
            ),
            integrator=_checks.choice(
                "integrator", self.integrator, ["imex", "three_stage", "midpoint"]
            ),
            local_steps=_checks.flag("local_steps", self.local_steps),
            inversion=_checks.choice("inversion", self.inversion, ["energy", "entropy"]),
            implicit_tolerance=_checks.number(
                "implicit_tolerance", self.implicit_tolerance, at_least=1e-16, at_most=1e-2
            ),
        )
