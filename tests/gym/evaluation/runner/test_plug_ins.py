"""A user's perception, detector, fault, id and script, in real worker processes."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from dro_edl_gym import InputError
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import bench, load_runs

ENV = "DroEdl-Confident-v0,scenario=short.toml"
STRAIGHT = "custom.py:Straight"
SCENE = """
time_limit = 0.3
camera = {width = 64, height = 32}
lidar = {beams = 32, columns = 64}
obstacles = [{along = 20, length = 4, width = 2}]
"""
LAB = """
import random
from dataclasses import replace
from dro_edl_perception import Detection, Estimate

class Counter:
    def detect(self, frame):
        return [Detection(left=0, top=0, right=len(frame.points), bottom=1)]

class Ranger:
    def estimate(self, frame, detections):
        box = dict(x=detections[0].right, y=0, heading=0, half_length=2, half_width=1)
        return [Estimate(**box, lam=(9, 9), alpha=(9, 9), beta=(0.1, 0.1))]

class Untrained:
    def __init__(self):
        self.right = random.uniform(10, 30)
    def detect(self, frame):
        return [Detection(left=0, top=0, right=self.right, bottom=1)]

class Sighted:
    def detect(self, frame):
        seen = (frame.points[:, 0] > 17) & (frame.points[:, 0] < 23) & (frame.points[:, 2] > -1.4)
        return [Detection(left=0, top=0, right=20 if seen.any() else 39, bottom=1)]

class Broken:
    def estimate(self, frame, detections):
        return {}["depth"]

def thin(frame, rng):
    return replace(frame, points=frame.points[:20])

def flaky(frame, rng):
    if rng.random() < 0.5:
        raise ValueError("no luck")
    return frame

def forgetful(frame, rng):
    pass
"""
SCRIPT = """
import dataclasses, functools, gymnasium as gym, numpy as np
from dro_edl_gym.evaluation import bench

STEERING = np.array([{steering}])

@dataclasses.dataclass
class Mine:
    gain: float = 1.0
    needs_sensors = False
    def act(self, obs):
        return 0.0, self.gain * STEERING[0]

class Straightened(gym.ActionWrapper):
    def action(self, action):
        return np.zeros(2)

def make(**keywords):
    return Straightened(gym.make("Short-v0", **keywords))

