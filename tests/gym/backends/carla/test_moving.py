"""Moving actors on the stand-in, from a scenario file."""

import cmath
import math

import pytest
from standin import towns

from dro_edl_gym.backends.carla import ServerError
from dro_edl_gym.env.registration import _FILES

CYCLIST = """
carla.spawn_point = 0
[[obstacles]]
kind = "cyclist"
along = 20
across = 15
heading_deg = -90
"""


def middle(actor):
    """Of its box, in CARLA's frame."""
    x, y, _, _, yaw, _ = actor["pose"]
    return complex(x, y) + complex(*actor["box"][0][:2]) * cmath.rect(1, math.radians(yaw))


def test_one_that_starts_inside_something_sets_off_from_there_unless_it_stands(standin, make):
    x, y = towns.place(40, 13.25)
    other = standin.park("vehicle.seat.leon", x, -y, 0.0)
    with pytest.raises(ServerError, match=r"obstacles\[0\], a cyclist, cannot be spawned"):
        make(standin, CYCLIST, sensors=False).reset(seed=0)
    env = make(standin, f"{CYCLIST}speed = 4", sensors=False)
    env.reset(seed=0)
    for _ in range(10):
        env.step([0.0, 0.0])
    x, y = towns.place(40, 9.25)
    assert env.unwrapped.ground_truth()[1, :2] == pytest.approx((x, y), abs=0.01)
    poses = [each["pose"] for each in standin.state()["actors"] if each["id"] != other]
    nearest = min(poses, key=lambda pose: math.dist(pose[:2], (x, -y)))
    assert nearest[:3] == pytest.approx((x, -y, towns.GROUND), abs=0.2)


def test_each_variant_of_traffic_has_its_actors_where_the_server_does(standin, make):
    env = make(standin, scenario=_FILES["DroEdl-Traffic-v0"], sensors=False, perceive="continuous")
    standin.behave(render=False)
    met = set()
    for seed in (0, 1, 2, 3, 6):
        env.reset(seed=seed)
        for _ in range(30):
            env.step([-1.0, 0.0])
        drawn, truth = env.unwrapped.scene.actors, env.unwrapped.ground_truth()[1:]
        met.add(
            tuple((each.kind, each.trajectory and len(each.trajectory.times)) for each in drawn)
        )
        places = [middle(each) for each in standin.state()["actors"]]
        for actor, row in zip(drawn, truth, strict=True):
            assert row[:3] == pytest.approx(actor.at(3.0).footprint[:3])
            assert min(abs(place - complex(row[0], -row[1])) for place in places) < 0.01
    assert len(met) == 5
