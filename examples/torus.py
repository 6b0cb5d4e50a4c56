"""A super-Eddington torus feeds a spinning black hole, as in Sadowski et al. (2014).

The paper's set-up on a coarser grid: about two minutes on two cores. Lengths are in GM/c^2 and
times in GM/c^3. Run it with `python examples/torus.py`; it replaces the results in runs/torus.
"""

import koral

folder = "runs/torus"

sim = koral.problems.torus(
    spin=0.9,
    mass=10,  # solar masses
    shape=(96, 64),  # cells in r and theta; the paper has (300, 200)
    pressure_factor=2,  # as in the paper's runs; 1 starts in equilibrium
    output=koral.Output(folder, snapshot_every=50, history_every=10, overwrite=True),
)
sim.run(until=2000)

run = koral.open_run(folder)
accretion = koral.analysis.Accretion(run, start=1200, units="eddington")
print(f"Mean accretion rate after t = 1200: {accretion.mean_rate:.0f} times Eddington")
print(f"Efficiency: {accretion.mean_efficiency:.0%};  div B: {sim.state.divergence():.1e}")
print(f"The report is {koral.analysis.report(run, start=1200)}")
