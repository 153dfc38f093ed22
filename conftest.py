"""What the tests and the docstrings' examples share."""

import sys

import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns once twenty figures are open, which would fail whichever example came next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
