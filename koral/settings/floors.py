"""The floors and ceilings that keep a run physical."""

from dataclasses import dataclass

from koral import _checks
from koral.settings.usual import Usual, UsualNumber


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Floors:
    """Floors and ceilings, which keep each cell within the range that the scheme can follow.

    They are those of Sadowski et al. (2014, Section 3.4), and absolute floors, which are off by
    default.

    coldest, hottest: bounds on the specific internal energy u / rho.
    magnetisation: the ceiling on b^2 / (2 rho), met by adding mass of the same temperature. This is
        half of sigma = b^2 / rho, which plots, yt and VTK files call "magnetisation". So a ceiling
        of 50 shows there as 100.
    mass_frame: how that mass, and the density floor's, moves. "drift" keeps the speed across a
        strong field and the momentum along it. "gas" keeps the velocity. "zamo", as in the paper,
        is at rest for the normal observer; in fast gas it misses the ceiling, and heats it.
    lorentz, radiation_lorentz: ceilings on the Lorentz factors of the gas and of the radiation's
        rest frame. With transport along directions the second is 500 by default.
    radiation_limit: how the latter is met. "keep_energy" cuts the flux; "keep_flux", as in the
        paper, adds energy, which can run away at the front of a beam.
    density, radiation_energy: floors on rho and E_R at r = 1, or everywhere on a Cartesian grid.
    density_slope, radiation_slope: their powers of r.
    colour: with counted photons, the ceiling on the radiation's temperature over that of a
        blackbody with its energy. That ratio grows as sqrt(r) in radiation that streams away.
        With synchrotron emission the ceiling is at least 1e7.
    """

    coldest: float = 1e-10
    hottest: float = 100.0
    magnetisation: float = 100.0
    lorentz: float = 50.0
    radiation_lorentz: float = UsualNumber(50.0)
    radiation_limit: str = "keep_energy"
    density: float = 0.0
    density_slope: float = 0.0
    radiation_energy: float = 0.0
    radiation_slope: float = 0.0
    mass_frame: str = "drift"
    colour: float = 100.0

    def __post_init__(self) -> None:
        number = _checks.number
        coldest = number("coldest", self.coldest, at_least=0)
        if not isinstance(self.radiation_lorentz, Usual):
            ceiling = number("radiation_lorentz", self.radiation_lorentz, above=1, at_most=1e6)
            _checks.set_fields(self, radiation_lorentz=ceiling)
        _checks.set_fields(
            self,
            coldest=coldest,
            hottest=number("hottest", self.hottest, above=coldest, infinite=True),
            magnetisation=number("magnetisation", self.magnetisation, above=0, infinite=True),
            lorentz=number("lorentz", self.lorentz, above=1, at_most=1e6),
            radiation_limit=_checks.choice(
                "radiation_limit", self.radiation_limit, ["keep_energy", "keep_flux"]
            ),
            density=number("density", self.density, at_least=0),
            density_slope=number("density_slope", self.density_slope),
            radiation_energy=number("radiation_energy", self.radiation_energy, at_least=0),
            radiation_slope=number("radiation_slope", self.radiation_slope),
            colour=number("colour", self.colour, above=1, at_most=1e12),
            mass_frame=_checks.choice("mass_frame", self.mass_frame, ["drift", "gas", "zamo"]),
        )
