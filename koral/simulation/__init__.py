"""The run loop, and the ways to start and continue a run."""

from koral.simulation.simulation import Simulation

__all__ = ["Simulation"]
