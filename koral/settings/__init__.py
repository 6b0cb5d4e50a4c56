"""What users choose, as frozen and checked classes; `run.Settings` gathers them."""

from koral.settings.run import Settings

__all__ = ["Settings"]
