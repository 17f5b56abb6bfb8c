"""The driver's motion, against a circle and a steady acceleration."""

import math

import numpy as np
import pytest

from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_gym.drives.driver import Driver

TIMES = 0.1 * np.arange(121)


def test_on_a_circle_the_steering_is_what_turns_the_bicycle_as_fast():
    angles = 0.4 * TIMES  # 8 m/s on a radius of 20 m, past a heading of π
    wrapped = np.angle(np.exp(1j * angles))
    driver = Driver(TIMES, np.column_stack([20 * np.sin(angles), -20 * np.cos(angles), wrapped]), 4)
    ego = driver.state(7.85)
    assert (ego.speed, abs(ego.heading)) == pytest.approx((8, math.pi), abs=0.02)
    after = bicycle(driver.task)(ego[:4], (0, ego.steering), np.zeros(4)).full().ravel()
    assert after[2] - ego.heading == pytest.approx(0.04, rel=0.01)
    assert driver.along(7.85) == pytest.approx(62.8, abs=0.2)


def test_jittery_poses_give_the_acceleration_and_a_straight_route(rng):
    poses = np.outer(TIMES**2, [1, 0, 0]) + rng.normal(0, (0.01, 0.01, 0.001), (121, 3))
    driver = Driver(TIMES, poses, 4)
    assert [driver.acceleration(time) for time in (2, 6, 10)] == pytest.approx([2] * 3, abs=0.2)
    assert abs(driver.route.poses(np.arange(200.0))[:, 2]).max() < 0.03


@pytest.mark.parametrize("frames", [1, 5])
def test_a_standing_sensor_has_a_route_straight_ahead(frames):
    driver = Driver(TIMES[:frames], np.tile([0, 0, 1.0], (frames, 1)), 4)
    assert driver.state(0.0).speed == 0
    assert driver.route.place(10) == pytest.approx((10 * math.cos(1), 10 * math.sin(1), 1))
