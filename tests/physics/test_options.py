"""What holds for every option: bands, threads, resumes, budgets and refusals."""

import pytest
from helpers import (
    same_bits,
    small_torus,
    stirred_box,
)

import koral
from koral.output.ledger import CAUSES

SHARP = koral.Scheme(reconstruction="weno_z", flux="hll")
OPTIONS = {
    "blackbody": {"comptonisation": "blackbody"},
    "photons": {"comptonisation": "photon_conserving"},
    "viscosity": {"viscosity": 0.1},
    "dynamo": {"dynamo": koral.Dynamo()},
    "weno_z": {"scheme": koral.Scheme(reconstruction="weno_z", integrator="three_stage")},
    "hll": {"scheme": koral.Scheme(flux="hll", integrator="midpoint", courant=0.6)},
    "bracketed": {"scheme": koral.Scheme(bracketed_inversion=True)},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_with_bands_threads_and_a_resume(name, tmp_path):
    options = OPTIONS[name]
    unbroken = small_torus(threads=1, **options)
    start = unbroken.measure()
    unbroken.run(steps=4)
    small_torus(threads=1, output=koral.Output(tmp_path), **options).run(steps=2)
    resumed = koral.Simulation.resume(tmp_path, threads=1 + 2 * koral._core.machine.has_openmp())
    resumed.run(steps=2)
    assert len(resumed._stepper.bands) > 2
    assert same_bits(resumed, unbroken)

    end = resumed.measure()
    assert end["divergence"] < 1e-13
    for total in ("mass", "energy"):
        gone = end[f"accreted_{total}"] + end[f"escaped_{total}"]
        gained = sum(end[f"{cause}_{total}"] for cause in CAUSES)
        assert end[total] + gone - gained == pytest.approx(start[total], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: koral.Radiation(scattering=1, comptonisation="photons"), "photon_conserving"),
        (lambda: koral.Radiation(comptonisation="blackbody"), "needs scattering"),
        (lambda: koral.Radiation(viscosity=True), "viscosity must be a number"),
        (lambda: koral.Dynamo(thickness=30), r"thickness \(in radians\)"),
        (lambda: koral.Scheme(reconstruction="weno"), "Did you mean 'weno_z'"),
        (lambda: koral.Scheme(inversion="entropy", bracketed_inversion=True), "Leave one"),
        (lambda: small_torus(shape=(24, 12, 4), dynamo=koral.Dynamo()), "r and theta alone"),
        (lambda: small_torus(dynamo=True), r"must be a koral.Dynamo"),
        (lambda: small_torus(radiative=False, viscosity=0.1), "need radiation"),
        (lambda: koral.Simulation(stirred_box((8, 2)), scheme=SHARP), "at least 3 cells in y"),
        (lambda: stirred_box().radiation_temperature, "needs units"),
        (
            lambda: koral.Simulation(
                stirred_box(), radiation=koral.Radiation(scattering=1, comptonisation="blackbody")
            ),
            "no physical scale",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
