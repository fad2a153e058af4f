import functools
import gc
import importlib
from pathlib import Path

import pytest


@pytest.fixture(scope="module", autouse=True)
def no_collection():
    """With torch loaded, a full collection stops this process's software drones long enough to lose them."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture(scope="module", autouse=True)
def own_cache(tmp_path_factory):
    """The drones' tables are kept apart from the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def rig(monkeypatch):
    """Makes a `Rig`."""
    pytest.importorskip("cflib")
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return functools.partial(importlib.import_module("pilot_rig").Rig, monkeypatch)
