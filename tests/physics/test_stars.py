"""A star's surface, what is measured at it, what is said of it, and how it is seen."""

import json
import math
import shutil

import numpy as np
import pytest
from helpers import TESTS, close, same_bits

import koral
from koral.analysis import Accretion, Disc
from koral.grid.dipole import dipole_moment, dipole_profile, nominal_alfven_radius
from koral.output.star import whole_shine
from koral.verification.stars import BINDING, RADIUS, atmosphere, falling_onto, free_fall

QUIET = pytest.mark.filterwarnings("ignore:The run")


def sphere(shape, outer=100):
    phi = (0, 2 * math.pi, shape[2]) if len(shape) == 3 else None
    return koral.Grid.kerr(0, r=(RADIUS, outer, shape[0]), theta=(0, math.pi, shape[1]), phi=phi)


def test_the_dipole_has_its_field_at_the_pole_and_is_newtonian_far_away():
    assert dipole_moment(1, 5) * 2 / 5**3 == close(1 / 1.445, 1e-3)
    assert dipole_profile(1e6) == close(1e-6, 1e-5)
    assert dipole_profile(50.0) == close(float(dipole_profile(50 + 1e-9)), 1e-9)


def test_the_nominal_alfven_radius_is_the_textbook_one():
    """3.2e8 cm for 1e30 G cm^3, a solar mass and 1e17 g/s (Shapiro & Teukolsky 1983)."""
    units = koral.Units(mass=1)
    moment = 1e30 / (units.size("magnetic_field") * units.size("volume"))
    radius = nominal_alfven_radius(moment, units.from_cgs(1e17, "mass_rate"))
    assert units.to_cgs(radius, "length") == close(3.2e8, 0.02)


@pytest.mark.parametrize("wall", ["reflecting", koral.Surface(gas="reflecting")])
def test_a_dipole_leaves_an_atmosphere_at_rest(wall):
    start = atmosphere(sphere((48, 32), 60), 100)
    sim = koral.Simulation(
        start, boundaries={"r": (wall, "fixed")}, floors={"magnetisation": 1e4},
        force_free=koral.ForceFree(above=1),
    )  # fmt: skip
    sim.run(30)
    near = start.grid.r < 15
    assert np.median(np.abs(sim.state.temperature / start.temperature - 1)[near]) < 0.03
    assert np.abs(sim.state.lorentz_factor - start.lorentz_factor).max() < 0.1
    assert sim.verdict.sound


@QUIET
@pytest.mark.filterwarnings("ignore:The star")
@pytest.mark.parametrize("wall", ["reflecting", koral.Surface(gas="reflecting"), koral.Surface()])
def test_every_measure_of_the_rate_gives_what_falls_in(wall, tmp_path):
    def infall(_, r, theta):
        gas = free_fall(1, r)
        return gas | {"pressure": 1e-3 * gas["density"]}

    grid, output = sphere((48, 8)), koral.Output(tmp_path, snapshot_every=100, history_every=10)
    state = koral.State(grid, gamma=1.1, **infall(0, grid.r, grid.theta))
    koral.Simulation(state, boundaries={"r": (wall, infall)}, output=output).run(300)
    run = koral.open_run(tmp_path)
    rates = [Disc(run.average(200, 300)).accretion_rate, Accretion(run, start=200).mean_rate]
    assert [*rates, run.history["accretion_rate"][-1]] == close([1] * 3, 0.05)
    assert Disc(run.snapshots[-1]).accretion_rate == close(1, 0.2)  # without the scheme's diffusion


def over_binding_energy(wall, eddington):
    grid = koral.Grid.kerr(0, r=(RADIUS, 100, 64))
    sim = falling_onto(wall, grid, eddington)
    sim.run(600)
    light = -4 * math.pi * grid.r[-8] ** 2 * sim.state.radiation_stress[1, 0, -8]
    return light / (eddington * sim.units.eddington_luminosity), sim.verdict


@pytest.mark.parametrize("eddington", [0.03, 0.3])
def test_a_reflecting_star_gives_no_more_than_it_gets_and_says_that_its_layer_is_thin(eddington):
    with pytest.warns(koral.UnresolvedRunWarning, match="piled up"):
        share, verdict = over_binding_energy(koral.Surface(gas="reflecting", albedo=1), eddington)
    assert 0.5 < share < 1  # the layer keeps some of the radiation
    assert (verdict.sound, verdict.resolved) == (True, False)


