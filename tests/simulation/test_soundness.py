"""A run that goes unsound says so: once for each cause, with the time, the place and a remedy."""

import json
import re
import warnings

import h5py
import numpy as np
import pytest
from helpers import conserved, small_torus

import koral
from koral._core.model import Ledger, TroubleMap, Variable
from koral.output.census import Census
from koral.output.soundness import KEPT, Audit

pytestmark = pytest.mark.filterwarnings("error:The run has gone unsound")
LINE = koral.Grid.cartesian(x=(0, 1, 50))
PATCH = abs(LINE.x - 0.7) < 0.05


def gas(**fields):
    return koral.State(LINE, **{"gamma": 4 / 3, "density": 1, "pressure": 1} | fields)


def drained_cell(**options):
    sim = koral.Simulation(gas(), **options)
    conserved(sim)[0, 35] *= -1
    return sim


def hot_patch(**options):
    floors = koral.Floors(hottest=4)
    return koral.Simulation(gas(pressure=np.where(PATCH, 3, 1)), floors=floors, **options)


def fast_magnetised_patch(**options):
    state = gas(
        density=np.where(PATCH, 1e-5, 1e-2),
        pressure=1e-6,
        velocity=(0, 20, 0),
        magnetic_field=(20, 0, 0),
    )
    scheme, floors = koral.Scheme(flux_limiting=False), koral.Floors(mass_frame="zamo")
    return koral.Simulation(state, scheme=scheme, floors=floors, **options)


def narrow_table(**options):
    law = koral.Tabulated(lambda rho, t: rho, density=(0.5, 2), cgs=False)
    state = gas(density=np.where(PATCH, 3, 1), radiation_energy=1)
    return koral.Simulation(state, radiation=koral.Radiation(scattering=law), **options)


def iron_bump(**options):
    """Newton's method cycles across the bump."""
    units = koral.Units(mass=1e8)
    bump = koral.Tabulated(
        lambda rho, t: koral.Kramers()(rho, t) + np.exp(-50 * (np.log10(t) - 5.25) ** 2)
    )
    density, light = units.from_cgs(1e-10, "density"), np.where(PATCH, 3e5, 1e5) / units.kelvin
    state = gas(
        density=density,
        pressure=density * 1e5 / units.kelvin,
        radiation_energy=units.radiation_constant * light**4,
        units=units,
    )
    radiation = koral.Radiation(absorption=bump, scattering=koral.Thomson())
    scheme = koral.Scheme(bracketed_implicit=False)
    return koral.Simulation(state, radiation=radiation, scheme=scheme, **options)


