import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture
def example():
    """The names that a script in examples/ defines."""
    folder = Path(__file__).parents[2] / "examples"
    return lambda name: SimpleNamespace(**runpy.run_path(str(folder / name)))
