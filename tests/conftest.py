import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data that holds kitti/training."""
    folder = os.environ.get("DRO_EDL_TEST_DATA")
    if not folder:
        pytest.skip("DRO_EDL_TEST_DATA does not name a folder with kitti/training in it")
    return Path(folder)
