"""Sets our Monte Carlo spectrum beside igrmonty's, and times both at equal noise on one core.

    python benchmarks/beside_igrmonty.py PATH/TO/grmonty runs/hot

The run is a hot flow without radiation. igrmonty should be its `iharm` model with BREMSSTRAHLUNG 0,
or it spends packets on light that is not compared. Speed is 1 / (CPU-seconds x relative variance),
with the variances of the spectrum's bins summed. igrmonty gets its best bias for each order, and
its time to start, to read and to make its tables is taken off.
"""

import argparse
import math
import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path
from time import process_time
from typing import NamedTuple
from unittest import mock

import h5py
import numpy as np

import koral
from koral import units as cgs
from koral.composition import HYDROGEN
from koral.observing.photons.scene import Flown
from koral.observing.photons.tally import Tally

MASS, PEAK_DENSITY, ION_RATIO = 1e8, 4e-17, 10  # solar masses, g/cm^3, and T_i / T_e
PHOTONS, ROUNDS = 2e6, 20
IGRMONTYS_BIASES = {0.15: 3500, 0.3: 2400}  # each with an Ns that takes about as long
ORDERS = ("Synchrotron", "Scattered once", "Scattered twice")

# These are igrmonty's own.
COLDEST, HOTTEST, DARK_SHELLS, SOLAR_LUMINOSITY = 0.3, 1000, 9, 3.827e33
E_FOLDS = 0.25
ENERGIES = 1e-12 * np.exp(E_FOLDS * (np.arange(201) - 0.5))  # over m_e c^2
INCLINATIONS = np.linspace(0, math.pi / 2, 7)


class Samples(NamedTuple):
    """Independent spectra in erg/s, as [sample, order, energy, inclination], and their cost."""

    spectra: np.ndarray
    seconds: float

    def speed(self, order: int, band: np.ndarray) -> float:
        own = self.spectra[:, order, band]
        variance = own.var(axis=0, ddof=1).sum() / len(own)
        return own.mean(axis=0).sum() ** 2 / (self.seconds * variance)


def kelvin(state: koral.State) -> np.ndarray:
    """igrmonty's electron temperature, and zero where it has no emission."""
    heat = 2 * state.internal_energy / (3 * (2 + ION_RATIO) * state.density)
    theta = np.minimum(cgs.PROTON_MASS / cgs.ELECTRON_MASS * heat, HOTTEST)
    shines = (theta >= COLDEST) & (state.b_squared <= state.density)
    return shines * theta * state.units.kelvin / state.units._electron_temperature


def ours(state: koral.State, photons: float, seed: int = 0) -> Samples:
    """The public call, overheard for the order of each packet. A chunk is a sample."""
    spectra, add, edges = [], Tally.add, (np.arange(len(ORDERS) + 1) - 0.5, ENERGIES, INCLINATIONS)

    def overheard(tally: Tally, flown: Flown, births: int, synchrotron: range) -> None:
        seen = flown.arrivals
        places = (seen.scatterings, seen.energy, np.arccos(np.abs(seen.cosine)))
        spectra.append(np.histogramdd(places, edges, weights=seen.power)[0])
        add(tally, flown, births, synchrotron)

    radiation = koral.Radiation(opacity=[koral.Synchrotron(self_absorption=False, damped=False)])
    with mock.patch.object(Tally, "add", overheard):
        began = process_time()
        koral.observing.monte_carlo(
            state, radiation, photons=photons, inclinations=INCLINATIONS, temperature=kelvin,
            peak_density=PEAK_DENSITY, seed=seed, threads=1, progress=False,
        )  # fmt: skip
        seconds = process_time() - began
    return Samples(np.array(spectra) * state.units.size("luminosity"), seconds)


def pad(dump: Path) -> None:
    """igrmonty's first shells absorb and scatter as hot gas, but do not emit, which no temperature
    can mimic. So it gets as many more, inside the horizon.
    """
    with h5py.File(dump, "r+") as file:
        cells = np.pad(file["prims"], [(DARK_SHELLS, 0), (0, 0), (0, 0), (0, 0)], "edge")
        del file["prims"]
        file["prims"], file["header/n1"][()] = cells, len(cells)
        file["header/geom/startx1"][()] -= DARK_SHELLS * file["header/geom/dx1"][()]