keywords = dict(scenario="short.toml", perception="oracle")
gym.register("Short-v0", "dro_edl_gym.env:DroEdlEnv", kwargs=keywords, max_episode_steps=2)
gym.register("Wrapped-v0", make)
controllers = [Mine, functools.partial(Mine, gain=0, name="Still")]
episodes = bench(["Short-v0", "Wrapped-v0"], controllers, episodes=1, workers=1, out="out")
episodes["steers"] = episodes["tracking_cost"] > 0
print(episodes[["env", "controller", "steps", "steers"]].to_json(orient="values"))
"""


@pytest.fixture(autouse=True)
def _lab(workplace, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "lab", raising=False)
    Path("short.toml").write_text(SCENE)
    Path("lab.py").write_text(LAB)


@pytest.mark.usefixtures("no_figures")
def test_a_fault_a_detector_and_a_perception_go_by_file_or_module():
    envs = [
        f"{ENV},degrade={place}:thin,detector={place}:Counter,perception={place}:Ranger"
        for place in ("lab.py", "lab")
    ]
    command = ["bench", *(f"--env={env}" for env in envs), "-c", STRAIGHT, "--episodes=1"]
    assert main([*command, "--workers=1", "--out=out"]) == 0
    # Twenty points make an estimate at 20 m, which the car nears by 1.5 m.
    assert load_runs("out")[["min_distance", "coverage"]].to_numpy().tolist() == [[18.5, 1]] * 2

    Path("lab.py").write_text(LAB.replace(":20]", ":30]"))
    with pytest.raises(InputError, match=r"the degrade file of .* before it changed"):
        bench(envs, STRAIGHT, episodes=1, out="out")


@pytest.mark.usefixtures("no_figures")
def test_a_plug_in_that_starts_at_random_is_the_same_for_every_controller():
    env = f"{ENV},detector=lab.py:Untrained,perception=lab.py:Ranger"
    episodes = bench(env, [STRAIGHT, f"{STRAIGHT},name=again"], episodes=1, workers=1)
    assert episodes["min_distance"][0] == episodes["min_distance"][1]


@pytest.mark.usefixtures("no_figures")
def test_a_fault_that_fails_costs_one_row_that_names_it():
    env = f"{ENV},detector=lab.py:Counter,perception=lab.py:Ranger"
    sweep = "degrade=lab.py:flaky,lab.py:forgetful"
    episodes = bench(env, STRAIGHT, sweep=sweep, episodes=6, workers=1, out="out")
    flaky, forgetful = episodes[:6], episodes[6:]
    assert set(flaky["outcome"]) == {"timeout", "error"}
    (message,) = set(flaky["message"][flaky["outcome"] == "error"])
    assert message.startswith("degrade: flaky raised ValueError: no luck (lab.py, line")
    assert forgetful["message"].str.startswith("degrade: forgetful returned None").sum() == 6
    assert 'raise ValueError("no luck")' in Path("out/errors.log").read_text()


def test_a_sweep_of_the_fog_reaches_the_sensors_and_gets_a_table_and_plots(capsys, page):
    env = f"{ENV},detector=lab.py:Sighted,perception=lab.py:Ranger"
    flags = ["--sweep", "fog=5000,10", "--episodes=1", "--workers=1", "--out=out"]
    assert main(["bench", "-e", env, "-c", STRAIGHT, *flags]) == 0
    assert load_runs("out")[["env", "missed", "false_rows"]].to_numpy().tolist() == [
        [f"{env},fog=5000", 0, 0],
        [f"{env},fog=10", 1, 1],
    ]
    for text in (capsys.readouterr().out, "".join(page().texts)):
        assert "Sweep of fog" in text
    assert "Collisions against fog" in "".join(page().texts)


@pytest.mark.parametrize(
    ("keyword", "message"),
    [
        ("perception=lab.py:Rangr", 'it has no "Rangr". Did you mean "Ranger"'),
        ("perception=lab.py:Counter", r"cannot serve as perception.*estimate\(frame, detections\)"),
        ("detector=gone.py:Counter", r"gone\.py: "),
        ("detector=gone:Counter", "gone: no such module"),
        ("degrade=lab.py:Counter", r"cannot serve as degrade.*fault\(frame, rng\)"),
        ("perception=lab.py:Broken", r"seed 0 raised KeyError: 'depth' \(lab.py, line \d+\)"),
    ],
)
def test_a_wrong_plug_in_is_refused_before_the_run(keyword, message):
    with pytest.raises(InputError, match=message):
        bench(f"{ENV},{keyword}", STRAIGHT, out="out")
    assert not Path("out").exists()


def test_a_scripts_class_and_ids_need_no_main_guard_and_resume_in_a_notebook():
    def python(*arguments):
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)

    Path("script.py").write_text(SCRIPT.format(steering=0.5))
    first = python("script.py")
    assert json.loads(first.stdout) == [
        ["Short-v0", "Mine", 2, True],
        ["Short-v0", "Still", 2, False],
        ["Wrapped-v0", "Mine", 2, False],
        ["Wrapped-v0", "Still", 2, False],
    ]
    assert "dro-edl run" not in Path("out/report.html").read_text("utf-8")

    # As in a notebook, this `__main__` has no file.
    *kept, _ = Path("out/episodes.csv").read_bytes().splitlines(keepends=True)
    Path("out/episodes.csv").write_bytes(b"".join(kept[:-2]))
    again = python("-c", "\n\n" + SCRIPT.format(steering=0.5))
    assert again.stdout == first.stdout and "holds 1 of 4 episodes" in again.stderr
    edited = python("-c", SCRIPT.format(steering=0.4))
    assert "the code of __main__:Mine before it changed" in edited.stderr
