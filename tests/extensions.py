"""New physics as a contributor would add it, but in NumPy: extra variables, and their options."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from koral import options
from koral.options.option import Option
from koral.settings import variables
from koral.settings.variables import LIGHT, Extra
from koral.stepping.tasks import Call, Place

ALWAYS = "scheme"  # a setting that every run has
DYES = [Extra(f"dye_{n}", f"DYE{n}", ALWAYS, start=1 + n) for n in range(12)]
TINTS = [Extra(f"tint_{n}", f"TINT{n}", ALWAYS, start=1 + n, carrier=LIGHT) for n in range(3)]
SMOKE = [Extra(name, name.upper(), ALWAYS, 1, field="smoke") for name in ("soot", "ash")]


@contextmanager
def extended(extras, *kinds):
    """Simulations that are made within have these variables and options."""
    usual, variables.EXTRAS[:] = variables.EXTRAS[:], extras
    try:
        with mock.patch.object(options, "OPTIONS", [*options.OPTIONS, *kinds]):
            yield
    finally:
        variables.EXTRAS[:] = usual


def values_of(sim, name):
    """Views of a variable's primitive and conserved values."""
    for field in sim._space.staged:
        for index, each in enumerate(field.variables):
            if each.name == name:
                return [field.layout.view(x)[index] for x in (field.primitives, field.conserved)]
    raise KeyError(name)


def paint(sim, **patterns):
    """Start anew with these functions of the coordinates."""
    for name, pattern in patterns.items():
        values_of(sim, name)[0][...] = pattern(*sim._piece.points().coordinates)
    sim._space.start(sim.time)
    return sim


class AlwaysOn(Option):
    @staticmethod
    def is_on(settings):
        return True


class Decay(AlwaysOn):
    """The first dye decays at unit rate in flat space, and heats the gas."""

    HEAT = 0.01

    def tasks(self, space):
        self.slot = next(each.slot for each in space.variables if each.name == "dye_0")
        yield Place.AFTER_TRANSPORT, Call("decay", "heats the gas", self.decay)

    def decay(self, work):
        stage, update = work.stages[0], work.updates[0]
        cells = stage.solve.guess
        rate = np.zeros_like(cells)
        rate[:, :, self.slot] = -cells[:, :, 0] * cells[:, :, self.slot]
        rate[:, :, 1] = -self.HEAT * rate[:, :, self.slot]
        if stage.draft:
            stage.draft.result[slice(*work.shells)] += (
                stage.draft.weight * rate[slice(*work.shells)]
            )
        update.conserved[slice(*update.shells)] += update.weight * rate[slice(*update.shells)]


class Smoke(AlwaysOn):
    """A field of its own, which drifts along the first axis and spreads along the others."""

    SPEED = 0.25

    def tasks(self, space):
        self.field, self.spacing = space.staged[1], space.piece.grid.axes[0].spacing
        yield Place.AFTER_TRANSPORT, Call("smoke", "drifts and spreads", self.transport)
        yield Place.AFTER_RECOVERY, Call("smoke: recovery", "divides by sqrt(-g)", self.recover)

    def transport(self, work):
        stage, update, shells = work.stages[1], work.updates[1], slice(*work.shells)
        cells = self.field.sqrtg * stage.solve.guess
        slopes = np.roll(cells, -1, 0) - np.roll(cells, 1, 0)
        fluxes = self.SPEED * np.roll(cells + slopes / 4, 1, 0)  # through the lower faces
        rate = (fluxes - np.roll(fluxes, -1, 0)) / self.spacing
        for axis in (1, 3):
            rate += 0.1 * (np.roll(cells, 1, axis) + np.roll(cells, -1, axis) - 2 * cells)
        if draft := stage.draft:
            draft.result[shells] = draft.start[shells] + draft.weight * rate[shells]
        update.conserved[slice(*update.shells)] += update.weight * rate[slice(*update.shells)]
        for face, register, sign in zip(
            update.shells, update.registers, update.register_signs, strict=True
        ):
            if register is not None:
                register += sign * update.weight * fluxes[face]

    def recover(self, work):
        solve, shells = work.solves[1], slice(*work.shells)
        solve.primitives[shells] = solve.conserved[shells] / self.field.sqrtg[shells]
