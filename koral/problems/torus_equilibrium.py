"""The equilibrium torus of Penna, Kulkarni & Narayan (2013), in Boyer-Lindquist terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.spacetimes import Kerr
from koral.problems._roots import bisect

POLYTROPIC_INDEX = 3  # Gamma = 4/3, as for radiation


def stationary_metric(spin: float, r: Any, theta: Any) -> tuple[Any, Any, Any]:
    """g_tt, g_tphi and g_phiphi, which Boyer-Lindquist and Kerr-Schild coordinates share."""
    g = Kerr(spin).metric(r, theta)
    return g.tt, g.tz, g.zz


def circular_velocity(spin: float, r: Array, theta: Array, u_t: Array, u_phi: Array) -> Array:
    """utilde^i in Kerr-Schild coordinates of the flow with u^t, u^phi and u^r = u^theta = 0."""
    shift = 2 * r / (r**2 + (spin * np.cos(theta)) ** 2 + 2 * r)
    return np.array([shift * u_t, np.zeros_like(u_t), u_phi])


@dataclass(frozen=True)
class PennaTorus:
    """l = -u_phi / u_t is a fraction of Keplerian between two radii, and constant beyond each."""

    spin: float
    inner_edge: float
    break_radii: tuple[float, float]
    keplerian_fraction: float
    entropy: float  # K in p = K rho^(4/3)

    def _unclipped_l(self, x: Any) -> Any:
        a, root = self.spin, np.sqrt(x)
        return self.keplerian_fraction * (x**2 - 2 * a * root + a**2) / (x * root - 2 * root + a)

    def angular_momentum(self, cylinder: Any) -> Any:
        """l on the von Zeipel cylinder of this radius."""
        return self._unclipped_l(np.clip(cylinder, *self.break_cylinders))

    def _angular_velocity(self, r: Any, theta: Any, ell: Any) -> Any:
        tt, tz, zz = stationary_metric(self.spin, r, theta)
        return -(tz + ell * tt) / (zz + ell * tz)

    def _energy(self, r: Any, theta: Any, ell: Any) -> Any:
        tt, tz, zz = stationary_metric(self.spin, r, theta)
        return np.sqrt((tz**2 - tt * zz) / (zz + 2 * ell * tz + ell**2 * tt))

    def cylinder(self, r: Any, theta: Any, clipped: bool = True) -> Array:
        """The radius lambda of the von Zeipel cylinder through a point: lambda^2 Omega = l."""
        law = self.angular_momentum if clipped else self._unclipped_l
        tt, tz, zz = stationary_metric(self.spin, r, theta)

        def mismatch(x: Array) -> Array:
            ell = law(x)
            return x**2 * (tz + ell * tt) + ell * (zz + ell * tz)

        nearest = r * np.sin(theta)
        return bisect(mismatch, 0.9 * nearest, 3 * nearest)

    @cached_property
    def break_cylinders(self) -> Array:
        """The cylinders through the break radii on the equator."""
        return self.cylinder(np.array(self.break_radii), np.pi / 2, clipped=False)

    def _rotation_integral(self, cylinder: Any) -> Any:
        """The integral of l dl / (lambda^2 - l^2), tabulated between the breaks."""
        x = np.geomspace(self.break_cylinders[0], self.break_cylinders[1], 20001)
        ell = self._unclipped_l(x)
        integrand = ell / (x**2 - ell**2)
        steps = (integrand[1:] + integrand[:-1]) / 2 * np.diff(ell)
        return np.interp(cylinder, x, np.concatenate([[0], np.cumsum(steps)]))

    def peak(self) -> tuple[float, float]:
        """The radius and the density of the densest gas, where it moves on a Keplerian orbit."""
        radii = np.geomspace(self.inner_edge, 100 * self.break_radii[1], 200)
        for _ in range(3):
            density = self.solve(radii, np.full_like(radii, np.pi / 2))[0]
            best = int(density.argmax())
            found = float(radii[best]), float(density[best])
            radii = np.linspace(radii[max(best - 1, 0)], radii[min(best + 1, len(radii) - 1)], 41)
        return found

    def peaking_at(self, radius: float) -> "PennaTorus":
        """With both break radii scaled so."""
        wanted = self._unclipped_l(radius) / self.keplerian_fraction

        def surplus(inner_break: Array) -> Array:
            return self._unclipped_l(self.cylinder(inner_break, np.pi / 2, clipped=False)) - wanted

        inner = float(bisect(surplus, np.array(radius / 2), np.array(100.0 * radius)))
        return replace(self, break_radii=(inner, inner * self.break_radii[1] / self.break_radii[0]))

    def solve(self, r: Array, theta: Array) -> tuple[Array, Array, Array]:
        """Density, pressure and utilde^i; all zero outside the torus."""
        candidate = r * np.sin(theta) >= self.inner_edge
        r_in, theta_in = r[candidate], theta[candidate]
        edge = self.cylinder(self.inner_edge, np.pi / 2)
        cylinder = self.cylinder(r_in, theta_in)
        ell = self.angular_momentum(cylinder)
        with np.errstate(invalid="ignore"):  # no such orbit: no torus
            energy = self._energy(r_in, theta_in, ell)
            edge_energy = self._energy(self.inner_edge, np.pi / 2, self.angular_momentum(edge))
        rotation = self._rotation_integral(cylinder) - self._rotation_integral(edge)
        heat = np.nan_to_num(edge_energy / energy * np.exp(rotation) - 1).clip(min=0)

        density, velocity = np.zeros(r.shape), np.zeros((3, *r.shape))
        density[candidate] = (heat / ((POLYTROPIC_INDEX + 1) * self.entropy)) ** POLYTROPIC_INDEX
        omega = self._angular_velocity(r_in, theta_in, ell)
        u_t = np.where(heat > 0, 1 / (energy * (1 - omega * ell)), 0)
        velocity[:, candidate] = circular_velocity(
            self.spin, r_in, theta_in, u_t, np.where(heat > 0, omega * u_t, 0)
        )
        return density, self.entropy * density ** (1 + 1 / POLYTROPIC_INDEX), velocity


def disc_cells(shape: Any) -> list[int]:
    """The checked `shape` of a torus."""
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) not in (2, 3):
        raise ArgumentError(
            f"shape must be the cells in (r, theta) or (r, theta, phi), not {shape!r}."
        )
    return [_checks.integer("shape", count, at_least=1) for count in shape]
