"""A disc near the Eddington rate around 1e8 solar masses, where iron lines dominate the opacity.

About two minutes, on a grid too coarse to publish. With the solar fit:

    python examples/iron_disc.py

To use an OPAL, MESA, TOPS or Athena++ table instead, give its path as an argument.
"""

import sys

import koral

folder = "runs/iron_disc"
opacity = koral.OpacityTable.read(sys.argv[1]) if sys.argv[1:] else "solar"

sim = koral.problems.torus(
    spin=0.5,
    mass=1e8,  # solar masses
    shape=(64, 48),
    opacity=opacity,  # this also sets the composition
    entropy=1e4,  # the density goes as entropy^-3, so it is 0.3% of the paper's
    field_cutoff=2e-7,  # scaled with the square of the density
    beta=30,
    hslope=0.5,
    dynamo=koral.Dynamo(),
    output=koral.Output(folder, snapshot_every=100, history_every=10, overwrite=True),
)
sim.run(until=3000)

accretion = koral.analysis.Accretion(folder, start=2000, units="eddington")
print(f"Mean accretion rate after t = 2000: {accretion.mean_rate:.2g} times Eddington")
print(f"The report is {koral.analysis.report(folder, start=2000)}")
