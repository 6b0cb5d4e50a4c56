"""A hot accretion flow (RIAF) whose electrons are cooler than its ions, after Ryan et al. (2017).

About three minutes, on a grid too coarse to publish. Run it with
`python examples/hot_flow.py`; it replaces the results in runs/hot_flow.
"""

import numpy as np

import koral

folder = "runs/hot_flow"

sim = koral.problems.hot_flow(
    accretion_rate=1e-5,  # the target, in units of the Eddington rate
    spin=0.5,
    mass=1e8,  # solar masses
    shape=(80, 56),
    electrons=koral.Electrons(heating="howes", coulomb=True),
    # Bremsstrahlung, synchrotron and Comptonisation, except in the funnel, where T is noise.
    radiation=koral.Radiation(opacity="hot", emission_cut=1),
    output=koral.Output(folder, snapshot_every=100, history_every=10, overwrite=True),
)
sim.run(until=3000)

disc = koral.analysis.Disc(koral.open_run(folder).average(start=1500), units="eddington")
electrons, ions = (
    np.interp(6, disc.r, kelvin) for kelvin in (disc.electron_temperature, disc.ion_temperature)
)
print(f"Accretion rate: {disc.accretion_rate:.1e} times Eddington")
print(f"Radiative efficiency: {np.interp(100, disc.r, disc.radiative_efficiency):.1e}")
print(f"At R = 6 the electrons have {electrons:.1e} K, and the ions {ions:.1e} K")
print(f"The report is {koral.analysis.report(folder, start=1500)}")
