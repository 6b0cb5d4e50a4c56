"""Estimates what a run will take, without touching it."""

import datetime
import math
import warnings
from time import thread_time
from typing import NamedTuple

import numpy as np

from koral._core.model import Variable
from koral.grid.grid import BYTES_PER_STORED_CELL, Grid
from koral.output.averages import sample
from koral.parallel import alone
from koral.simulation.runnable import Runnable
from koral.state import State
from koral.stepping.intensities import STAGES, bytes_per_cell

USUAL_SPAN = 1000.0
PROBE_SHAPE, PROBE_STEPS = (32, 96), 6
# From docs/performance.md, and from timing the torus beside the probe.
OVER_PROBE = {1: 0.8, 2: 1.0, 3: 1.5}  # a zone-cycle of a developed flow, by dimensions
TURNING = 1.3  # for radiation that changes its direction, as it does not in the probe
BAND_OVER_CELL = 400  # what Python adds to a band's step, in zone-cycles
EFFICIENCY = 0.7  # of each further core
PROCESS_BYTES, FILE_BYTES = 1e8, 4e4
ON_SPHERES = 17  # numbers that a window holds only in r and theta: face fluxes and carriers
MIXING_BYTES, TRACER_BYTES = 145, 38  # in a stored cell, measured: for any tracers, and for each


class Costs(NamedTuple):
    """For `span` in time on so many `cores`: wall seconds, and bytes in all."""

    span: float
    cores: int
    seconds: float
    memory: float
    disk: float


def rough_time(seconds: float) -> datetime.timedelta:
    """To two digits."""
    return datetime.timedelta(seconds=float(f"{min(seconds, 1e12):.2g}") // 1)


def rough_size(count: float) -> str:
    """So many bytes, to two digits."""
    unit, size = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6)
    return f"{float(f'{count / size:.2g}'):g} {unit}"


def _probe(simulation: Runnable) -> Runnable:
    """A small, stirred box of the densest gas, with the run's physics and scheme."""
    live, settings = simulation._live_state(), simulation._settings
    cell = np.unravel_index(live._cells[Variable.DENSITY].argmax(), live._piece.shape)
    own = live._cells[(slice(None), *cell)].tolist()
    grid = Grid.cartesian(x=(0, 30, PROBE_SHAPE[0]), y=(0, 90, PROBE_SHAPE[1]))
    density, wave = own[Variable.DENSITY], np.sin(math.tau * (grid.x / 30 + grid.y / 45))
    pressure = (live.gamma - 1) * own[Variable.ENERGY]
    state = State(
        grid, gamma=live.gamma, units=live.units, density=density * (1 + 0.5 * wave),
        pressure=pressure, velocity=(0.1 * wave, 0.1, 0), magnetic_field=(0, 0, pressure**0.5),
        radiation_energy=own[Variable.RADIATION] if live.radiative else None,
    )  # fmt: skip
    return type(simulation)(
        state, radiation=settings.radiation, electrons=settings.electrons, scheme=settings.scheme,
        threads=1,
    )  # fmt: skip


def _seconds_per_cycle(probe: Runnable) -> float:
    times = []
    for _ in range(PROBE_STEPS):
        began, cycles = thread_time(), probe.zone_cycles
        probe.run(steps=1, progress=False)
        times.append((thread_time() - began) / (probe.zone_cycles - cycles))
    return float(np.median(times))


def _disk(simulation: Runnable, span: float, step: float, averaged: int) -> float:
    if not simulation._recorder:
        return 0.0
    output, grid = simulation._recorder.output, simulation.grid
    cells, variables = math.prod(grid.shape), len(simulation._settings.variables)
    window = averaged * cells / (grid.shape[-1] if "phi" in grid.names else 1)
    if grid._has_spheres:
        window += ON_SPHERES * math.prod(grid.shape[:2])
    windows = span / (output.average_every or output.snapshot_every or math.inf)
    checkpoint = (2 * variables + 5) * cells + 2 * window * bool(windows)
    checkpoint += cells * bytes_per_cell(simulation._settings) / (8 * STAGES)
    files = [
        (
            1 + (span / output.snapshot_every if output.snapshot_every else 1),
            (variables - 1) * cells,
        ),
        (windows, window),
        (output.keep_checkpoints, checkpoint),
    ]
    if particles := simulation.particles:
        records = span / max(particles.every, step)
        files.append((1, records * particles.count * (3 + len(particles.record))))
    return sum(count * (8 * numbers + FILE_BYTES) for count, numbers in files)


def costs_of(simulation: Runnable, until: float | None) -> Costs:
    """The zone-cycles follow from the signal speeds, and a probe is timed for their price."""
    span = USUAL_SPAN if until is None else max(until - simulation.time, 0)
    stepper, grid, piece = simulation._stepper, simulation.grid, simulation._piece
    rates = stepper.crossing_rates(time=simulation.time)
    if grid.horizon and stepper.depth:  # the funnel soon carries signals as fast as light
        rates = np.maximum(rates, 0.8 * stepper.light_rates * (stepper.ray_rates > 0))
    dt = stepper.longest_step(rates)
    steps = 2.0 ** stepper.levels_for(rates, dt) * span / dt
    with piece.team.together(), alone(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        probe = _probe(simulation)
        price = _seconds_per_cycle(probe) * OVER_PROBE[len(grid.shape)]
        averaged = sum(map(np.size, sample(probe.state, probe.radiation).values()))
    if simulation._settings.directions and grid.spacetime.spherical:
        price *= TURNING
    cores = simulation.threads * simulation.ranks
    work = steps.sum() * stepper.cells_per_shell / (1 + EFFICIENCY * (cores - 1))
    seconds = price * (work + BAND_OVER_CELL * np.unique(steps).sum())
    tracers = len(simulation._settings.tracers)
    per_cell = BYTES_PER_STORED_CELL + MIXING_BYTES * bool(tracers) + TRACER_BYTES * tracers
    per_cell += bytes_per_cell(simulation._settings)
    stored = math.prod(piece.layout.extent) * per_cell + PROCESS_BYTES
    return Costs(
        span, cores, float(piece.team.maximum(seconds)), simulation.ranks * stored,
        _disk(simulation, span, dt, averaged // math.prod(PROBE_SHAPE)),
    )  # fmt: skip
