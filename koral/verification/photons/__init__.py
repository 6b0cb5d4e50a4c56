"""The Monte Carlo transfer against known answers, with bounds from each run's own errors."""

from koral.verification.photons import discs, events, glowing, slabs, spheres

PROBLEMS = (
    events.single_scattering,
    events.compton_box,
    spheres.bulk_scattering,
    slabs.thomson_slab,
    slabs.even_light,
    slabs.slab_corona,
    spheres.compton_spheres,
    spheres.packet_tactics,
    glowing.thin_spheres,
    glowing.kirchhoff_spheres,
    discs.polarised_disc,
    discs.thick_disc_beaming,
)
