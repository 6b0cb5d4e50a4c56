"""Transport along discrete directions against exact answers, with M1's result beside each."""

from koral.verification.transport import beams, drag, emitters, scattering, steady, walls, waves

PROBLEMS = (
    steady.steady_radiation,
    beams.crossing_beams,
    beams.crossing_shadows,
    beams.photon_orbit,
    walls.hohlraums,
    walls.funnel,
    emitters.shining_ring,
    emitters.kerr_ring,
    scattering.scattering_atmosphere,
    scattering.diffusing_sine,
    scattering.diffusing_pulse,
    drag.drag_between_beams,
    waves.transfer_waves,
)
