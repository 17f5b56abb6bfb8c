import pytest

from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Footprint, Scene


@pytest.fixture
def make_actor():
    """An actor of its kind's largest size, unless `size` gives length, width and height."""

    def make(kind, x=0.0, y=0.0, heading=0.0, size=None, **fields):
        length, width, height = size or (high for _, high in KINDS[kind])
        footprint = Footprint(x, y, heading, length / 2, width / 2)
        return Actor(kind=kind, footprint=footprint, height=height, **fields)

    return make


@pytest.fixture
def make_scene():
    """By default a paved area so wide that no scenery is within the LiDAR's range."""

    def make(*actors, **fields):
        route = Route([(0, 0), (80, 0)], 200, 200)
        usual = {"route": route, "start": (0.0, 0.0, 0.0), "speed": 5.0, "time_limit": 20.0}
        return Scene(actors=actors, **usual | fields)

    return make


@pytest.fixture
def first_frame():
    return lambda scene: EmbeddedSensors(scene).sense(scene.start, scene.actors, 0)
