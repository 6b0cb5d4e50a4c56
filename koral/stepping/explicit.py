"""The explicit half of a stage, as tasks: transport, and the ring average that follows it."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from koral import _core
from koral._core import transport
from koral._core.model import Move, ShellTask
from koral._core.plan import make
from koral._types import Array
from koral.grid import geometry
from koral.grid.layout import aligned_zeros
from koral.stepping.bands import Shells
from koral.stepping.poles import AxisEmf
from koral.stepping.precision import Scaling
from koral.stepping.tasks import Call, FluxTerm, Source, StageWork, Sweep, Task, WholeStep, Work
from koral.stepping.workspace import Workspace

RECONSTRUCTIONS = {
    "linear": "linear slopes (generalised minmod)",
    "weno_z": "WENO-Z",
    "hybrid": "WENO-Z where signals are slow and else by linear slopes",
}


class Explicit:
    """`sources` are the options' parts of the explicit rate of change."""

    def __init__(
        self, space: Workspace, sources: Sequence[Source[StageWork] | FluxTerm[StageWork]]
    ) -> None:
        self.space, self.sources, self.poles = space, sources, space.fluid.poles
        self.scaling = Scaling(space) if space.settings.scheme.precision == "mixed" else None
        self.precision, self.threads = "double", space.model.threads
        own = [source for source in sources if isinstance(source, FluxTerm)]
        tables = {"double": ()} | ({"single": self.scaling.tables} if self.scaling else {})
        self.finders = {
            precision: _core.face_kernels(precision).Finder(
                space.model, tuple(source.term(precision) for source in own), *scales
            )
            for precision, scales in tables.items()
        }
        spare = max(_core.face_kernels(precision).spare_planes(len(own)) for precision in tables)
        self.planes = transport.scratch_planes(len(sources)) + spare

    @cached_property
    def scratch(self) -> Array:
        """Made in the first step, when the set-up's own arrays are gone."""
        return aligned_zeros(self.threads, self.planes, *self.space.primitives.shape[1:])

    @cached_property
    def _kernels(self) -> dict[str, transport.Transport]:
        terms = tuple(source.term for source in self.sources if isinstance(source, Source))
        return {
            precision: transport.Transport(self.space.model, finder, terms, self.scratch)
            for precision, finder in self.finders.items()
        }

    @property
    def kernel(self) -> transport.Transport:
        """That of the present step's precision."""
        return self._kernels[self.precision]

    def choosing_precision(self) -> Iterator[Task[WholeStep]]:
        """Before each step."""
        if scaling := self.scaling:

            def choose(_: WholeStep) -> None:
                self.precision = "single" if scaling.fits_flow() else "double"

            yield Call("precision", "scale the flow to find its fluxes in single precision", choose)

    def tasks(self) -> Iterator[Task[StageWork]]:
        """Steps (iii) to (ix) of the paper's Section 3.1, which are one sweep."""
        scheme = self.space.settings.scheme
        faces = RECONSTRUCTIONS[scheme.reconstruction]
        yield Sweep("transport", "the explicit rate of change, in one sweep:", self.transport)
        yield Task("(iii) wave speeds", "the fastest signals in each cell")
        yield Task("(iv) reconstruction", f"primitives on the faces by {faces}, with floors")
        yield Task("(v) fluxes", "HLL" if scheme.flux == "hll" else "local Lax-Friedrichs")
        yield from self.sources
        yield Task("(vi) Flux-CT", "constrained transport: the fluxes of B from EMFs on edges")
        yield Task("(vii) divergence", "the differences of the fluxes")
        if geometry.is_curved(self.space.piece.grid):
            yield Task("(viii) geometry", "the source terms of the metric")
        yield Task("(ix) update", "of the conserved variables, and of the budgets")

    def transport(self, work: StageWork, follow_up: ShellTask) -> Callable[[], tuple[int, float]]:
        """What applies the explicit rate of change of the fluid."""
        stage = work.stages[0]
        return self.kernel.sweep(
            work.shells, stage.solve.guess, work.updates[0], follow_up, work.courant_step,
            stage.draft, stage.speeds, work.first_order,
        )  # fmt: skip

    def averaging(self, work: StageWork) -> list[ShellTask]:
        """`average_stage` as kernels, for a rank that has whole rings and a stage with no trial."""
        result = work.solves[0].conserved
        return self.poles.averaging(result, _axis_emf(work), self._flows(result))

    def averaging_moves(self, work: StageWork) -> list[Move]:
        """They add the EMF on the axis, and average the rings around it."""
        emfs = itertools.chain([_axis_emf(work)], itertools.repeat(None))
        return [
            move
            for result, emf in zip(results(work), emfs, strict=False)
            for move in self.poles.averaging_moves(work.shells, result, emf, self._flows(result))
        ]

    def average_stage(self, work: StageWork) -> None:
        """Make those moves now."""
        make(self.space.model, self.averaging_moves(work))

    def average_again(self, work: Work) -> None:
        """The rings of every field, whose fluxes have changed."""
        self.average(work.shells, [work.solves[0].conserved])
        self.average_other_fields(work)

    def average_other_fields(self, work: Work) -> None:
        """The rings of all staged fields but the fluid."""
        for field, solve in zip(self.space.staged[1:], work.solves[1:], strict=True):
            field.poles.average(work.shells, solve.conserved)

    def average(self, shells: Shells, arrays: Sequence[Array]) -> None:
        """The rings of these conserved variables of the fluid."""
        for conserved in arrays:
            self.poles.average(shells, conserved, self._flows(conserved))

    def _flows(self, result: Array) -> Array | None:
        return self.space.mass_flows if result is self.space.conserved else None


def results(work: StageWork) -> list[Array]:
    """The fluid's conserved variables that a stage recovers; the midpoint rule's last has two."""
    stage = work.stages[0]
    return [solve.conserved for solve in (stage.trial, stage.solve) if solve]


def _axis_emf(work: StageWork) -> AxisEmf:
    stage = work.stages[0]
    return AxisEmf(stage.solve.guess, (stage.draft or stage).weight, work.updates[0])
