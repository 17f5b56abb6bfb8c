import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded import vehicle as v

TASK = Task()


def driven(speed, acceleration, steering, steps):
    car = v.Vehicle(TASK, (0.0, 0.0, 0.0), speed)
    for _ in range(steps):
        car.drive(acceleration, steering)
    return car


def yaw_rate(car, steering):
    path = car.drive(0.0, steering)
    return (path[-1][2] - path[0][2]) / TASK.dt


@pytest.mark.parametrize(("speed", "steering"), [(5, 0.05), (15, -0.01), (30, 0.004)])
def test_steady_cornering_follows_the_understeer_formula(speed, steering):
    car = driven(speed, 0.0, steering, 40)
    gradient = v.MASS / 2 * (1 / v.FRONT_STIFFNESS - 1 / v.REAR_STIFFNESS)
    expected = car.speed * steering / (TASK.wheelbase + gradient * car.speed**2)
    assert yaw_rate(car, steering) == pytest.approx(expected, rel=0.01)


def test_at_walking_pace_it_turns_like_a_kinematic_bicycle():
    car = driven(0.5, 0.0, 0.5, 30)
    turning_radius = math.hypot(TASK.wheelbase / math.tan(0.5), TASK.wheelbase / 2)
    assert yaw_rate(car, 0.5) == pytest.approx(car.speed / turning_radius, rel=0.005)


def test_a_hard_swerve_matches_the_differential_equations():
    command, arm = (1.0, 0.12), TASK.wheelbase / 2

    def force(slip, stiffness, grip):
        return -stiffness * slip / math.hypot(1, stiffness * slip / grip)

    def rates(_, state):
        _, _, heading, ahead, left, yaw, wheels, drive = state
        slip = math.tan(math.atan2(left + arm * yaw, ahead) - wheels)
        front = force(slip, v.FRONT_STIFFNESS, v.FRONT_GRIP)
        rear = force((left - arm * yaw) / ahead, v.REAR_STIFFNESS, v.REAR_GRIP)
        return [
            ahead * math.cos(heading) - left * math.sin(heading),
            ahead * math.sin(heading) + left * math.cos(heading),
            yaw,
            drive + left * yaw - front * math.sin(wheels) / v.MASS,
            (front * math.cos(wheels) + rear) / v.MASS - ahead * yaw,
            (front * math.cos(wheels) - rear) * arm / v.YAW_INERTIA,
            min((command[1] - wheels) / v.STEERING_LAG, TASK.max_steering_rate),
            (command[0] - drive) / v.DRIVE_LAG,
        ]

    exact = solve_ivp(rates, (0, 2), [0, 0, 0, 12, 0, 0, 0, 0], rtol=1e-8, atol=1e-9).y[:, -1]
    car = driven(12.0, *command, 20)
    assert math.dist(car.pose[:2], exact[:2]) < 0.1
    assert car.pose[2] == pytest.approx(exact[2], abs=0.005)
    assert car.speed == pytest.approx(math.hypot(*exact[3:5]), abs=0.05)


def test_acceleration_arrives_with_a_first_order_lag():
    lag, time = v.DRIVE_LAG, 0.3
    gained = 2.0 * (time - lag * (1 - math.exp(-time / lag)))
    assert driven(5.0, 2.0, 0.0, 3).speed == pytest.approx(5.0 + gained)


def test_the_wheels_turn_at_the_rate_limit_and_then_settle():
    angles = [driven(5.0, 0.0, -0.6, steps).steering for steps in (1, 5, 10, 25)]
    assert angles == pytest.approx([-0.05, -0.25, -0.5, -0.6], abs=1e-4)


def test_braking_stops_it_for_good_however_it_steers():
    car = driven(3.0, -3.0, 0.3, 20)
    rest = car.pose
    for step in range(100):
        car.drive(-3.0 if step < 50 else 0.0, 0.6 * math.sin(step / 5))
    assert (car.pose, car.speed) == (rest, 0.0)


def test_it_pulls_away_from_rest_at_full_lock_without_shaking():
    car = driven(0.0, 0.0, 0.6, 30)
    headings = [pose[2] for _ in range(20) for pose in car.drive(0.5, 0.6)[1:]]
    assert (np.diff(headings, 2) > 0).all()


@pytest.mark.parametrize("speed", [0.01, 2.0, 15.0, 45.0])
def test_tyres_add_no_energy_and_no_more_than_their_grip(speed, rng):
    car = driven(speed, 0.0, 0.0, 0)
    commands = rng.uniform(-0.6, 0.6, 20).repeat(10)
    places = np.array([car.drive(0.0, command)[-1][:2] for command in commands])
    speeds = np.hypot(*np.diff(places, axis=0).T) / TASK.dt
    accelerations = np.hypot(*np.diff(places, 2, axis=0).T) / TASK.dt**2
    assert speeds.max() <= speed * 1.001
    assert accelerations.max() <= (v.FRONT_GRIP + v.REAR_GRIP) / v.MASS


def test_speed_is_capped():
    assert driven(45.0, 3.0, 0.0, 50).speed == pytest.approx(v.TOP_SPEED)
