"""Physics that is off by default. Each module here holds one `Option`, and is found by itself."""

import importlib
import pkgutil

from koral.grid.pieces import Piece
from koral.options.option import Option
from koral.settings import Settings
from koral.stepping import tallies

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

OPTIONS = sorted(Option.__subclasses__(), key=lambda option: option.__name__)
COUNTERS = (*tallies.COUNTERS, *(name for option in OPTIONS for name in option.counters))


def switched_on(settings: Settings, piece: Piece) -> list[Option]:
    """The options of a run, which have checked that they suit it."""
    return [option(settings, piece) for option in OPTIONS if option.is_on(settings)]
