"""The pedals and the steering, on cars that differ from the stand-in's."""

import math

import numpy as np
import pytest
from standin import car

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla.actuation import (
    Gearbox,
    LongitudinalController,
    SteeringController,
    SteeringGeometry,
)
from dro_edl_gym.backends.embedded.vehicle import Vehicle

TASK = Task()
COMMANDS = np.repeat([0, 2, 0, -3, 1, -1, 0], [10, 20, 15, 15, 15, 10, 30])
"""For 0.1 s each."""
GEOMETRY = SteeringGeometry(70.0, *zip(*car.CURVE, strict=True), car.TRACK / 2 / 2.8, 2.8)


@pytest.mark.parametrize("dt", [0.05, 0.1])
@pytest.mark.parametrize(
    ("gain", "lag", "drag", "slope", "tolerance"),
    [
        (3.5, 0.01, 0.02, 0.0, 0.45),
        (14.0, 0.01, 0.6, 0.0, 0.4),
        (8.0, 0.2, 0.3, 0.8, 0.4),
        (6.0, 0.1, 0.05, -1.0, 0.3),
        (5.0, 0.4, 0.05, 0.0, 0.9),
    ],
)
def test_weak_strong_and_sluggish_cars_follow_the_embedded_ones_speed(
    gain, lag, drag, slope, tolerance, dt
):
    push = 0.0

    def drive(speed, throttle, brake):
        nonlocal push
        for _ in range(round(dt / 0.01)):
            push += (gain * throttle - 9 * brake - push) * -math.expm1(-0.01 / lag)
            speed = max(speed + 0.01 * (push - drag * speed - slope), 0.0)
        return speed

    pedals, embedded, errors = (
        LongitudinalController(dt, 5.0),
        Vehicle(Task(dt=dt), (0, 0, 0), 5.0),
        [],
    )
    for _ in range(round(4 / dt)):
        speed = drive(5.0, *pedals.pedal_positions)
        pedals.trim_throttle(speed)
    for command in COMMANDS.repeat(round(0.1 / dt)):
        speed = drive(speed, *pedals.command(command, speed))
        embedded.drive(command, 0.0)
        errors.append(abs(speed - embedded.speed))
    assert max(errors) < tolerance
    assert errors[-1] < 0.1


@pytest.mark.parametrize("speed", [1.0, 5.0, 25.0])
@pytest.mark.parametrize("angle", [0.6, -0.1])
def test_the_wheels_reach_the_angle_at_any_speed(angle, speed):
    driven = car.Car(2.8)
    driven.control[1] = GEOMETRY.steer(angle, speed)
    for _ in range(4):
        driven.push(speed)
        driven.drive(0, 0, 0, TASK.dt)
    assert -driven.wheel_angle == pytest.approx(angle, abs=1e-6)


@pytest.mark.parametrize("lock_deg", [60.0, 80.0])
def test_a_steady_turn_trims_away_a_wrong_steering_geometry(lock_deg):
    steering = SteeringController(TASK, GEOMETRY)
    for _ in range(40):
        wheels = -math.radians(lock_deg) * 0.91 * steering.command(0.3, 5.0)
        steering.observe(5.0 * TASK.dt * math.tan(wheels) / TASK.wheelbase, 5.0)
    assert wheels == pytest.approx(0.3, abs=0.003)


def test_one_gear_serves_all_town_speeds_and_none_is_overrevved():
    tops = [16.0, 25.0, 40.0, 55.0]
    gearbox = Gearbox(tops)
    assert {gearbox.gear(speed) for speed in (0, 5, 19, 3)} == {2}
    assert all(speed < tops[gearbox.gear(speed) - 1] for speed in range(50))
    assert [gearbox.gear(speed) for speed in (0, 20.1, 19.9, 20.1, 15)] == [2, 3, 3, 3, 2]
    assert Gearbox([]).gear(30) == 1
