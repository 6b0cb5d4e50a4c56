"""Times our rays beside those of ipole, unpolarised, on one snapshot and camera and one core.

    python benchmarks/beside_ipole.py PATH/TO/ipole runs/hot_flow

The flow should be optically thin, so that both codes follow every ray to its end. Each code's error
is against its own image with far shorter steps, and each is timed at the longest steps that meet
an accuracy. The time to start and to read is taken off.
"""

import argparse
import math
import os
import resource
import subprocess
import tempfile
from pathlib import Path
from statistics import median
from time import process_time

import h5py
import numpy as np

import koral
from koral.observing import Camera
from koral.observing.medium import Medium
from koral.observing.rays import Rays

DEGREES, WIDTH, PIXELS, ROUNDS = 60, 40, 24, 3
ACCURACIES = (0.01, 0.003)  # the pixels' summed error, over the flux
OUR_STRIDES = (0.1, 1, 1.4, 2, 2.8, 4, 5.6, 8)
IPOLES_STEPS = (0.003, 0.01, 0.02, 0.028, 0.04, 0.056, 0.08, 0.11, 0.16, 0.22)


def ours(medium: Medium, stride: float) -> tuple[np.ndarray, float]:
    began = process_time()
    sky = Camera(math.radians(DEGREES), WIDTH, PIXELS)._sky()
    rays = Rays(sky, medium.grid.spin, threads=1, stride=stride).through(medium)
    return rays.intensity, process_time() - began


def ipole(
    program: Path, dump: Path, state: koral.State, step: float, pixels: int = PIXELS
) -> tuple:
    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder, "image.h5")
        options = {
            "dump": dump, "outfile": image, "MBH": state.units.mass, "dsource": 1e6, "eps": step,
            "M_unit": state.units.size("mass"), "freqcgs": 2.3e11, "thetacam": DEGREES, "dx": WIDTH,
            "dy": WIDTH, "nx": pixels, "ny": pixels, "rmax_geo": state.grid.axes[0].high,
            "maxnstep": 10**6,
        }  # fmt: skip
        began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        subprocess.run(
            [program, "-unpol", *(f"--{name}={value}" for name, value in options.items())],
            env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True, capture_output=True,
        )  # fmt: skip
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began
        with h5py.File(image) as file:
            return file["unpol"][()], seconds


def errors(trace, steps: tuple[float, ...]) -> dict[float, float]:
    finest, *others = (trace(step)[0] for step in steps)
    found = [np.abs(image - finest).sum() / finest.sum() for image in others]
    return dict(zip(steps[1:], found, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("ipole", type=Path)
    parser.add_argument("run", type=Path)
    asked = parser.parse_args()
    run = koral.open_run(asked.run)
    state, dump = run.snapshots[-1], run.snapshots.paths[-1]
    medium = Medium.of(state, run.radiation)

    def theirs(step: float, pixels: int = PIXELS) -> tuple:
        return ipole(asked.ipole.absolute(), dump, state, step, pixels)

    own, other = (
        errors(lambda stride: ours(medium, stride), OUR_STRIDES),
        errors(theirs, IPOLES_STEPS),
    )
    choices = {f"the defaults, with errors of {own[1]:.2%} and {other[0.01]:.2%}": (1, 0.01)}
    for accuracy in ACCURACIES:
        fit = [[step for step, error in each.items() if error <= accuracy] for each in (own, other)]
        if all(fit):
            choices[f"an error of at most {accuracy:.1%}"] = tuple(map(max, fit))
    for title, (stride, step) in choices.items():
        pairs = [
            (ours(medium, stride)[1], theirs(step)[1] - theirs(step, 2)[1]) for _ in range(ROUNDS)
        ]
        rates = [PIXELS**2 / median(seconds) for seconds in zip(*pairs, strict=True)]
        print(
            f"At {title} (stride {stride}, eps {step}): {rates[0]:.3g} and {rates[1]:.3g} rays/s, "
            f"a ratio of {median(b / a for a, b in pairs):.1f}"
        )


if __name__ == "__main__":
    main()
