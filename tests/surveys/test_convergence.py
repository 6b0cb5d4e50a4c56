"""`koral converge`"""

import math

import numpy as np
import pytest

import koral
from koral.problems import michel
from koral.surveys.convergence import judged


@pytest.mark.parametrize(
    ("values", "errors", "too_short", "verdict"),
    [
        ((7.5, 0.37), (2.9, 0.08), False, "not settled"),
        ((7.5, 0.37), (2.9, 0.08), True, "not settled"),
        ((7.5, 5.0), (2.9, 0.08), False, "settled"),
        ((7.5, 5.0), (2.9, 0.08), True, "too short to tell"),
        ((7.5, 5.0), (math.nan, 0.08), True, "too short to tell"),
        ((1.0, 1.005), (0, 0), True, "settled"),
        ((1.0, math.nan), (0.1, math.nan), False, "not settled"),
    ],
)
def test_a_number_has_settled_within_its_error(values, errors, too_short, verdict):
    assert judged(values, errors, [False, too_short]) == verdict


def inflow(folder, shape):
    output = koral.Output(folder, snapshot_every=2)
    michel.michel_flow(shape, magnetisation=0, output=output).run(4, progress=False)
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.h5")}


@pytest.mark.parametrize(("shape", "verdict"), [((48, 16), "settled"), ((12, 4), "not settled")])
@pytest.mark.slow
def test_michel_flow_has_settled_on_a_fine_grid_alone(tmp_path, threads, shape, verdict):
    before = inflow(tmp_path, shape)
    found = koral.converge(tmp_path, span=2.5, factors=[0.7, 2], executor=threads, progress=False)
    assert found.table["cells"][1] == "x".join(map(str, shape))
    assert (found.table["start"].tolist(), found.table["end"][0]) == ([4.5] * 3, 6.5)
    assert found.verdicts["accretion_rate"] == verdict
    assert verdict in str(found)
    errors = np.abs(found.table["accretion_rate"] / michel.ACCRETION_RATE - 1)
    assert errors[2] < errors[0]
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())


@pytest.mark.slow
def test_another_state_is_not_mixed_in_and_mistakes_are_named(tmp_path, threads, command):
    run, out = tmp_path / "run", tmp_path / "out"
    inflow(run, (12, 4))
    assert "core-hours for 3 runs" in command("converge", run, "--dry-run")[1]
    assert not list(run.glob("converge*"))
    koral.converge(run, out, span=0.5, factors=[1.5], executor=threads)
    koral.Simulation.resume(run).run(6)
    for options, message in [
        ({"output": out, "factors": [1.5]}, "differs in state"),
        ({"factors": [1]}, "only the run's own grid"),
        ({"factors": 2}, "must be a list"),
        ({"span": -1}, "span must be above 0"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            koral.converge(run, executor=threads, **options)
