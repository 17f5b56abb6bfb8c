import math

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded.traffic import Traffic
from dro_edl_gym.backends.embedded.vehicle import Vehicle
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.scene import Footprint

TASK = Task()
POST = (0.1, 0.1, 1.0)


def hits(actors, speed, steps):
    car, traffic = Vehicle(TASK, (0.0, 0.0, 0.0), speed), Traffic(TASK, tuple(actors))
    return [traffic.hit_by(car.drive(0.0, 0.0), step * TASK.dt) for step in range(steps)]


def test_a_post_that_is_passed_within_one_step_is_hit(make_actor):
    # The ego spans 17.7 to 22.3 m after four steps, and 22.7 to 27.3 m after five.
    assert np.flatnonzero(hits([make_actor("barrier", 22.5, size=POST)], 50.0, 9)).tolist() == [4]


def test_an_actor_that_darts_through_the_standing_ego_hits_it(make_actor):
    dart = make_actor("cyclist", 0.0, -12.5, math.pi / 2, size=POST, speed=50.0)
    assert np.flatnonzero(hits([dart], 0.0, 6)).tolist() == [2]


@pytest.mark.parametrize(("clearance", "hit"), [(0.002, False), (-0.002, True)])
def test_two_millimetres_decide_a_pass_at_speed(make_actor, clearance, hit):
    post = make_actor("barrier", 22.5, TASK.half_width + 0.05 + clearance, size=POST)
    assert any(hits([post], 50.0, 9)) == hit


def test_skipping_far_actors_loses_no_collision_in_a_crowd(make_actor, rng):
    actors = tuple(
        make_actor("cyclist", *rng.uniform((-40, -40, -3), (40, 40, 3)), speed=rng.uniform(0, 4))
        for _ in range(60)
    )
    car, traffic = Vehicle(TASK, (0.0, 0.0, 0.0), 8.0), Traffic(TASK, actors)
    contacts = clear = 0
    for step in range(200):
        hit = traffic.hit_by(car.drive(0.0, 0.25), step * TASK.dt)
        ego = Footprint(*car.pose, TASK.half_length, TASK.half_width)
        nearest = min(gap(ego, actor.footprint) for actor in traffic.at((step + 1) * TASK.dt))
        if nearest == 0:
            assert hit
            contacts += 1
        elif nearest > 1.5:  # More than anything moves in a step.
            assert not hit
            clear += 1
    assert min(contacts, clear) > 5
