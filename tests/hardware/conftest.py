import contextlib
import functools
import gc
import importlib
import warnings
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


def _helper(name):
    pytest.importorskip("cflib")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent)
        return importlib.import_module(name)


@pytest.fixture
def rig(monkeypatch):
    """Makes a `Rig`."""
    return functools.partial(_helper("pilot_rig").Rig, monkeypatch)


@pytest.fixture(scope="session")
def made_up_room():
    """As a context, it puts the `crazyflie` backend on the clock of a `MadeUpRoom` with some `RoomSetup`."""

    @contextlib.contextmanager
    def enter(setup):
        with pytest.MonkeyPatch.context() as patch:
            yield _helper("pilot_rig").MadeUpRoom(patch, setup)

    return enter


@pytest.fixture(scope="session")
def side_by_side(tmp_path_factory):
    """Makes `Flights`, for a module's fixture `flown`."""
    return functools.partial(_helper("real_time").Flights, folders=tmp_path_factory)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """A flight that fails on a computer which starved it is flown again. Starved twice, it is skipped."""
    if (flown := pyfuncitem.funcargs.get("flown")) is None:
        return (yield)
    flown.asked = None
    try:
        return (yield)
    except (Exception, pytest.fail.Exception):
        if not (starvation := flown.starvation):
            raise
    if not flown.repeat():
        pytest.skip(f"this computer starved the flight twice: {starvation}")
    warnings.warn(f"flown again, since this computer starved it: {starvation}", stacklevel=1)
    return pyfuncitem.ihook.pytest_pyfunc_call(pyfuncitem=pyfuncitem)
