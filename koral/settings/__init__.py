"""What users choose, as frozen and checked classes; `run.Settings` gathers them."""

from koral import _aliases
from koral.settings.run import Settings

__all__ = ["Settings"]

_aliases.keep_attributes(__name__)
