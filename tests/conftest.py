import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import hdxr

gc.set_threshold(50_000)  # as the command does: the libraries' objects are too many to walk often

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real studies that cannot be redistributed with hdxr."""
    folder = os.environ.get("HDXR_REFERENCE_DATA")
    if not folder:
        pytest.skip("HDXR_REFERENCE_DATA is not set to the folder of reference studies")
    return Path(folder)


@pytest.fixture(scope="session")
def leukemia():
    """The bundled study. Shared between tests, which must not change it in place."""
    return hdxr.datasets.leukemia()
