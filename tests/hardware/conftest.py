import gc

import pytest


@pytest.fixture(scope="module", autouse=True)
def no_collection():
    """With torch loaded, a full collection stops this process's software drones long enough to lose them."""
    gc.disable()
    yield
    gc.enable()
