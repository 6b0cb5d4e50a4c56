"""The paper's torus."""

import numpy as np
import pytest
from helpers import small_torus

import koral
from koral.output.ledger import CAUSES
from koral.problems.torus_equilibrium import PennaTorus
from koral.state.replacing import equilibrium_temperature

# lambda_in, lambda_1, lambda_2; l at both ends; r, w - 1 and T at the centre; four densities
REFERENCE = {
    0.9: ([15.91944, 32.62662, 200.93839], [5.399972, 12.874011], (25.831, 1.024639e-2, 7.274e7),
          [2.939830e-18, 1.904947e-18, 1.687456e-19, 3.566976e-19]),
    0.0: ([16.11258, 32.79987, 201.00756], [5.489108, 12.888178], (25.608, 9.192127e-3, 6.526e7),
          [2.147498e-18, 1.193119e-18, 5.282545e-20, 1.487812e-19]),
}  # fmt: skip


@pytest.mark.parametrize("spin", REFERENCE)
def test_equilibrium_matches_the_reference_values(spin):
    cylinders, ell, (centre, heat, kelvin), densities = REFERENCE[spin]
    torus = PennaTorus(spin, 15, (31.75, 200), 0.9, 1.5e3)
    assert [torus.cylinder(15.0, np.pi / 2), *torus.break_cylinders] == pytest.approx(
        cylinders, rel=1e-6
    )
    assert torus.angular_momentum(np.array([20, 300])) == pytest.approx(ell, rel=1e-6)
    found = torus.solve(np.array([20.0, 50, 500, 100]), np.radians([90, 90, 90, 60]))[0]
    assert found == pytest.approx(densities, rel=1e-5, abs=0)

    r = np.linspace(25, 27, 4001)
    density, pressure, _ = torus.solve(r, np.full_like(r, np.pi / 2))
    assert r[density.argmax()] == pytest.approx(centre, abs=1e-3)
    assert (4 * pressure / density).max() == pytest.approx(heat, rel=1e-6)
    units = koral.Units(mass=10)
    temperature = (
        equilibrium_temperature(density, pressure, units.radiation_constant) * units.kelvin
    )
    assert temperature.max() == pytest.approx(kelvin, rel=1e-4)


@pytest.mark.parametrize("factor", [1, 2])
def test_initial_state(factor):
    state = koral.problems.torus(pressure_factor=factor).state
    inside = state.density > 1e-20
    pressure = state.pressure + state.radiation_energy / 3
    assert pressure[inside] == pytest.approx(
        factor * 1.5e3 * state.density[inside] ** (4 / 3), rel=1e-12, abs=0
    )
    assert np.abs(state.four_velocity[1][inside]).max() < 1e-15
    assert (state.b_squared / (2 * pressure))[:, 100].max() == pytest.approx(1 / 100)
    assert state.grid.r[np.argmax((state.b_squared / pressure)[:, 100]), 0] == pytest.approx(
        202, rel=0.03
    )
    assert state.divergence() < 1e-13
    assert (state.grid.r[:, 0] < state.grid.horizon).sum() == 6


@pytest.mark.parametrize("loops", [1, 4])
def test_loops_alternate_in_sign(loops):
    state = small_torus(shape=(96, 32), loops=loops, field_cutoff=0).state
    flux = koral.analysis.field_lines(state)[:-1, 15]
    signs = np.sign(flux[np.abs(flux) > 1e-6 * np.abs(flux).max()])
    assert np.count_nonzero(np.diff(signs)) == loops - 1


def test_the_mass_leaves_the_optical_depth_alone():
    depths = [
        koral.analysis.optical_depth(sim.state, koral.Radiation(scattering=koral.Thomson()))
        for sim in (small_torus(mass=10), small_torus(mass=1e8))
    ]
    assert depths[1] == pytest.approx(depths[0], rel=1e-9)
    assert depths[0].max() > 1e4


def test_without_field_and_radiation_it_holds_still_at_second_order():
    errors = []
    for shape in ((96, 48), (192, 96)):
        sim = koral.problems.torus(shape=shape, radiative=False, beta=np.inf, gamma=4 / 3)
        start = sim.state.density
        sim.run(30)
        bulk = start > 0.05 * start.max()
        errors.append(np.abs(sim.state.density / start - 1)[bulk].mean())
    assert errors[0] / errors[1] > 2**1.8


