"""Errors of means cover the truth as often as they say, or say that they cannot."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import koral
from koral.analysis import mean_with_error
from koral.diagnostics.interval import Interval
from koral.problems import michel
from koral.report.measuring import measured, notes_on


def red_noise(random, trials, count, time):
    """Of unit variance, and this integrated autocorrelation time."""
    memory = (time - 1) / (time + 1)
    white = random.normal(size=(trials, count + 20 * time)) * math.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], white)[:, -count:]


@pytest.mark.parametrize(("count", "time"), [(25, 1), (25, 3), (100, 5), (1000, 20)])
def test_two_thirds_of_the_means_are_within_their_error(count, time):
    found = list(map(mean_with_error, red_noise(np.random.default_rng(0), 600, count, time)))
    misses = np.array([abs(each.value) / each.error for each in found])
    assert 0.62 < (misses < 1).mean() < 0.8
    assert (misses < 2).mean() > 0.88
    if count >= 20 * time:
        assert np.median([each.correlation_time for each in found]) == pytest.approx(time, rel=0.35)
        assert np.mean([each.too_short for each in found]) < 0.15


@pytest.mark.parametrize("time", [5, 10, 25])
def test_a_short_series_seldom_misses_by_two_errors_in_silence(time):
    found = map(mean_with_error, red_noise(np.random.default_rng(0), 600, 25, time))
    assert np.mean([abs(x.value) > 2 * x.error and not x.too_short for x in found]) < 0.1


def test_a_slow_variation_beneath_fast_noise_is_seen():
    random = np.random.default_rng(1)
    series = red_noise(random, 400, 1000, 1) + 0.5 * red_noise(random, 400, 1000, 40)
    errors = [mean_with_error(each).error for each in series]
    assert np.median(errors) == pytest.approx(series.mean(axis=1).std(), rel=0.2)


def test_a_trend_a_long_memory_and_a_few_samples_are_too_short():
    assert mean_with_error(np.arange(50)).too_short
    long = red_noise(np.random.default_rng(2), 200, 100, 200)
    assert np.mean([mean_with_error(each).too_short for each in long]) > 0.85
    step = np.random.default_rng(4).normal(size=400) + 0.5 * (np.arange(400) > 200)
    assert mean_with_error(step).too_short
    few = mean_with_error([1, 2, 3])
    assert (few.value, math.isnan(few.error), few.too_short) == (2, True, True)


@given(st.lists(st.integers(-1000, 1000), min_size=4, max_size=60), st.integers(-900, 900))
def test_the_error_scales_and_lies_between_that_of_white_noise_and_the_scatter(values, power):
    found, scaled = mean_with_error(values), mean_with_error(np.multiply(values, 2.0**power))
    assert scaled.error == pytest.approx(2.0**power * found.error, abs=0)
    spread = np.std(values)
    assert spread / math.sqrt(len(values) - 1) * (1 - 1e-9) <= found.error <= spread * (1 + 1e-9)


@pytest.mark.parametrize("series", [[], [1, math.nan], [[1, 2]], ["a"]])
def test_what_is_no_series_is_refused(series):
    with pytest.raises(ValueError, match="series must be"):
        mean_with_error(series)


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    folder = tmp_path_factory.mktemp("michel")
    michel.michel_flow((32, 8), output=koral.Output(folder, snapshot_every=0.25)).run(
        8, progress=False
    )
    return folder


def test_a_factor_that_both_sides_of_a_ratio_share_gives_it_no_error(steady):
    """All fluxes vary together, so the accretion rate has their error, and the efficiency none."""
    run = koral.open_run(steady).with_end()
    interval = Interval.of(run, 0, 8)
    factors = 1 + 0.2 * red_noise(np.random.default_rng(3), 1, 32, 2)[0]
    last = interval.windows[-1]
    windows = [
        replace(window, exact={name: factor * x for name, x in last.exact.items()})
        for window, factor in zip(interval.windows, factors, strict=True)
    ]
    run.history["accreted_mass"] = np.append(0, 0.25 * factors.cumsum())
    found = measured(replace(interval, windows=windows, mean=koral.Average.joined(windows)))
    expected = mean_with_error(factors, 0.25)
    assert found["accretion_rate"][:4] == pytest.approx(expected)
    assert found["efficiency"].error < 1e-12 * abs(found["efficiency"].value)


def test_an_efficiency_that_accretion_cannot_supply_is_left_out(steady):
    interval = Interval.of(koral.open_run(steady), 4, 8)
    interval.mean.exact["gas_energy_flux"][interval.mean.grid.faces("r") > 6] *= -100
    assert math.isnan(measured(interval)["efficiency"].value)
    assert "the initial state's" in notes_on(interval)[0]


def test_numbers_from_beyond_the_inflow_equilibrium_are_marked(steady):
    interval = Interval.of(koral.open_run(steady), 4, 8)
    assert not measured(interval)["efficiency"].beyond_equilibrium
    interval.mean.exact["mass_flux"][interval.mean.grid.faces("r") > 6] *= 2
    found = measured(interval)
    assert found["equilibrium_radius"].value < 6
    assert found["efficiency"].beyond_equilibrium
    assert found["scale_height"].beyond_equilibrium
    assert not found["accretion_rate"].beyond_equilibrium
