import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# The stand-in for a CARLA server is a program of its own, which finds its modules from there.
sys.path.append(str(Path(__file__).parent / "gym" / "backends" / "carla"))
collect_ignore = ["gym/backends/carla/standin"]


def pytest_addoption(parser):
    parser.addoption(
        "--carla",
        metavar="HOST:PORT",
        help="Run the backend contract against this CARLA server, in place of the stand-in.",
    )


@pytest.hookimpl(wrapper=True)
def pytest_collect_file():
    """No doctests here: they ignore import errors, which would skip a broken test file."""
    found = yield
    return [each for each in found if type(each).__name__ != "DoctestModule"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data that holds kitti/training and opendrive."""
    folder = os.environ.get("DRO_EDL_TEST_DATA")
    if not (folder and Path(folder).is_dir()):
        pytest.skip("DRO_EDL_TEST_DATA does not name a folder with kitti/training in it")
    return Path(folder)


@pytest.fixture(scope="session")
def start_standin():
    """Call it for a context manager that holds a stand-in for a CARLA server."""
    pytest.importorskip("carla", reason="CARLA has no client for this platform and Python")
    from standin import StandIn

    return StandIn
