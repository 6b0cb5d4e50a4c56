"""WENO-Z and the HLL flux, and what keeps them physical in a blast."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from koral import problems
from koral.settings.floors import Floors
from koral.settings.scheme import Scheme
from koral.simulation import Simulation
from koral.verification.checks import ROUND_OFF, Check, expecting_trouble, reference_text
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
    with expecting_trouble(not (scheme._corrects_fluxes or scheme._limits_fluxes)):
        simulation.run(until=4, progress=False)
    return simulation


def _added_energies(full: bool, scheme: Scheme) -> list[float]:
    """By floors and fall-backs, in several copies: one alone says little, as rounding grows."""
    totals = (_exploded(full, scheme, copy).measure() for copy in range(4))
    return [abs(each["floor_energy"]) + abs(each["fallback_energy"]) for each in totals]


def cylindrical_blast(figure: Figure, full: bool) -> Iterator[Check]:
    """A blast into strongly magnetised gas: without FOFC, with its earlier form, and with it."""
    bare = replace(SHARP, flux_limiting=False, flux_correction=False)
    schemes = {"bare": bare, "corrected": replace(bare, flux_correction=True), "limited": SHARP}
    events, averages, divergence = {}, {}, 0.0
    for (name, scheme), axes in zip(schemes.items(), figure.subplots(1, 3), strict=True):
        simulation = _exploded(full, scheme)
        state = simulation.state
        events[name] = sum(simulation.counters[event] for event in EVENTS)
        averages[name] = simulation.counters["neighbour_averages"]
        divergence = max(divergence, state.divergence())
        mesh = axes.pcolormesh(
            state.grid.x, state.grid.y, np.log10(state.pressure), vmin=-5, vmax=0
        )
        axes.set(xlabel="x", ylabel="y", aspect="equal", title=f"{name}: {events[name]} events")
    figure.colorbar(mesh, label="log pressure")

    start = problems.cylindrical_blast(state.grid.shape[0]).state
    blast = float((start.internal_energy * start.grid.volume).sum())
    # The correction's premise is an integrator made of forward Euler steps.
    linear = Scheme(courant=SHARP.courant, integrator="three_stage", flux_limiting=False)
    least = min(_added_energies(full, linear))
    for name in ("corrected", "limited"):
        for what, counts in (("floors and fall-backs", events), ("neighbour averages", averages)):
            yield Check(f"{name}: {what}, over bare", counts[name] / counts["bare"], 0.999, "fewer")
        most = max(_added_energies(full, replace(schemes[name], integrator="three_stage")))
        what = f"{name}, three stages: most energy added, over a bare linear scheme's least"
        yield Check(what, most / least, 1, "no worse in any copy")
        most = max(_added_energies(full, schemes[name]))
        what = f"{name}, two stages: most energy added, over the blast's"
        yield Check(what, most / blast, 0.05, "no copy runs away")
    what = "the default scheme: most energy added, over the blast's"
    yield Check(what, max(_added_energies(full, Scheme())) / blast, 0.05, "no copy runs away")
    yield Check("div B", divergence, ROUND_OFF, "round-off")
