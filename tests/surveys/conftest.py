from concurrent.futures import ThreadPoolExecutor

import pytest


@pytest.fixture
def threads():
    """Workers that cost nothing to start."""
    with ThreadPoolExecutor(2) as pool:
        yield pool
