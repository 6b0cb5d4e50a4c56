"""Named fields, into and out of the storage."""

from koral.state.state import State

__all__ = ["State"]