@pytest.mark.filterwarnings("ignore:The (run|star)")
def test_a_plain_wall_that_shines_too_much_is_unsound():
    share, verdict = over_binding_energy("reflecting", 0.03)
    assert share > 1.1
    assert "binding_energy" in verdict.findings


@pytest.mark.filterwarnings("ignore:The star")
@pytest.mark.parametrize("eddington", [3e-3, 1e-2, 3e-2])
@pytest.mark.parametrize("albedo", [0.75, 1])
def test_fofc_in_the_first_cell_acts_on_the_surface_too(eddington, albedo):
    """With one face at first order and the other not, the cell would be flung at the star."""
    surface = koral.Surface(gas="reflecting", albedo=albedo)
    sim = falling_onto(surface, koral.Grid.kerr(0, r=(RADIUS, 60, 64)), eddington)
    sim.run(40)
    assert sim.measure()["fallback_energy"] < 0.1 * 40 * eddington * sim.units.eddington_luminosity


@QUIET
@pytest.mark.filterwarnings("ignore:The star")
def test_a_change_of_the_surface_keeps_its_other_fields_and_the_earlier_rate(tmp_path):
    surface, output = koral.Surface(angular_velocity=0.01), koral.Output(tmp_path, history_every=5)
    sim = falling_onto(surface, sphere((32, 8)), 1e-3, output=output)
    sim.run(20)
    before = Accretion(tmp_path, 10, 20).mean_rate
    sides = {**sim.boundaries, "surface": {"gas": "reflecting"}}
    sim = koral.Simulation.resume(tmp_path, boundaries=sides, change=True)
    sim.run(40)
    assert sim.boundaries["r"][0] == koral.Surface(gas="reflecting", angular_velocity=0.01)
    assert Accretion(tmp_path, 10, 20).mean_rate == before
    assert Accretion(tmp_path, 30, 40).mean_rate == close(before, 0.02)
    assert np.isfinite(koral.open_run(tmp_path).history["accretion_rate"]).all()


def test_an_absorbing_star_gives_back_the_binding_energy():
    share, verdict = over_binding_energy(koral.Surface(albedo=1), 0.1)
    assert share == close(1, 0.03)
    assert (verdict.sound, verdict.resolved) == (True, True)


@pytest.fixture(scope="module")
def shining(tmp_path_factory):
    """Thin gas falls on it from all sides."""
    folder = tmp_path_factory.mktemp("star")
    output = koral.Output(folder, snapshot_every=50, history_every=10)
    sim = falling_onto(koral.Surface(), sphere((48, 8), 60), 1e-3, output=output)
    sim.run(150)
    return koral.open_run(folder), 0.75e-3 * sim.units.eddington_luminosity


def test_history_and_disc_give_the_luminosity_of_the_surface(shining):
    run, exact = shining
    found = [Disc(flow).surface_luminosity for flow in (run.average(100, 150), run.snapshots[-1])]
    assert [*found, run.history["surface_luminosity"][-1]] == close([exact] * 3, 0.01)


def test_rays_and_photons_see_it_shine_as_a_redshifted_blackbody(shining):
    run, exact = shining
    state, units = run.snapshots[-1], run.snapshots[-1].units
    flux = exact / (4 * math.pi * RADIUS**2 * (1 - 2 / RADIUS))
    kelvin = units.kelvin * (4 * flux / units.radiation_constant) ** 0.25 * (1 - BINDING)
    peak = 3.9207 * kelvin / 1.16045e7  # of nu L_nu, in keV
    traced = koral.observing.spectrum(
        state, inclination=1, energies=peak * np.array([0.8, 1, 1.25])
    )
    counted = koral.observing.monte_carlo(state, photons=2e4, progress=False)
    assert traced.total == close(exact, 0.02)
    assert traced.luminosity.argmax() == 1
    assert traced.quality.cut_share == 0
    assert counted.quality.luminosity_ratio == close(1, 0.03)
    energies, light = (
        np.sqrt(counted.energies[1:] * counted.energies[:-1]),
        counted.luminosity.sum(0),
    )
    assert np.average(energies, weights=light) == close(peak * 3.832 / 3.9207, 0.05)


