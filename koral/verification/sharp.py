"""WENO-Z and the HLL flux, with the first-order correction."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from koral import problems
from koral.errors import UnsoundRunWarning
from koral.settings.floors import Floors
from koral.settings.scheme import Scheme
from koral.simulation import Simulation
from koral.verification.checks import ROUND_OFF, Check, reference_text
from koral.verification.waves import wave_error

SHARP = Scheme(reconstruction="weno_z", flux="hll")
EVENTS = (
    "entropy_inversions",
    "neighbour_averages",
    "temperature_floors",
    "temperature_ceilings",
    "lorentz_ceilings",
)


def fifth_order(figure: Figure, full: bool) -> Iterator[Check]:
    """WENO-Z with HLL on the nine linear waves, at 32 cells."""
    names, errors = [], []
    for entry in json.loads(reference_text("linear_waves.json"))["waves"]:
        depth = entry["optical_depth"]
        wave = problems.LinearWave(entry["mode"], absorption=depth, pressure_ratio=depth)
        names.append(f"{entry['mode']}, tau = {depth:g}")
        errors.append([wave_error(wave, 32, scheme) for scheme in (Scheme(courant=0.4), SHARP)])
        gain = errors[-1][0] / errors[-1][1]
        yield Check(f"{names[-1]}: the default's error over ours", gain, 5, "aim", at_least=True)
    axes = figure.subplots()
    axes.semilogx(errors, names, "o", label=["default", "WENO-Z and HLL"])
    axes.set(xlabel="mean error at 32 cells, Courant number 0.4")
    axes.legend()


def _exploded(full: bool, scheme: Scheme, copy: int = 0) -> Simulation:
    """Copies differ by rounding, in the field."""
    floors, field = Floors(magnetisation=np.inf, hottest=1e4), 1 + 1e-13 * copy
    simulation = problems.cylindrical_blast(
        200 if full else 64, field, scheme=scheme, floors=floors
    )
    with warnings.catch_warnings():
        if not scheme._corrects_fluxes:  # these runs are here to show what goes wrong without it
            warnings.simplefilter("ignore", UnsoundRunWarning)
        simulation.run(until=4, progress=False)
    return simulation


def _added_energies(full: bool, scheme: Scheme) -> list[float]:
    """By floors and fall-backs, in several copies: one alone says little, as rounding grows."""
    totals = (_exploded(full, scheme, copy).measure() for copy in range(4))
    return [abs(each["floor_energy"]) + abs(each["fallback_energy"]) for each in totals]


def cylindrical_blast(figure: Figure, full: bool) -> Iterator[Check]:
    """A blast into strongly magnetised gas, with and without the flux correction."""
    events, averages = [], []
    for correct, axes in zip((False, True), figure.subplots(1, 2), strict=True):
        simulation = _exploded(full, replace(SHARP, flux_correction=correct))
        state = simulation.state
        events.append(sum(simulation.counters[name] for name in EVENTS))
        averages.append(simulation.counters["neighbour_averages"])
        mesh = axes.pcolormesh(
            state.grid.x, state.grid.y, np.log10(state.pressure), vmin=-5, vmax=0
        )
        figure.colorbar(mesh, label="log pressure")
        title = f"{'with' if correct else 'without'} the correction: {events[-1]} events"
        axes.set(xlabel="x", ylabel="y", aspect="equal", title=title)
    yield Check("floors and fall-backs, with over without", events[1] / events[0], 0.999, "fewer")
    yield Check("neighbour averages alone, likewise", averages[1] / averages[0], 0.999, "fewer")
    # The correction's premise is an integrator made of forward Euler steps.
    default = _added_energies(full, Scheme(courant=SHARP.courant, integrator="three_stage"))
    corrected = _added_energies(full, replace(SHARP, integrator="three_stage"))
    what = "three stages: most energy added, over the default's least"
    yield Check(what, max(corrected) / min(default), 1, "no worse in any copy")
    start = problems.cylindrical_blast(state.grid.shape[0]).state
    blast = float((start.internal_energy * start.grid.volume).sum())
    what = "two stages: most energy added, over the blast's"
    yield Check(what, max(_added_energies(full, SHARP)) / blast, 0.05, "no copy runs away")
    yield Check("div B", state.divergence(), ROUND_OFF, "round-off")
