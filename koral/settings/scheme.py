"""The choice of numerical method."""

from dataclasses import dataclass

from koral import _checks
from koral.errors import ArgumentError
from koral.grid.layout import GHOSTS, MOST_GHOSTS
from koral.settings.usual import UsualWord

WENO_COURANT = 0.4
USUAL_SUBSTEPS = 64


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The numerical method: reconstruction, fluxes, time integration and their fall-backs.

    courant: the CFL (Courant) number: the time step over the time in which signals cross a cell,
        summed over directions. By default 0.8, or 0.4 with "weno_z", which is unstable in longer
        steps.
    limiter_theta: the parameter of the generalised minmod limiter, from 1 (most diffusive) to 2.
    integrator: "imex" is ARS(2,2,2). "three_stage" takes steps up to twice as long, and is faster
        where cells are about square. "midpoint" is the paper's, first order in thick gas.
        Transport along directions has "three_stage" by default, and works with no other.
    local_steps: local time stepping, in which ranges of radii take time steps of their own. False
        is one global time step.
    most_substeps: the most steps that the innermost radii take in one of the outermost: a power
        of two. More than 64 pays on grids that reach beyond r = 10000.
    inversion: "energy" conserves energy and falls back on the entropy. "entropy" never heats cold
        gas by truncation error, but misses the heating in shocks.
    implicit_tolerance: the relative error left by the implicit step.
    reconstruction: "linear", or "weno_z", which is fifth order on smooth waves. "hybrid" keeps the
        long steps of "linear", and takes WENO-Z on the faces whose signals are slow enough for
        them. Those are the opaque body of a disc.
    flux: "lax_friedrichs", or "hll", which is less diffusive in fast flows.
    flux_limiting: first-order flux correction (FOFC), which keeps cells physical by giving their
        faces first-order fluxes. It is not flux-limited diffusion. By default it is on, except with
        "midpoint" or with `flux_correction`.
    flux_correction: an earlier, slower and weaker form of FOFC, which tries each update in a sweep
        of its own. By default it is on only where "weno_z" or "hll" runs without `flux_limiting`.
    bracketed_inversion: after the usual inversion fails, try that of Kastaun et al. (2021), which
        always finds a physical state.
    bracketed_implicit: where Newton's method fails in the implicit step, bracket the temperature.
        False tries the paper's approximate energy equations, which can fail too.
    tight_boundaries: False gives the paper's "reflecting" and "no_inflow", which only set ghost
        cells: a wall holds no field that crosses it, and some inflow gets in.
    ring_averaging: in 3D, average the narrow cells around a "transmitting" pole over phi, so that
        they do not set the time step.
    short_steps_inside_horizon: "three_stage" shortens its steps so that no long wave grows. True
        does so inside the horizon too, where waves leave the grid before they can.
    root_check: where an update leaves radiation with |F| > E in opaque gas, check that the implicit
        step has a solution, and use first-order fluxes if not. False trusts that it has one.
    gas_frame_heat: keep truncation errors from heating cold gas and from shining. Gas that
        radiation drags takes its heat from the energy equation in its own frame, and in gas that
        radiates, the radiation pays for the heat that a fall-back adds. It does not act with
        "midpoint" or with inversion="entropy".
    frozen_gas: hold the gas and the magnetic field as they are, while the radiation evolves in
        them. That relaxes the radiation of a snapshot, or makes a fixed emitter.
    precision: "mixed" finds the fluxes, signal speeds, viscosity and dynamo in single precision,
        which is faster. Their rounding errors are then 1e-7 of the flow's own fluxes, so weaker
        waves need "double". The conserved variables, their updates, div B and the implicit step
        are in double precision with either.
    """

    courant: float = None  # type: ignore[assignment]
    limiter_theta: float = 1.5
    integrator: str = UsualWord("imex")
    local_steps: bool = True
    inversion: str = "energy"
    implicit_tolerance: float = 1e-8
    reconstruction: str = "linear"
    flux: str = "lax_friedrichs"
    flux_correction: bool | None = None
    bracketed_inversion: bool = False
    flux_limiting: bool | None = None
    bracketed_implicit: bool = True
    tight_boundaries: bool = True
    ring_averaging: bool = True
    short_steps_inside_horizon: bool = False
    root_check: bool = True
    gas_frame_heat: bool = True
    frozen_gas: bool = False
    most_substeps: int = USUAL_SUBSTEPS
    precision: str = "double"

    def __post_init__(self) -> None:
        if self.courant is None:
            usual = WENO_COURANT if self.reconstruction == "weno_z" else 0.8
            _checks.set_fields(self, courant=usual)
        _checks.set_fields(
            self,
            courant=_checks.number("courant", self.courant, above=0, at_most=1),
            limiter_theta=_checks.number(
                "limiter_theta", self.limiter_theta, at_least=1, at_most=2
            ),
            integrator=_checks.choice(
                "integrator", self.integrator, ["imex", "three_stage", "midpoint"]
            ),
            inversion=_checks.choice("inversion", self.inversion, ["energy", "entropy"]),
            implicit_tolerance=_checks.number(
                "implicit_tolerance", self.implicit_tolerance, at_least=1e-16, at_most=1e-2
            ),
            reconstruction=_checks.choice(
                "reconstruction", self.reconstruction, ["linear", "weno_z", "hybrid"]
            ),
            flux=_checks.choice("flux", self.flux, ["lax_friedrichs", "hll"]),
            precision=_checks.choice("precision", self.precision, ["double", "mixed"]),
            most_substeps=_checks.integer("most_substeps", self.most_substeps, at_least=1),
        )
        if self.most_substeps.bit_count() != 1:
            raise ArgumentError(
                f"most_substeps must be a power of two, such as "
                f"{2 ** self.most_substeps.bit_length()}, not {self.most_substeps}."
            )
        flags = ["local_steps", "bracketed_inversion", "bracketed_implicit", "tight_boundaries"]
        flags += ["ring_averaging", "short_steps_inside_horizon", "root_check", "gas_frame_heat"]
        flags += ["frozen_gas"]
        flags += [
            name for name in ("flux_correction", "flux_limiting") if getattr(self, name) is not None
        ]
        _checks.set_fields(
            self, **{name: _checks.flag(name, getattr(self, name)) for name in flags}
        )
        if self.flux_correction and self.flux_limiting:
            raise ArgumentError(
                "flux_limiting takes the place of flux_correction, the earlier form of first-order "
                "flux correction (FOFC); leave that out."
            )
        if self.bracketed_inversion and self.inversion == "entropy":
            raise ArgumentError(
                "bracketed_inversion solves the energy equation, which inversion='entropy' never "
                "uses. Leave one of them out."
            )

    @property
    def _limits_fluxes(self) -> bool:
        usual = self.integrator != "midpoint" and not self.flux_correction
        return usual if self.flux_limiting is None else self.flux_limiting

    @property
    def _corrects_fluxes(self) -> bool:
        sharper = self.reconstruction == "weno_z" or self.flux == "hll"
        sharper = sharper and not self._limits_fluxes
        return sharper if self.flux_correction is None else self.flux_correction

    @property
    def _corrects_heat(self) -> bool:
        return self.gas_frame_heat and self.integrator != "midpoint" and self.inversion == "energy"

    @property
    def _ghosts(self) -> int:
        return GHOSTS if self.reconstruction == "linear" else MOST_GHOSTS
