from koral._core.model import Interaction

class Plasma(Interaction):
    def __init__(self, radiative: bool, laws: Interaction | None = None) -> None: ...
