"""A ready problem's whole set-up as data, which Python, the command and TOML files all share."""

from koral.setups.ready import DISC_OUTPUT, ready, simulation_of
from koral.setups.setup import Setup

__all__ = ["DISC_OUTPUT", "Setup", "ready", "simulation_of"]