def test_figures_draw_a_star(shining):
    state = shining[0].snapshots[-1]
    (star,) = koral.analysis.plot(state, "density").axes[0].patches
    assert (star.get_label(), star.radius) == ("star", RADIUS)


@QUIET
def test_a_turning_star_brakes_by_its_radiation():
    """It emits alike in all directions of its own frame, so l is that of its surface."""
    omega, grid = 0.05, sphere((32, 16))
    sim = falling_onto(koral.Surface(albedo=1, angular_velocity=omega), grid, 1e-3)
    sim.run(30)
    shine, before = whole_shine(sim.state, sim.boundaries["r"][0]), sim.measure()
    sim.run(40)
    lost = (before["accreted_angular_momentum"] - sim.measure()["accreted_angular_momentum"]) / 10
    specific = omega * (RADIUS * np.sin(grid.theta[0])) ** 2 / (1 - 2 / RADIUS)
    assert lost == close((shine.leaving * shine.weight * specific).sum(), 0.05)


def small_star(**options):
    return koral.problems.neutron_star(**{"shape": (40, 16), "period": 0.005} | options)


@QUIET
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gas": "reflecting"},
        {"shape": (24, 12, 8)},
        {"scheme": {"reconstruction": "weno_z", "flux": "hll"}},
        {
            "electrons": koral.Electrons(),
            "particles": koral.Particles(count=10),
            "tracers": {"a": 1},
        },
    ],
)
def test_a_star_keeps_its_flux_closes_its_budget_and_resumes_on_other_threads(options, tmp_path):
    whole = small_star(threads=1, **options)
    start = whole.measure()
    whole.run(steps=4)
    small_star(threads=2, output=koral.Output(tmp_path), **options).run(steps=2)
    resumed = koral.Simulation.resume(tmp_path, threads=2)
    resumed.run(steps=2)
    assert same_bits(whole, resumed)
    end = whole.measure()
    assert end["horizon_flux"] == close(start["horizon_flux"], 1e-12)
    assert end["divergence"] < 1e-12
    for name in ("mass", "energy", "angular_momentum"):
        added = sum(end[f"{cause}_{name}"] for cause in ("floor", "fallback", "force_free"))
        kept = end[name] + end[f"accreted_{name}"] + end[f"escaped_{name}"] - added
        assert abs(kept - start[name]) < 1e-12 * start["mass"]


def test_the_recipe_has_the_field_and_the_period_that_it_is_given():
    sim = koral.problems.neutron_star(mass=2, radius=4, field=5e10, period=0.01)
    units, surface = sim.units, sim.boundaries["r"][0]
    gauss = units.to_cgs(sim.state.b_squared[:2, 0] ** 0.5, "magnetic_field")
    assert gauss[0] * math.sqrt(gauss[0] / gauss[1]) == close(5e10, 0.01)
    assert units.to_cgs(2 * math.pi / surface.angular_velocity, "time") == close(0.01, 1e-12)
    assert sim.radiation.emission_cut is None  # or its columns would be dark
    assert "radius 11.8 km, period 0.01 s" in str(sim.describe())


def test_the_alfven_radius_is_where_the_field_meets_the_ram_pressure():
    grid, moment = sphere((128, 32)), 2.0
    state = koral.State(
        grid, gamma=5 / 3, **free_fall(1e-3, grid.r),
        vector_potential=lambda r, theta: (0, 0, moment * dipole_profile(r) * np.sin(theta) ** 2),
    )  # fmt: skip
    floors = {"magnetisation": math.inf}
    sim = koral.Simulation(state, boundaries={"r": (koral.Surface(), "fixed")}, floors=floors)
    disc, nominal = Disc(sim.state), nominal_alfven_radius(moment, 1e-3)
    assert disc.nominal_alfven_radius == close(nominal, 0.02)
    assert disc.alfven_radius == close(sim.measure()["alfven_radius"], 1e-9)
    assert disc.alfven_radius == close(nominal / 2 ** (2 / 7), 0.08)  # the estimate has rho v^2 / 2


