"""How much faster a survey is on two workers than on one. Run it on a quiet machine."""

import statistics
import tempfile
import time
import warnings

import koral

ROUNDS = 5


def seconds(workers):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        koral.survey(
            koral.problems.disc, folder, until=300, vary={"seed": [0, 1, 2, 3]},
            fixed={"resolution": 0.5}, workers=workers, progress=False,
        )  # fmt: skip
        return time.perf_counter() - began


warnings.simplefilter("ignore")
ratios = []
for _ in range(ROUNDS):
    one, two = seconds(1), seconds(2)
    ratios.append(one / two)
    print(f"one worker {one:.1f} s, two workers {two:.1f} s: {one / two:.2f}")
print(f"Two workers are {statistics.median(ratios):.2f} times as fast as one.")
