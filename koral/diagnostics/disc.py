"""Disc: the diagnostics of the paper's Section 5, for one snapshot or one time average."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.diagnostics.poloidal import (
    Flow,
    Plane,
    as_average,
    hemispheres_per_grid,
    optical_depth,
    radiative_quantity,
    warn_of_missing_angles,
)
from koral.diagnostics.scales import Scales
from koral.diagnostics.tilt import orientation, spin_of_shells
from koral.errors import ArgumentError, warn
from koral.grid import orbits
from koral.output.soundness import is_accreting
from koral.settings.radiation import Radiation
from koral.state import State

FLUXES = ("mass", "radiation", "mhd", "total")


class ByRegion(NamedTuple):
    """Profiles against radius: over all angles, and where rho u^r is negative or positive."""

    net: Array
    inflow: Array
    outflow: Array

    def __repr__(self) -> str:
        return f"<net, inflow and outflow at {len(self.net)} radii>"


class _LuminosityParts(NamedTuple):
    net: Array
    funnel: Array
    trapped: Array


class Luminosity(_LuminosityParts):
    """Outward radiation against radius: all, in the thin funnels, and in the opaque outflow.

    It unpacks as those three. `north` and `south` are the two funnels, whose sum is `funnel`.
    """

    north: Array
    south: Array

    def __repr__(self) -> str:
        return f"<net, funnel and trapped luminosity at {len(self.net)} radii>"


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """NaN where there is nothing to divide by."""
    return top / np.where(np.equal(bottom, 0), np.nan, bottom)


def flux_parameter(flux: Array | float, accretion_rate: float) -> Array:
    """phi in the Gaussian convention, where a MAD has 50; NaN without accretion."""
    return ratio(math.sqrt(4 * math.pi) * flux, math.sqrt(max(accretion_rate, 0)))


def reference_rate(rate: float, accreting: bool, blank: bool) -> float:
    """The Mdot of a ratio. If only an atmosphere falls in, there is a warning, or `blank` zero."""
    if rate > 0 and not accreting and not blank:
        warn(
            "The disc does not accrete yet: only its atmosphere falls in. So efficiencies, phi and "
            "other ratios to the accretion rate mean nothing. Take a later time."
        )
    return max(rate, 0) if accreting or not blank else 0.0


class Disc:
    """The diagnostics of an accretion disc, for one snapshot or one time average.

    Profiles are arrays against `r`, and maps are arrays against `r` and `theta`.

    flow: a State or an Average on a grid in r and theta. A 3D State is averaged over phi first,
        a wedge stands for the full circle, and a hemisphere for the sphere.
    radiation: the run's opacities, which a State needs for depths and luminosities.
    units: "code", "cgs", or "eddington" for rates in Mdot_Edd and luminosities in L_Edd.

    A value that does not exist, such as the speed of the outflow where there is none, is NaN.
    """

    _blank_early_ratios = False
    _floor_rate = 0.0  # the mass that floors supply, which only a history can tell

    @_checks.spell_checked
    def __init__(
        self, flow: Flow, radiation: Radiation | None = None, *, units: str = "code"
    ) -> None:
        self._mean = mean = as_average(flow, radiation)
        self._scales = Scales(units, mean.units)
        self._plane = Plane(mean.grid)
        self._radial_field = np.abs(mean["magnetic_field"][0])
        self._state = flow if isinstance(flow, State) else None
        if isinstance(flow, State) and "phi" in flow.grid.names:
            self._radial_field = np.abs(flow.magnetic_field[0]).mean(axis=-1)

    @property
    def r(self) -> Array:
        """The radii of the cell centres."""
        return self._plane.r * self._scales["length"]

    @property
    def theta(self) -> Array:
        """The polar angles of the cell centres."""
        return self._plane.theta.copy()

    def _light(self, name: str) -> Array | float:
        """A radiative quantity as a term of a sum: zero for a flow that has no radiation."""
        return self._mean.quantities.get(name, 0.0)

    def _current(self, kind: str) -> Array:
        mean = self._mean
        if _checks.choice("kind", kind, FLUXES) == "radiation":
            return radiative_quantity(mean, "radiation_energy_current")
        if kind == "total":
            gas = mean["gas_energy_current"] - mean["mass_current"]
            return gas + self._light("radiation_energy_current")
        return mean["mass_current" if kind == "mass" else "gas_energy_current"]

    def _by_region(self, cells: Array) -> Array:
        outflowing = self.outflowing
        return np.array([(cells * part).sum(axis=1) for part in (True, ~outflowing, outflowing)])

    def _through_spheres(self, kind: str) -> Array:
        return self._by_region(self._current(kind)[1] * self._area)

    def _at_horizon(self, profile: Array) -> float:
        return float(np.interp(self._mean.grid.horizon or 0, self._plane.r, profile))

    def _accretion_rate(self) -> float:
        return -self._at_horizon(self._through_spheres("mass")[0])

    def _disc_rate(self) -> float:
        rate = self._accretion_rate()
        accreting = is_accreting(rate - self._floor_rate, self._mean["density"].max())
        return reference_rate(rate, accreting, self._blank_early_ratios)

    @cached_property
    def _area(self) -> Array:
        warn_of_missing_angles(self._mean.grid)
        return self._plane.area * hemispheres_per_grid(self._mean.grid)

    def __repr__(self) -> str:
        mean = self._mean
        when = (
            f"at t = {mean.end:g}"
            if mean.start == mean.end
            else f"from t = {mean.start:g} to {mean.end:g}"
        )
        return f"<koral.analysis.Disc {when}, in {self._scales.system} units>"

    @property
    def outflowing(self) -> npt.NDArray[np.bool_]:
        """A map of where rho u^r is positive."""
        return self._mean["mass_current"][1] > 0

    @property
    def accretion_rate(self) -> float:
        """The mass flux inward through the horizon, or else the innermost cells.

        This is Eq. 56 of Sadowski et al. (2014).
        """
        return self._accretion_rate() * self._scales["mass_rate"]

    @property
    def phi(self) -> float:
        """The magnetic flux on the horizon: sqrt(4 pi / Mdot) times half the integral of |B^r|.

        A magnetically arrested disc (MAD) has about 50 in this Gaussian convention, which is Eq. 55
        of Sadowski et al. (2014).

        An Average holds the mean of B^r over time and phi, in which a field that changes sign
        cancels. So this is less than the mean of `Accretion.phi`, which takes |B^r| first.
        """
        flux = self._at_horizon((self._radial_field * self._area).sum(axis=1)) / 2
        return float(flux_parameter(flux, self._disc_rate()))

    @property
    def mass_flux(self) -> ByRegion:
        """The mass flux through spheres against radius, as net = inflow - outflow.

        All three are positive in an accreting disc. The net is Eq. 57 of Sadowski et al. (2014).
        """
        net, inflow, outflow = self._through_spheres("mass") * self._scales["mass_rate"]
        return ByRegion(-net, -inflow, outflow)

    def equilibrium_radius(self, tolerance: float = 0.2) -> float:
        """How far out the net mass flux stays within `tolerance` of the accretion rate."""
        tolerance = _checks.number("tolerance", tolerance, above=0)
        if not self._disc_rate():
            return math.nan
        outside = self._plane.r > (self._mean.grid.horizon or 0)
        steady = np.abs(self.mass_flux.net / self.accretion_rate - 1)[outside] <= tolerance
        return float(self.r[outside][max(steady.cumprod().sum() - 1, 0)])

    @property
    def efficiency(self) -> ByRegion:
        """The outward flux of energy without rest mass, over Mdot c^2 at the horizon.

        This is Eq. 59 of Sadowski et al. (2014).
        """
        return ByRegion(*ratio(self._through_spheres("total"), self._disc_rate()))

    def flux_map(self, kind: str) -> Array:
        """The components (J^r, r J^theta) of a flux, with outward positive.

        kind: "mass" is rho u^i, "radiation" -R^i_t, "mhd" -T^i_t with the rest mass, and "total"
            the sum of the last two without it.
        """
        _, radial, polar, _ = self._current(kind)
        scale = self._scales["mass_flux" if kind == "mass" else "energy_flux"]
        return scale * np.array([radial, self._plane.r[:, None] * polar])

    @property
    def optical_depth(self) -> Array:
        """A map of the optical depth along theta from the nearer pole.

        This is Eq. 54 of Sadowski et al. (2014).
        """
        return optical_depth(self._mean)

    def _thin_share(self) -> Array:
        """The part of each cell that is above the northern photosphere, and the southern."""
        before, across = self._plane.depths(radiative_quantity(self._mean, "extinction"))
        return self._plane.sides * (np.clip(1 - before, 0, across + 1e-300) / (across + 1e-300))

    @property
    def photosphere(self) -> Array:
        """The theta of optical depth 1 against radius, in the north and in the south."""
        plane, thin = self._plane, self._thin_share()
        poles, inward = plane.faces[[0, -1], None], np.array([[1], [-1]])
        angles = poles + inward * (thin * plane.width).sum(axis=2)
        return np.where((thin < plane.sides).any(axis=2), angles, np.nan)

    @property
    def luminosity(self) -> Luminosity:
        """The radiative luminosity: the integral of -R^r_t over spheres, and over parts of them."""
        cells = self._current("radiation")[1] * self._area * self._scales["luminosity"]
        sides = self._thin_share()
        thin = sides.sum(axis=0)
        parts = (1.0, thin, (1 - thin) * self.outflowing)
        found = Luminosity(*((cells * part).sum(axis=1) for part in parts))
        found.north, found.south = (cells * sides).sum(axis=2)
        if hemispheres_per_grid(self._mean.grid) == 2:
            found.north, found.south = found.funnel / 2, found.funnel / 2
        return found

    def _columns(self, values: Array) -> Array:
        return self._by_region(values * self._plane.height)

    def _weighted(self, times_density: Array) -> Array:
        return ratio(self._columns(times_density), self._columns(self._mean["density"]))

    @property
    def surface_density(self) -> Array:
        """The column density from a pole to the equator, as the mean of the hemispheres."""
        hemispheres = self._plane.sides.any(axis=(1, 2)).sum()
        return (
            self._columns(self._mean["density"])[0] * self._scales["surface_density"] / hemispheres
        )

    @property
    def angular_momentum(self) -> Array:
        """The specific angular momentum against radius: the density-weighted u_phi.

        This is Eq. 60 of Sadowski et al. (2014).
        """
        scale = self._scales["specific_angular_momentum"]
        return self._weighted(self._mean["momentum_density"][3])[0] * scale

    @cached_property
    def _spin(self) -> Array:
        if self._state is None:
            raise ArgumentError(
                "An Average is a mean over phi, which has no tilt. Give Disc a snapshot."
            )
        return spin_of_shells(self._state)

    @property
    def shell_spin(self) -> Array:
        """Each shell's angular momentum of gas and field, as (x, y, z), in code units."""
        return self._spin.copy()

    @property
    def tilt(self) -> Array:
        """The angle in radians between each shell's angular momentum and the black hole's spin."""
        return orientation(self._spin).tilt

    @property
    def twist(self) -> Array:
        """The azimuth towards which each shell's angular momentum leans, from -pi to pi.

        Precession in the sense of the black hole's spin raises it.
        """
        return orientation(self._spin).twist

    @property
    def keplerian_angular_momentum(self) -> Array:
        """The specific angular momentum u_phi of circular orbits in the equatorial plane."""
        grid = self._mean.grid
        if grid.horizon is None:
            raise ArgumentError("Flat space has no Keplerian orbits; this needs a Grid.kerr.")
        scale = self._scales["specific_angular_momentum"]
        return orbits.keplerian_angular_momentum(grid.spin, self._plane.r) * scale

    @property
    def radial_velocity(self) -> ByRegion:
        """The radial velocity V for a corotating observer: -c at the horizon, and NaN inside.

        V^2 = u^r u_r / (1 + u^r u_r), with density-weighted Boyer-Lindquist components, as in
        Eq. 61 and Eq. 62 of Sadowski et al. (2014).
        """
        frame, current = self._plane.frame, self._mean["mass_current"][1]
        # g^rr is the same in Kerr-Schild coordinates, and in Boyer-Lindquist's it is 1 / g_rr.
        inverse_metric = frame.scale[0] ** -2 - (frame.shift[0] / frame.lapse) ** 2
        upper = self._weighted(current)
        lower = self._weighted(current / np.where(inverse_metric > 0, inverse_metric, np.nan))
        product = np.abs(upper * lower)
        speed = np.sign(upper) * np.sqrt(product / (1 + product))
        return ByRegion(*speed * self._scales["velocity"])

    @property
    def radiative_efficiency(self) -> Array:
        """The net luminosity over Mdot c^2 at the horizon."""
        return ratio(self._through_spheres("radiation")[0], self._disc_rate())

    def _temperature(self, kind: str) -> Array:
        name = f"density_{kind}_temperature"
        if name in self._mean.quantities:
            return self._weighted(self._mean[name])[0]
        units = self._mean.units
        return self._weighted(self._mean["pressure"])[0] * (units.kelvin if units else 1)

    @property
    def electron_temperature(self) -> Array:
        """The density-weighted electron temperature against radius; in kelvin with units."""
        return self._temperature("electron")

    @property
    def ion_temperature(self) -> Array:
        """The density-weighted ion temperature against radius; in kelvin with units."""
        return self._temperature("ion")

    @property
    def q_theta(self) -> Array:
        """A map of the MRI quality factor Q_theta, Eq. 53 of Sadowski et al. (2014).

        It is the number of cells per wavelength of the fastest mode of the magnetorotational
        instability.
        """
        mean = self._mean
        omega = np.abs(mean["mass_current"][3] / mean["mass_current"][0])
        alfven_rate = mean["b_theta_magnitude"] / (np.sqrt(mean["density"]) * self._plane.width)
        return ratio(2 * np.pi * alfven_rate, omega)

    @property
    def plasma_beta(self) -> Array:
        """A map of the plasma beta: the pressure of gas and radiation over b^2 / 2."""
        pressure = self._mean["pressure"] + self._light("radiation_energy") / 3
        return ratio(2 * pressure, self._mean["b_squared"])

    @property
    def bernoulli(self) -> Array:
        """A map of the Bernoulli parameter -h u_t - 1.

        h is the enthalpy per unit mass of gas, magnetic field and radiation.
        """
        mean, density = self._mean, self._mean["density"]
        heat = mean.gamma / (mean.gamma - 1) * mean["pressure"] + mean["b_squared"]
        heat = heat + 4 / 3 * self._light("radiation_energy")
        return -(1 + heat / density) * mean["momentum_density"][0] / density - 1
