"""A disc at about ten times the Eddington rate, with Comptonisation, viscosity and a dynamo.

About two minutes. Lengths are in GM/c^2 and times in GM/c^3. Run it with
`python examples/modern_disc.py`; it replaces the results in runs/modern_disc.
"""

import koral

folder = "runs/modern_disc"

sim = koral.problems.torus(
    spin=0,
    shape=(64, 48),
    hslope=0.6,  # finer cells at the midplane
    peak_density=7e-4,  # g/cm^3, which is 3% of the paper's
    beta=30,
    comptonisation="photon_conserving",
    viscosity=0.1,
    dynamo=koral.Dynamo(),
    output=koral.Output(folder, snapshot_every=250, history_every=10, overwrite=True),
)
sim.run(until=3000)

run = koral.open_run(folder)
accretion = koral.analysis.Accretion(run, start=1500, units="eddington")
print(f"Mean accretion rate after t = 1500: {accretion.mean_rate:.0f} times Eddington")
print(f"The radiation is up to {sim.state.radiation_temperature.max():.1e} K hot")
print(f"The report is {koral.analysis.report(run, start=1500)}")