def said_in(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    assert all(each.category is koral.UnsoundRunWarning for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("problem", "cause", "words"),
    [
        (iron_bump, "implicit_failures", "implicit solve has failed"),
        (drained_cell, "neighbour_averages", "without a physical state"),
        (hot_patch, "energy_budget", "chiefly the floors"),
        (fast_magnetised_patch, "ceiling", "times its ceiling"),
        (narrow_table, "opacity_table", "left the range"),
    ],
)
def test_each_cause_is_told_once_with_time_place_and_remedy(tmp_path, problem, cause, words):
    sim = problem(output=koral.Output(tmp_path))
    (message,) = (text for text in said_in(lambda: sim.run(steps=1)) if words in text)
    time, x = re.search(r"By t = (\S+), .* at x = (\S+)\. (?:.* )?(?:Try|Widen) ", message).groups()
    assert float(time) == pytest.approx(sim.time, rel=1e-5)
    assert abs(float(x) - 0.7) < 0.09
    assert message.endswith(sim.verdict.findings[cause])
    assert koral.open_run(tmp_path).verdict == sim.verdict
    again = koral.Simulation.resume(tmp_path, radiation=sim.radiation)
    assert not [text for text in said_in(lambda: again.run(steps=130)) if words in text]


def test_a_resumed_run_has_the_unbroken_ones_verdict(tmp_path):
    def start(name):
        return hot_patch(output=koral.Output(tmp_path / name, snapshot_every=1))

    said_in(lambda: start("unbroken").run(2))
    said_in(lambda: start("broken").run(2, steps=7))
    koral.Simulation.resume(tmp_path / "broken").run(2)
    assert not koral.open_run(tmp_path / "broken").verdict.sound
    ours, theirs = (
        (tmp_path / name / "history.h5").read_bytes() for name in ("broken", "unbroken")
    )
    assert ours == theirs


def test_a_warning_that_is_made_an_error_costs_no_work(tmp_path):
    with pytest.raises(koral.UnsoundRunWarning):
        hot_patch(output=koral.Output(tmp_path)).run(steps=100)
    assert koral.Simulation.resume(tmp_path).steps == 64


@pytest.mark.parametrize(("rate", "share", "by"), [(1, 0.1, None), (1, 0.2, 3050), (1e-6, 9, None)])
def test_fixes_that_cancel_are_held_against_the_recent_accretion(rate, share, by):
    time = np.arange(0.0, 4001, 50)
    columns = dict.fromkeys(KEPT, 0 * time) | {"time": time, "energy": 1e9 + 0 * time}
    columns["accreted_mass"] = rate * time
    columns["fallback_energy"] = share / 2 * rate * np.maximum(time - 2200, 0)
    columns["axis_energy"] = -columns["fallback_energy"]
    findings = Audit.of_history(columns, has_hole=True, density=1).findings
    times = [float(re.match(r"By t = (\d+)", text)[1]) for text in findings.values()]
    assert times == pytest.approx([by] if by else [], abs=200)  # the past moves on by 250


@pytest.mark.usefixtures("one_picture")
def test_the_report_opens_with_the_verdict(tmp_path, command):
    sim = small_torus(
        shape=(24, 12), polar_gap=0.005, output=koral.Output(tmp_path, snapshot_every=2)
    )
    (message,) = said_in(lambda: sim.run(4))
    assert "chiefly the polar fix" in message
    printed = command("report", tmp_path)[1]
    assert printed.startswith(
        f"The run has gone unsound.\n- {sim.verdict.findings['energy_budget']}"
    )
    page = (tmp_path / "report" / "report.html").read_text()
    assert page.index("chiefly the polar fix") < page.index("<table>")
    (numbers,) = json.loads((tmp_path / "report" / "numbers.json").read_text())["runs"]
    assert numbers["verdict"] == {"sound": False, "findings": sim.verdict.findings}

    with h5py.File(tmp_path / "history.h5", "r+") as file:  # as in a file from before verdicts
        del file.attrs["verdict"]
    assert "chiefly the polar fix" in koral.open_run(tmp_path).verdict.findings["energy_budget"]


@pytest.mark.slow
def test_fixes_are_not_held_against_an_atmosphere_that_falls_in():
    sim = small_torus(shape=(32, 24))
    sim.run(700, progress=False)
    row = sim.measure()
    assert row["fallback_energy"] > 100 * row["accreted_mass"]
    assert sim.verdict.sound


def test_an_atmosphere_that_a_floor_feeds_is_no_accreting_disc():
    sim = koral.problems.fishbone_moncrief((24, 12), inner_edge=20, centre=41, outer_radius=100)
    sim.run(520)
    totals, audit = sim.measure(), sim._watch.audit
    assert totals["accreted_mass"] / sim.time > 1e-4 * sim.state.density.max()
    assert (len(audit.readings), audit.accreting_since) == (3, None)


def history(**rates):
    time = np.arange(0.0, 4001, 50)
    columns = dict.fromkeys(KEPT, 0 * time) | {"time": time, "energy": 1e9 + 0 * time}
    return columns | {name: rate(time) for name, rate in rates.items()}


def test_fixes_are_judged_as_soon_as_the_disc_accretes():
    columns = history(
        accreted_mass=lambda t: np.maximum(t - 3700, 0),
        fallback_energy=lambda t: 0.5 * np.maximum(t - 3700, 0),
    )
    finding = Audit.of_history(columns, has_hole=True, density=1).findings["energy_budget"]
    assert finding.startswith("By t = 3750,")
    assert "50% of Mdot c^2" in finding


@pytest.mark.parametrize(("fixes", "lapses"), [(1, True), (1e3, False)])
def test_a_finding_at_the_onset_lapses_if_accretion_outgrows_the_fixes(fixes, lapses):
    columns = history(
        accreted_mass=lambda t: np.maximum(t - 1000, 0) + 99 * np.maximum(t - 1500, 0),
        fallback_energy=lambda t: fixes * np.minimum(t, 2500),
    )
    early = {name: values[:30] for name, values in columns.items()}
    assert "lapses" in Audit.of_history(early, has_hole=True, density=1).findings["energy_budget"]
    findings = Audit.of_history(columns, has_hole=True, density=1).findings
    assert (not findings) == lapses
    assert "lapses" not in "".join(findings.values())


def test_a_finding_gives_its_first_its_worst_and_its_present_figure():
    columns = history(floor_energy=lambda t: 1e9 * np.interp(t, [0, 2000, 4000], [0, 0.8, 0.2]))
    finding = Audit.of_history(columns, has_hole=False, density=1).findings["energy_budget"]
    figures = re.findall(r"By t = (\d+).*?(\d+)%", finding)
    assert figures == [("100", "4"), ("2000", "80"), ("4000", "20")]


@pytest.mark.parametrize(
    ("fixes", "clamped", "words"),
    [(0.1, 0.1, None), (0.3, 0, "gas that radiates"), (-0.1, 0.2, "colour temperature")],
)
def test_numerical_light_is_held_against_the_escaping_luminosity(fixes, clamped, words):
    """Beside Mdot c^2 it is nothing."""
    start = dict.fromkeys(KEPT, 0.0)
    row = start | {"time": 300.0, "accreted_mass": 3e5, "radiating_fix_energy": 300 * fixes}
    audit = Audit(True, [start])
    audit.add_reading(row, 1.0, Census(None, None, None, 0, 1, clamped, None))
    audit.judge(300, audit.figures(row, energy=1e9))
    assert list(audit.findings) == ["luminosity"] * bool(words)
    assert not words or words in audit.findings["luminosity"]


def test_numerical_light_is_placed_where_gas_radiates_and_not_where_fixes_are_largest():
    sim = koral.problems.disc(resolution=0.2)
    tallies, (shell, _, lane) = sim._space.tallies, sim._space.layout.first
    tallies.troubles[shell + 3, TroubleMap.FIXED_ENERGY, lane + 7] = 100
    tallies.troubles[shell + 12, TroubleMap.FIXED_ENERGY, lane + 2] = 1
    tallies.ledger[[shell + 3, shell + 12], Ledger.RADIATING_FIX_ENERGY] = 0.1, -1
    place = sim._watch._place(sim._watch._radiating_fixes())
    assert f"r = {sim.grid.r[12, 2]:.3g}, theta = {sim.grid.theta[12, 2]:.3g}" in place


def test_radiation_on_the_ceiling_of_its_colour_is_found():
    sim = koral.problems.disc(resolution=0.2, floors={"colour": 3})
    cells = sim._space.layout.view(sim._space.primitives)
    cells[Variable.RADIATION_VELOCITY] += 1e-3
    assert sim._watch._census(0).clamped > 0  # a blackbody is on the floor
    cells[Variable.PHOTONS] /= 2
    assert sim._watch._census(0).clamped == 0
    cells[Variable.PHOTONS] /= 1.5
    census = sim._watch._census(0)
    assert census.clamped == census.luminosity > 0
