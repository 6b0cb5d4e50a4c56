"""The ledger: the mass and energy that a run has added to the flow, by their cause.

The core sums them in the slots of its `Ledger`, and the history has a column for each slot.
"""

from typing import Literal

# Each cause, and what messages call it.
CAUSES = {"floor": "the floors", "fallback": "the fall-backs", "axis": "the polar fix"}
RADIATING = "radiating_fix_energy"  # a part of the first two causes' energy


def columns(quantity: Literal["mass", "energy"]) -> dict[str, str]:
    """The history's columns of added mass or energy, each with the words for its cause."""
    return {f"{cause}_{quantity}": words for cause, words in CAUSES.items()}
