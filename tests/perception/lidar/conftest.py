"""Scans from the embedded simulator, and from closed forms."""

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.dataset import capture
from dro_edl_gym.world.conditions import Conditions
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Camera, Footprint, Scene
from dro_edl_perception.lidar.scan import Scan, ScanSettings


@pytest.fixture(scope="session")
def look():
    """Call it with (kind, x, y, heading, length, width, height) of each actor, and conditions."""
    backend = make_backend("embedded", Task())

    def look(*actors, seed=0, **conditions):
        scene = Scene(
            route=Route([(0, 0), (150, 0)], 25, 25),
            start=(0.0, 0.0, 0.0),
            speed=5.0,
            time_limit=1.0,
            actors=tuple(
                Actor(kind=kind, footprint=Footprint(x, y, turn, a / 2, b / 2), height=c)
                for kind, x, y, turn, a, b, c in actors
            ),
            camera=Camera(width=32, height=16),
            appearance_seed=seed,
            conditions=Conditions(**conditions),
        )
        return Scan(capture(backend, scene)[0].points, (0.0, 0.0, 0.0), ScanSettings())

    return look


@pytest.fixture
def terrain(rng):
    """Call it with the ground's height over x and y, for returns from it all round the sensor."""

    def terrain(height):
        places = 4 * 12 ** rng.random(30_000) * np.exp(1j * rng.uniform(-1.7, 1.7, 30_000))
        x, y = places.real, places.imag
        z = height(x, y) - 1.73 + rng.normal(0, 0.02, len(x))
        return np.column_stack([x, y, z, np.full(len(x), 0.3)])

    return terrain
