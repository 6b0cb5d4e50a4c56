"""What the tests of surveys run. Workers import it."""

import os
import signal
import tempfile
import time
from pathlib import Path

import koral

TINY = {"shape": (24, 12), "output": {"snapshot_every": 1, "history_every": 1}}


def troubled(spin=0.5, trouble=None, marker=None, **options):
    """A torus that has its trouble at t = 2, for as long as the marker exists."""
    sim = koral.problems.torus(spin, shape=(24, 12), **options)

    def column(state):
        if trouble and state.time == 2 and Path(marker).exists():
            if trouble == "error":
                raise RuntimeError("no good")
            if trouble == "death":
                Path(marker).unlink()
                os.kill(os.getpid(), signal.SIGKILL)
        if trouble == "slow" and Path(marker).exists():
            time.sleep(0.2)
        return 0

    sim.output.columns["nothing"] = column
    return sim


def alone(spin, until):
    """The density of the run that a survey must equal."""
    with tempfile.TemporaryDirectory() as folder:
        sim = koral.problems.torus(
            spin, shape=(24, 12), output=koral.Output(folder, **TINY["output"])
        )
        sim.run(until, progress=False)
    return sim.state.density


def until_true(condition, seconds=60):
    limit = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.05)
