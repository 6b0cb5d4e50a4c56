"""Tables of Rosseland and Planck means, and the readers of the files that people have."""

from koral.opacity.tables.table import OpacityTable

__all__ = ["OpacityTable"]