@QUIET
@pytest.mark.slow
def test_its_report_speaks_of_a_star_and_it_can_be_regridded(tmp_path):
    run, output = tmp_path / "run", {"snapshot_every": 20, "history_every": 5}
    small_star(output=koral.Output(run, **output)).run(80)
    page = koral.analysis.report(run, output=tmp_path / "report").read_text()
    (summary,) = json.loads((tmp_path / "report" / "numbers.json").read_text())["runs"]
    numbers = summary["numbers"]
    assert all(numbers[name]["value"] for name in ("torque", "surface_luminosity", "alfven_radius"))
    assert not {"phi", "spin_up"} & numbers.keys()
    assert "efficiency at the surface" in page
    torque = Accretion(run, 40, 80, units="cgs").mean_torque
    assert numbers["torque"]["value"] == close(torque, 1e-4)
    assert Disc(koral.open_run(run).average(40, 80), units="cgs").torque == close(torque, 1e-9)
    history = koral.open_run(run).history["surface_luminosity"][-8:].mean()
    assert Disc(koral.open_run(run).average(40, 80)).surface_luminosity == close(history, 1e-9)
    assert abs(koral.regrid(run, tmp_path / "fine", (60, 24)).horizon_flux_change) < 0.02


def test_a_field_at_which_thomson_is_wrong_is_warned_of_at_once():
    with pytest.warns(UserWarning, match="cyclotron energy is 1[12] keV"):
        sim = small_star(field=1e12, shape=(96, 16))
    assert "magnetic_opacity" in sim.verdict.cautions
    assert "magnetic_opacity" not in small_star(field=9e10).verdict.cautions


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: koral.Surface(gas="sticky"), "gas"),
        (lambda: koral.Surface(albedo=1.5), "albedo"),
        (lambda: small_star(period=1e-4), "period"),
        (lambda: small_star(radius=12), "radius .* 2.07 km"),
        (lambda: small_star(boundaries={"r": (koral.Surface(), "vacuum")}), "period"),
        (lambda: small_star(boundaries={"r": (koral.Surface, "vacuum")}), "brackets"),
        (lambda: small_star(boundaries={"surface": {"albdo": 1}}), "albedo"),
        (lambda: small_star(field=-1), "field"),
        (lambda: small_star(boundaries={"r": ("outflow", koral.Surface())}), "low end of r"),
        (
            lambda: small_star(boundaries={"r": (koral.Surface(angular_velocity=1), "vacuum")}),
            "faster",
        ),
        (lambda: small_star(radiation={"transport": "directions", "viscosity": 0}), "Surface"),
        (
            lambda: koral.problems.disc(
                shape=(16, 8), boundaries={"r": (koral.Surface(), "vacuum")}
            ),
            "horizon",
        ),
        (lambda: Disc(koral.problems.disc(shape=(16, 8)).state).alfven_radius, "Surface"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_tilted_dipole_cannot_turn():
    state = koral.State(
        sphere((8, 8, 8)), gamma=4 / 3, density=1, pressure=1,
        vector_potential=lambda r, theta, phi: (0, np.sin(phi) / r, 0),
    )  # fmt: skip
    koral.Simulation(state, boundaries={"r": (koral.Surface(), "fixed")})
    with pytest.raises(ValueError, match="same at every phi"):
        koral.Simulation(state, boundaries={"r": (koral.Surface(angular_velocity=0.01), "fixed")})


@QUIET
def test_a_stored_star_opens_and_goes_on(tmp_path):
    """`neutron_star` on 16 x 8 cells, turning and reflecting, run to t = 5."""
    folder = shutil.copytree(TESTS / "data" / "version_4_star", tmp_path / "run")
    run = koral.open_run(folder)
    assert Disc(run.average()).alfven_radius > RADIUS
    sim = koral.Simulation.resume(folder)
    sim.run(10)
    assert (sim.boundaries["r"][0].gas, sim.force_free.above) == ("reflecting", 1)
    assert sim.measure()["horizon_flux"] == close(run.history["horizon_flux"][0], 1e-12)


def test_a_parameter_file_can_give_a_surface(tmp_path):
    path = tmp_path / "star.toml"
    path.write_text(
        'problem = "neutron_star"\nshape = [16, 8]\n'
        '[boundaries]\nr = [{kind = "surface", albedo = 1}, "vacuum"]\n'
    )
    sim = koral.Setup.read(path).simulation(folder=tmp_path / "run")
    assert sim.boundaries["r"] == (koral.Surface(albedo=1), "vacuum")
