"""Every controller, and the shield, follows the car and the period of a scenario file."""

import numpy as np
import pytest

from dro_edl_controllers import BUILT_IN, Diagnostics, Status, Task
from dro_edl_controllers.shield import Shielded
from dro_edl_gym import make_controller
from dro_edl_perception import InputError

CARS = {
    "quick": "dt = 0.05\n[ego]\nspeed = 12",
    "brakes": "[ego]\nspeed = 12\nmax_acceleration = 8\nmax_drive = 3\nstart_speed = 0",
    "truck": "dt = 0.2\n[ego]\nspeed = 8\nlength = 9\nwidth = 2.5\nwheelbase = 5.5\n"
    "max_steering_deg = 40\nmax_drive = 1",
    "robot": "dt = 0.2\n[ego]\nspeed = 4\nlength = 1.6\nwidth = 0.9\nwheelbase = 1.1\n"
    "max_steering_deg = 20\nmax_acceleration = 8\nstart_speed = 0",
}
PLANNERS = ("dro-edl-mpc", "idm", "mppi")
PARKED = "along = 40\nlength = 4.4\nwidth = 1.8"
WALL = "along = 40\nacross = 2\nheading_deg = 90\nlength = 9\nwidth = 2"


def scene(car, obstacle):
    return (
        f'keepout = "footprint"\n{CARS[car]}\n'
        f"[road]\nroute = [[0, 0], [60, 0]]\nleft = 6.5\nright = 2.5\n[[obstacles]]\n{obstacle}"
    )


class FullThrottle:
    def act(self, obs):
        return [1.0 if obs["ego"][3] < obs["reference"][0, 3] else 0.0, 0.0]


@pytest.mark.parametrize(
    ("name", "car"),
    [
        *((name, car) for name in PLANNERS for car in CARS),
        *((name, "truck") for name in BUILT_IN if name not in (*PLANNERS, "ppo", "ppo-stress")),
    ],
)
def test_it_passes_a_parked_car_by_plans_that_the_car_can_follow(world, drive, name, car):
    env = world(scene(car, PARKED))
    task, run = env.unwrapped.task, drive(env, make_controller(name, env))
    assert run.outcome == "success"
    assert run.ego[:, 3].max() == pytest.approx(env.unwrapped.scene.speed, rel=0.07)
    expected = np.array([each.plan[1, :2] for each in run.diagnostics])
    assert expected == pytest.approx(run.ego[1:, :2], abs=0.6 * task.dt)
    gains = [np.diff(each.plan[:, 3]).max() / task.dt for each in run.diagnostics]
    assert max(gains) < 1.3 * task.max_drive


@pytest.mark.parametrize("car", CARS)
@pytest.mark.parametrize("name", ["dro-edl-mpc", "idm", "mppi", "shield"])
def test_it_stops_before_a_wall(world, drive, box, name, car):
    env = world(scene(car, WALL))
    task = env.unwrapped.task
    driver = Shielded(FullThrottle(), task) if name == "shield" else make_controller(name, env)
    env.reset(seed=0)
    seconds = 6 + 40 / env.unwrapped.scene.speed
    run = drive(env, driver, steps=round(seconds / task.dt))
    assert run.outcome is None
    assert run.ego[-1, 3] < 1
    x, y, heading, _ = run.ego[-1]
    ego = box(complex(x, y), heading, task.half_length, task.half_width)
    assert 0.1 < ego.distance(box(40 + 2j, np.pi / 2, 4.5, 1)) < 15


@pytest.mark.parametrize("car", CARS)
def test_ppo_takes_the_same_path_as_in_the_car_that_it_knows(world, drive, car):
    text = scene(car, f"{PARKED}\nacross = -1.5")  # It makes no room for a larger body.
    env = world(text)
    run = drive(env, make_controller("ppo", env))
    speed = env.unwrapped.scene.speed
    start = f"[ego]\nspeed = {speed}\nstart_speed = {run.ego[0, 3]}"
    known = drive(world(text.replace(CARS[car], start)), BUILT_IN["ppo"](Task()))
    assert run.outcome == known.outcome == "success"
    assert run.ego[:, 1] == pytest.approx(np.interp(run.ego[:, 0], *known.ego[:, :2].T), abs=0.5)


@pytest.mark.parametrize("shielded", [False, True])
@pytest.mark.parametrize(
    ("key", "options", "half_width"),
    [
        ("", {}, 5.85),
        ('keepout = "footprint"', {}, 0.9),
        ('keepout = "footprint"', {"KEEPOUT": "paper"}, 5.85),
    ],
)
def test_the_files_keepout_holds_unless_the_option_is_given(
    world, key, options, half_width, shielded
):
    """The paper's circle has the radius ‖(2.3, 0.95)‖ + √2 ‖(2.2, 0.9)‖ = 5.85 m."""
    env = world(f"{key}\n[[obstacles]]\n{PARKED}")
    driver = (
        make_controller("ppo", env, shield=True, **options)
        if shielded
        else make_controller("cvar", env, horizon=5, **options)
    )
    driver.act(env.reset(seed=0)[0])
    assert driver.diagnostics.keepouts[0][:, 1].max() == pytest.approx(half_width, abs=0.05)


def test_an_unknown_keepout_in_the_task_is_refused():
    with pytest.raises(InputError, match='Did you mean "footprint"'):
        BUILT_IN["cvar"](Task(keepout="footprnt"))


def test_diagnostics_need_only_the_fields_that_one_has():
    plan = np.zeros((3, 4))
    assert (Diagnostics(plan=plan).status, Diagnostics(plan=plan).keepouts) == (Status.SOLVED, ())
    assert Diagnostics(reason="lost").plan.shape == (0, 4)
