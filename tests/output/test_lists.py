"""What the core sums and counts is all known to those who read it, and the lists can grow."""

import numpy as np
import pytest
from helpers import same_bits, small_torus

import koral
from koral._core.model import Ledger
from koral.output import averages, ledger


def test_every_cause_in_the_cores_ledger_is_described():
    slots = {Ledger(slot).name.lower() for slot in range(Ledger.LEDGER_ENTRIES)}
    added = {
        name for each in ("mass", "energy", "angular_momentum") for name in ledger.columns(each)
    }
    assert slots == {*added, ledger.RADIATING, *ledger.SOURCES}


@pytest.mark.parametrize(("stop", "first_window"), [(0.5, 1), (1, 1), (1.5, 2)])
def test_a_new_average_begins_with_the_first_whole_window_after_a_resume(
    tmp_path, monkeypatch, stop, first_window
):
    def started(name):
        return small_torus(shape=(24, 12), output=koral.Output(tmp_path / name, average_every=1))

    started("resumed").run(stop)
    usual = averages._quantities

    def with_a_new_one(fields, opacities):
        return usual(fields, opacities) | {"new": fields.density**2}

    monkeypatch.setattr(averages, "_quantities", with_a_new_one)
    resumed, unbroken = koral.Simulation.resume(tmp_path / "resumed"), started("unbroken")
    unbroken.run(stop)
    for sim in (resumed, unbroken):
        sim.run(3)
    assert same_bits(resumed, unbroken)

    run, expected = (koral.open_run(tmp_path / name) for name in ("resumed", "unbroken"))
    assert len(run.averages) == 3
    for number, (window, whole) in enumerate(zip(run.averages, expected.averages, strict=True)):
        missing = whole.quantities.keys() - window.quantities.keys()
        assert missing == ({"new"} if number < first_window else set())
        assert all(np.array_equal(mean, whole[name]) for name, mean in window.quantities.items())
    assert "new" not in run.average().quantities
    assert "new" in run.average(start=first_window).quantities
