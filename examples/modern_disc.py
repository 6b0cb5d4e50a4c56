"""A disc at ten times the Eddington rate, with Comptonisation, viscosity and a dynamo.

About half an hour on one core. Lengths are in GM/c^2 and times in GM/c^3. Run it with
`python examples/modern_disc.py`; it replaces the results in runs/modern_disc.
"""

import koral

folder = "runs/modern_disc"

sim = koral.problems.disc(
    mass=10,
    spin=0,
    accretion_rate=10,
    shape=(144, 80),  # the default
    output=koral.Output(folder, snapshot_every=250, history_every=10, overwrite=True),
)
sim.run(until=5000)
print(sim.verdict)

run = koral.open_run(folder)
accretion = koral.analysis.Accretion(run, start=2500, units="eddington")
print(f"Mean accretion rate after t = 2500: {accretion.mean_rate:.0f} times Eddington")
print(f"The radiation is up to {sim.state.radiation_temperature.max():.1e} K hot")
print(f"The report is {koral.analysis.report(run, start=2500)}")