def in_2d_and_3d(shape, limiting=True, **options):
    """The states of an unperturbed torus, after steps of one length."""
    options |= {"scheme": koral.Scheme(local_steps=False, flux_limiting=limiting), "hslope": 0.3}
    plane = small_torus(shape=shape, **options)
    solid = small_torus(shape=(*shape, 3), wedge=np.pi, perturbation=0, **options)
    for sim in (plane, solid):
        sim.run(0.5, callback=id, callback_every=0.02)
    assert solid.steps == plane.steps
    assert not np.ptp(solid.state._cells, axis=3).any()
    return plane.state, solid.state


@pytest.mark.parametrize("options", [{"polar_gap": 0.005}, {"limiting": False}])
def test_an_unperturbed_torus_in_3d_stays_axisymmetric_and_is_the_2d_one(options):
    """Polar caps have fewer rounds of flux limiting."""
    plane, solid = in_2d_and_3d((32, 16), beta=np.inf, **options)
    assert solid._cells[..., 0] == pytest.approx(plane._cells, rel=1e-12, abs=0)


def test_with_a_field_they_differ_at_second_order():
    """In 3D, Flux-CT also takes the fluxes of B^phi from edges."""
    errors = []
    for shape in ((32, 16), (64, 32)):
        plane, solid = in_2d_and_3d(shape)
        errors.append(np.abs(solid.density[..., 0] - plane.density).sum() / plane.density.sum())
    assert errors[0] / errors[1] > 2**1.8


def test_a_perturbed_torus_depends_on_its_seed_alone():
    calm, first, again, other = (
        small_torus(shape=(32, 16, 8), **options).state.pressure
        for options in ({"perturbation": 0}, {"seed": 1}, {"seed": 1}, {"seed": 2})
    )
    noise, other_noise = ((each / calm - 1).ravel() / 0.02 for each in (first, other))
    assert np.array_equal(first, again)
    assert (noise.mean(), noise.var(), abs(noise).max()) == pytest.approx((0, 1 / 3, 1), abs=0.03)
    for unrelated in (other_noise, np.roll(noise, 1), np.roll(noise, 8)):
        assert abs(np.corrcoef(noise, unrelated)[0, 1]) < 0.05  # three standard deviations


def test_the_time_step_in_3d_is_at_least_half_of_that_in_2d():
    solid, plane = small_torus(shape=(96, 48, 32)), small_torus(shape=(96, 48), hslope=0.3)
    assert solid._stepper.crossing_rates().max() < 2 * plane._stepper.crossing_rates().max()


def test_a_field_that_crosses_the_axis_in_3d_keeps_free_of_divergence():
    grid = koral.Grid.kerr(
        0.9, r=(1.3, 20, 20), theta=(0, np.pi, 12), phi=(0, 2 * np.pi, 8), hslope=0.3
    )

    def tilted(r, theta, phi):
        return 0, 0.01 * r**2 * np.sin(phi), 0.01 * (r * np.sin(theta)) ** 2

    state = koral.State(grid, gamma=5 / 3, density=1, pressure=0.1, vector_potential=tilted)
    sim = koral.Simulation(state)
    sim.run(3)
    assert np.ptp(sim.state.magnetic_field[0, :, 0], axis=1).max() > 1e-3
    assert sim.state.divergence() < 1e-13


@pytest.mark.slow
def test_the_funnel_survives_light_then_gas_then_field():
    """Beams that circle the axis, and later a jet along it, can each make the energy run away."""
    sim = small_torus(shape=(56, 32))
    start = sim.measure()
    sim.run(1500, progress=False)
    end = sim.measure()
    assert end["neighbour_averages"] < 1e-4 * end["cell_updates"]
    assert end["divergence"] < 1e-11
    assert end["magnetisation_ceilings"] > 0
    added = sum(abs(end[f"{cause}_energy"]) for cause in CAUSES)
    assert added < 0.01 * start["energy"]
    for name in ("mass", "energy"):
        gone = end[f"accreted_{name}"] + end[f"escaped_{name}"]
        gained = sum(end[f"{cause}_{name}"] for cause in CAUSES)
        assert end[name] + gone - gained == pytest.approx(start[name], rel=1e-12, abs=0)


def test_the_torus_takes_a_whole_radiation():
    radiation = koral.Radiation(scattering=koral.Thomson(0.2), viscosity=0.1)
    assert small_torus(radiation=radiation).radiation == radiation
    with pytest.raises(ValueError, match="radiation takes the place of"):
        small_torus(radiation=radiation, viscosity=0.2)
