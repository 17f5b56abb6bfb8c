import math
import re
from dataclasses import replace

import gymnasium as gym
import pytest

from dro_edl_gym import InputError, Task


@pytest.fixture
def make(tmp_path):
    def make(text, env_id="DroEdl-Confident-v0"):
        (tmp_path / "car.toml").write_text(text)
        return gym.make(env_id, scenario=tmp_path / "car.toml", perception="oracle", sensors=False)

    return make


def speeds(env, action, steps):
    env.reset(seed=0)
    return [env.step(action)[0]["ego"][3] for _ in range(steps)]


def test_the_keys_make_the_task(make):
    env = make(
        "dt = 0.05\n[ego]\nlength = 6\nwidth = 2.2\nwheelbase = 4\nmax_steering_deg = 30\n"
        "max_acceleration = 8\nmax_drive = 2"
    )
    assert env.unwrapped.task == Task(
        dt=0.05,
        half_length=3,
        half_width=1.1,
        wheelbase=4,
        max_steering=math.radians(30),
        max_acceleration=8,
        max_drive=2,
    )
    assert make("").unwrapped.task == Task()


@pytest.mark.parametrize("dt", [0.05, 0.2])
def test_the_engine_and_the_brakes_give_what_the_file_says(make, dt):
    car = f"dt = {dt}\n[ego]\nmax_acceleration = 8\nspeed = 20\n"
    steps = round(1.6 / dt)
    braking = speeds(make(car), (-1, 0), steps)
    driving = speeds(make(car + "start_speed = 0"), (1, 0), steps)
    lag = 0.15
    assert braking[-1] == pytest.approx(20 - 8 * (1.6 - lag), abs=0.15)
    assert driving[-1] == pytest.approx(3 * (1.6 - lag), abs=0.1)


def test_a_slow_turn_has_the_radius_of_the_wheelbase_and_the_lock(make):
    env = make("[ego]\nspeed = 1\nlength = 6\nwheelbase = 4\nmax_steering_deg = 20")
    env.reset(seed=0)
    states = [env.step((0, 1))[0]["ego"] for _ in range(40)]
    yaw_rate = (states[-1][2] - states[-11][2]) / 1.0
    radius = math.hypot(4 / math.tan(math.radians(20)), 2)
    assert states[-1][3] / yaw_rate == pytest.approx(radius, rel=0.02)


@pytest.mark.parametrize(("width", "outcome"), [(1.9, "success"), (2.6, "collision")])
def test_the_width_decides_what_is_hit(make, width, outcome):
    env = make(f"ego.width = {width}\n[[obstacles]]\nwidth = 1.8\nacross = 2.0")
    _, info = env.reset(seed=0)
    while "outcome" not in info:
        *_, info = env.step((0, 0))
    assert info["outcome"] == outcome


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ego.wheelbase = 5", "5 m is over the car's length. Give a number from 0.5 to 4.6"),
        ("ego.max_drive = 4", "max_drive: 4 m/s² is over max_acceleration"),
        ("ego.length = [4, 5]", "ego.length: [4, 5] is not a number"),
        ("dt = 0.5", "dt: 0.5 is out of range. Give a number from 0.05 to 0.2"),
        ("ego.start_speed = -1", "ego.start_speed: -1 is out of range"),
    ],
)
def test_a_car_that_cannot_exist_is_refused(make, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make(text)


def test_assigning_the_task_is_refused_with_the_remedy(make):
    env = make("").unwrapped
    with pytest.raises(InputError, match=r"\[ego\] table in a scenario file"):
        env.task = replace(env.task, max_acceleration=8)
    assert env.task == Task()


def test_the_default_keepout_is_the_files_and_not_the_ids(make):
    for names, shape in (
        ("Confident Uncertain Multi Occluded", "paper"),
        ("Street Traffic Stress Oblique", "footprint"),
    ):
        for name in names.split():
            assert (
                gym.make(f"DroEdl-{name}-v0", perception="oracle").unwrapped.task.keepout == shape
            )
    assert make("", "DroEdl-Street-v0").unwrapped.task.keepout == "paper"
