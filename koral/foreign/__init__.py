"""Other programs' files: dumps of iharm3d and KHARMA come in, and VTK's go out."""

from koral.foreign.importing import Imported, read_dump
from koral.foreign.vtk_series import export

__all__ = ["Imported", "export", "read_dump"]
