"""Other programs' files: dumps of iharm3d and KHARMA come in, and runs are exported."""

from koral import _aliases
from koral.foreign.exporting import export
from koral.foreign.importing import Imported, read_dump

__all__ = ["Imported", "export", "read_dump"]

_aliases.keep_attributes(__name__)
