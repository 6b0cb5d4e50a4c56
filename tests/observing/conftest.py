import pytest

from koral.observing import quality, tracing


@pytest.fixture(autouse=True)
def few_rays(monkeypatch):
    monkeypatch.setattr(quality, "DIRECTIONS", 2)
    monkeypatch.setattr(tracing, "SPIRAL_RAYS", 1024)
