"""Discs that nobody has tuned: seeded draws over all that `disc` and `torus` take."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from koral import problems
from koral.errors import UnresolvedRunWarning
from koral.output import soundness
from koral.problems.accretion_disc import TESTED
from koral.verification.checks import Check, expecting_trouble

SEED, DRAWS, SHAPE, END = 2014, 12, (40, 24), 2000.0
RATE_OF_PAPER, DENSITY_OF_PAPER = 100.0, 0.03  # Eddington rates, and g/cm^3 at 10 solar masses
BRACKETED_COST = 1000  # Newton iterations for a turn of the bracketed solve, at worst
FAR_TOO_LITTLE = 30


class Outcome(NamedTuple):
    """Of the second half of one run."""

    effort: float  # Newton iterations for each update, in the dearest tenth of the run
    rate: float  # over the one that is expected
    fixes: float  # over Mdot c^2
    sound: bool
    resolved: bool


def drawn(index: int) -> tuple[str, dict[str, Any], float]:
    """The name of a problem, its arguments and the accretion rate to expect."""
    random = np.random.default_rng([SEED, index])

    def spread(low: float, high: float) -> float:
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.2g}")

    mass, rate = spread(*TESTED["mass"]), spread(*TESTED["accretion_rate"])
    given: dict[str, Any] = {"mass": mass, "spin": round(random.uniform(*TESTED["spin"]), 2)}
    if index % 2 == 0:
        field = ("sane", "sane", "mad")[index // 2 % 3]
        return "disc", given | {"accretion_rate": rate, "field": field, "seed": index}, rate
    given |= {
        "peak_density": DENSITY_OF_PAPER * rate / RATE_OF_PAPER * 10 / mass,
        "beta": 10.0 if index == 1 else spread(10, 100),
        "pressure_factor": (2, 1)[index // 2 % 2],
        "loops": int(random.choice([1, 1, 5])),
        "comptonisation": (None, "blackbody", "photon_conserving")[index // 2 % 3],
        "opacity": "solar" if random.random() < 0.5 else (),
    }
    return "torus", given, rate


def outcome(index: int, end: float) -> Outcome:
    """Run one draw."""
    name, given, rate = drawn(index)
    simulation = getattr(problems, name)(shape=SHAPE, **given)
    rows = [simulation.measure()]
    with expecting_trouble():
        warnings.simplefilter("ignore", UnresolvedRunWarning)
        for time in np.linspace(0, end, 11)[1:]:
            simulation.run(time, progress=False)
            rows.append(simulation.measure())
    totals = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    work = sum(values for name, values in totals.items() if name.endswith("_iterations"))
    work = work + BRACKETED_COST * totals["implicit_bracketed_iterations"]
    gain = {name: values[-1] - values[5] for name, values in totals.items()}
    return Outcome(
        (np.diff(work) / np.diff(totals["cell_updates"])).max(),
        gain["accreted_mass"] / gain["time"] / simulation.state.units.eddington_rate / rate,
        (abs(gain["floor_energy"]) + abs(gain["fallback_energy"])) / gain["accreted_mass"],
        simulation.verdict.sound,
        simulation.verdict.resolved,
    )


def random_discs(figure: Figure, full: bool) -> Iterator[Check]:
    """A dozen random discs on coarse grids: none crashes or crawls, or is wrong in silence."""
    runs = [outcome(index, END if full else 30) for index in range(DRAWS if full else 2)]
    effort = max(run.effort for run in runs)
    yield Check("Newton iterations for each update, at most", effort, 6, "twice the usual")
    starved = [run for run in runs if full and run.rate < 1 / FAR_TOO_LITTLE]
    silent = sum(run.sound and run.resolved for run in starved)
    yield Check("runs that accrete 30 times too little in silence", silent, 0, "the verdict")
    fixed = [run for run in runs if run.fixes > soundness.SHARE_OF_ACCRETION and run not in starved]
    silent = sum(run.sound for run in fixed if full)
    yield Check("runs with fixes above 15% of Mdot c^2, called sound", silent, 0, "the verdict")

    axes = figure.subplots()
    for index, run in enumerate(runs):
        verdict = "unsound" if not run.sound else "sound" if run.resolved else "unresolved"
        label = f"{drawn(index)[0]} {index}: {verdict}"
        marker = "x" if not run.sound else "o"
        axes.loglog(run.rate, run.fixes, marker, color=f"C{index}", label=label)
    figure.legend(loc="outside right center", fontsize="small")
    axes.set(
        xlabel="accretion rate over the expected one",
        ylabel=r"floors and fall-backs over $\dot M c^2$",
    )