def igrmonty(
    program: Path, dump: Path, state: koral.State, bias: float, count: int
) -> tuple[np.ndarray, float]:
    """The clock seeds it. It misreads the parameter `seed`, so that all small ones are the same."""
    spectrum, parameters = dump.with_name("spectrum.h5"), dump.with_name("parameters")
    options = {
        "dump": dump, "spectrum": spectrum, "Ns": count, "bias": bias, "MBH": MASS,
        "M_unit": PEAK_DENSITY / state.density.max() * state.units.size("length") ** 3,
        "trat_small": ION_RATIO, "trat_large": ION_RATIO,
    }  # fmt: skip
    parameters.write_text("".join(f"{name} {value}\n" for name, value in options.items()))
    began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    subprocess.run(
        [program, "-par", parameters], check=True, capture_output=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )  # fmt: skip
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began
    with h5py.File(spectrum) as file:
        shares = file["output/dOmega"][()] / (4 * math.pi)
        return file["output/nuLnu"][: len(ORDERS)] * shares * E_FOLDS * SOLAR_LUMINOSITY, seconds


def theirs(program: Path, snapshot: Path, state: koral.State) -> dict[float, Samples]:
    with tempfile.TemporaryDirectory() as folder:
        dump, found = Path(shutil.copyfile(snapshot, Path(folder, "dump.h5"))), {}
        pad(dump)
        idle = igrmonty(program, dump, state, min(IGRMONTYS_BIASES), 1)[1]
        for bias, count in IGRMONTYS_BIASES.items():
            runs = [igrmonty(program, dump, state, bias, count) for _ in range(ROUNDS)]
            spectra, seconds = map(np.array, zip(*runs, strict=True))
            found[bias] = Samples(spectra, (seconds - idle).sum())
    return found


def luminosities(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As [order, inclination], with the whole sky last, and their relative errors."""
    each = spectra.sum(axis=2)
    each = np.concatenate([each, each.sum(axis=2, keepdims=True)], axis=2)
    mean = each.mean(axis=0)
    return mean, each.std(axis=0, ddof=1) / (mean * math.sqrt(len(each)))


def bands(samples: Samples) -> list[np.ndarray]:
    """The synchrotron peak, down to half its height, and all of the other orders."""
    direct = samples.spectra[:, 0].sum(axis=(0, 2))
    return [direct > direct.max() / 2, *[np.ones(len(direct), bool)] * (len(ORDERS) - 1)]


def report(own: Samples, others: dict[float, Samples]) -> None:
    pooled = np.concatenate([each.spectra for each in others.values()])
    (mine, my_error), (other, other_error) = luminosities(own.spectra), luminosities(pooled)
    print("Our luminosity over igrmonty's, in bins of 15 degrees from the pole, and in all:")
    errors = mine / other * np.hypot(my_error, other_error)
    for name, *row in zip(ORDERS, mine / other, errors, strict=True):
        print(f"{name:16}", *(f"{x:.3f} +- {dx:.3f} " for x, dx in zip(*row, strict=True)))
    spent = sum(each.seconds for each in others.values())
    print(f"Speeds, from {own.seconds:.0f} CPU-seconds of ours and {spent:.0f} of igrmonty's:")
    for order, band in enumerate(bands(own)):
        speed = own.speed(order, band)
        speeds = {bias: each.speed(order, band) for bias, each in others.items()}
        listed = ", ".join(f"{value:.3g} at bias {bias}" for bias, value in speeds.items())
        print(
            f"{ORDERS[order]:16} {speed:.3g} against {listed}: "
            f"a ratio of {speed / max(speeds.values()):.1f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("igrmonty", type=Path)
    parser.add_argument("run", type=Path)
    asked = parser.parse_args()
    snapshots = koral.open_run(asked.run).snapshots
    state = snapshots[-1]
    if state.radiative or state.two_temperatures:
        parser.error("the run must have neither radiation nor electrons of its own")
    state = state.replace(units=koral.Units(MASS, composition=HYDROGEN))
    ours(state, 1e3)  # makes our tables
    report(ours(state, PHOTONS), theirs(asked.igrmonty.absolute(), snapshots.paths[-1], state))


if __name__ == "__main__":
    main()
