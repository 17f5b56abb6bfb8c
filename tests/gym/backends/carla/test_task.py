"""A car of one's own: the real client and the stand-in follow the embedded backend."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym import InputError
from dro_edl_gym.backends import make_backend
from dro_edl_gym.backends.carla.blueprints import ego_models
from dro_edl_gym.backends.embedded.vehicle import Vehicle
from dro_edl_gym.world.scene import Actor, Footprint

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def differences(backend, task, scene, *commands):
    """The most by which place [m] and speed [m/s] leave the embedded car's, and the last state.

    Each command is an acceleration, a steering angle and the seconds for which they are held.
    """
    state = backend.reset(scene)
    assert state[:4] == pytest.approx((*scene.start, scene.initial_speed), abs=0.03)
    embedded, errors = Vehicle(task, scene.start, scene.initial_speed), []
    for *command, seconds in commands:
        for _ in range(round(seconds / task.dt)):
            state = backend.step(*command)
            embedded.drive(*command)
            errors.append((math.dist(state[:2], embedded.pose[:2]), state.speed - embedded.speed))
    return *np.abs(errors).max(axis=0), state


def ego_on(standin):
    return standin.state()["actors"][0]


@pytest.mark.parametrize(("dt", "tick"), [(0.05, 0.05), (0.15, 0.075), (0.2, 0.1)])
def test_it_stops_from_70_km_h_and_sets_off_from_rest_at_any_time_step(standin, connect, dt, tick):
    fields = {"dt": dt, "max_acceleration": 8.0, "max_drive": 3.0}
    backend, scene = connect(**fields)
    task, fast = Task(**fields), replace(scene, start_speed=19.4)
    place, speed, last = differences(backend, task, fast, (0, 0, 0.6), (-8, 0, 3.6))
    assert (place < 0.5, speed < 0.8, last.speed) == (True, True, 0)

    parked = replace(scene, start_speed=0.0)
    assert differences(backend, task, parked, (0, 0, 0.6))[0] < 1e-3
    place, speed, _ = differences(backend, task, parked, (3, 0, 1.8), (0, 0.1, 1.2), (0, -0.1, 1.2))
    assert place < 0.8 and speed < 0.4
    _, _, (_, step), _, substep, substeps, *_ = standin.state()["settings"]
    assert step == pytest.approx(tick)
    assert substep <= 0.01 and step <= substep * substeps


def test_in_a_long_step_actors_keep_time_and_a_touch_in_its_first_tick_counts(connect):
    backend, scene = connect(dt=0.2)
    x, y, heading = scene.route.place(1.0, -0.5)
    # At 30 m/s it has left the ego's side before the second tick begins.
    darting = Footprint(x, y, heading + math.pi / 2, 0.2, 0.2)
    backend.reset(
        replace(scene, actors=(Actor(kind="pedestrian", footprint=darting, height=1.8, speed=30),))
    )
    assert [backend.step(0, 0).collided for _ in range(2)] == [True, False]
    assert math.dist(backend.actors()[0].footprint[:2], (x, y)) == pytest.approx(12)


@pytest.mark.parametrize(
    ("size", "wheelbase", "steering", "model"),
    [
        ((4.6, 1.9), 2.8, 0.8, "vehicle.mercedes.coupe_2020"),
        ((4.6, 1.9), 3.6, 0.4, "vehicle.mercedes.coupe_2020"),
        ((3.6, 1.7), 2.0, 0.4, "vehicle.audi.a2"),
    ],
)
def test_the_nearest_car_turns_as_the_tasks_wheelbase_says(
    standin, connect, size, wheelbase, steering, model
):
    backend, scene = connect(
        half_length=size[0] / 2, half_width=size[1] / 2, wheelbase=wheelbase, max_steering=steering
    )
    backend.reset(replace(scene, speed=1.2))  # Too slow for the steering's trim to help.
    *_, before, after = (backend.step(0, steering) for _ in range(25))
    assert ego_on(standin)["name"] == model
    turned = math.remainder(after.heading - before.heading, math.tau)
    real = {"vehicle.audi.a2": 2.4}.get(model, 2.8)
    rear_radius = math.sqrt((math.dist(before[:2], after[:2]) / turned) ** 2 - (real / 2) ** 2)
    assert rear_radius == pytest.approx(wheelbase / math.tan(steering), rel=0.03)


def test_the_default_task_prefers_the_cars_that_it_always_did():
    assert ego_models(Task())[:3] == [
        "vehicle.mercedes.coupe_2020",
        "vehicle.lincoln.mkz_2020",
        "vehicle.tesla.model3",
    ]


def test_a_poor_fit_and_a_turn_beyond_the_lock_are_warned_of(connect):
    backend, scene = connect(half_length=2.95, half_width=1.0, wheelbase=2.0, max_steering=1.0)
    with pytest.warns(UserWarning) as caught:
        backend.reset(scene)
    size, lock = (str(each.message) for each in caught)
    assert "is 5.9 by 2 m, but the nearest car, vehicle.chevrolet.impala, is 5.36 by 2.03 m" in size
    assert "no tighter than the ego would at 46°" in lock


def test_an_ego_of_no_cars_size_is_refused(standin):
    with pytest.raises(InputError, match=r"^ego: CARLA has no car near 9 by 2.5 m.*impala.*Give"):
        make_backend("carla", Task(half_length=4.5, half_width=1.25), **standin.address)
