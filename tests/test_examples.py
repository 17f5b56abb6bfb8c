"""Runs each example as a user would."""

import csv
import math
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_gym import check_controller, make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import run_episode

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def test_drive_arrives(capsys):
    runpy.run_path(str(EXAMPLES / "drive.py"), run_name="__main__")
    assert capsys.readouterr().out == "success at x = 80 m\n"


def test_measure_policy_reports_a_gap_unless_it_collides(capsys):
    runpy.run_path(str(EXAMPLES / "measure_policy.py"), run_name="__main__")
    lines = re.findall(r"seed (\d): (\w+), least gap (\S+) m, cost (\d+)", capsys.readouterr().out)
    assert [seed for seed, *_ in lines] == list("01234")
    for _, outcome, gap, cost in lines:
        assert (float(gap) == 0) == (outcome == "collision")
        assert int(cost) > 0


def test_swerve_passes_only_with_enough_clearance(tmp_path):
    swerve = f"{EXAMPLES / 'swerve.py'}:Swerve"
    flags = ["--episodes=2", "--workers=1", f"--out={tmp_path}", "--env=DroEdl-Confident-v0"]
    assert main(["bench", "-c", swerve, "-c", f"{swerve},clearance=0.5", *flags]) == 0
    with (tmp_path / "episodes.csv").open() as file:
        outcomes = [row["outcome"] for row in csv.DictReader(file)]
    assert outcomes == ["success", "success", "collision", "collision"]


def test_bend_can_be_driven():
    env = gym.make("DroEdl-Confident-v0", scenario=EXAMPLES / "bend.toml", sensors=False)
    episode = run_episode(env, make_controller("dro-edl-mpc", env))
    assert episode.outcome == "success"
    assert math.dist(env.unwrapped.ground_truth()[0, :2], (85, 15)) < 1


def test_the_safety_rule_keeps_more_room_with_more_sigmas():
    env = gym.make("DroEdl-Uncertain-v0", sensors=False)
    name = f"{EXAMPLES / 'safety_rule.py'}:sigma_mpc"
    near, far = (run_episode(env, make_controller(name, env, sigmas=each)) for each in (1, 4))
    assert near.outcome == far.outcome == "success"
    assert far.min_gap > near.min_gap + 1


def test_own_perception_finds_the_car_and_gets_past_it(capsys):
    runpy.run_path(str(EXAMPLES / "own_perception.py"), run_name="__main__")
    errors = re.findall(r"seed \d: (\S+) m off, success", capsys.readouterr().out)
    assert len(errors) == 2
    assert max(map(float, errors)) < 1


@pytest.mark.filterwarnings("error")
def test_the_plugin_package_installs_a_controller_that_stops_short(tmp_path, monkeypatch):
    package, site = shutil.copytree(EXAMPLES / "plugin_package", tmp_path / "in"), tmp_path / "site"
    site.mkdir()
    # What pip has the build backend do, less the download of the backend and the wheel's packing.
    steps = ["egg_info", "--egg-base", site, "build_py", "--build-lib", site]
    build = [sys.executable, "-c", "import setuptools; setuptools.setup()", *steps]
    subprocess.run(build, cwd=package, check=True)
    monkeypatch.syspath_prepend(site)
    env = gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False)
    check_controller("stop-short", env)
    episode = run_episode(env, make_controller("stop-short", env, gap=3))
    assert (episode.outcome, episode.min_gap) == ("timeout", pytest.approx(3, abs=0.3))


def test_the_camera_example_saves_a_controller_that_looks_at_the_picture(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("torch").set_num_threads(1)
    script, out = str(EXAMPLES / "learn_from_camera.py"), tmp_path / "camera.zip"
    monkeypatch.setattr(sys, "argv", [script, str(out), "--steps=1"])
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("SB3_LOGDIR", str(tmp_path))
    assert runpy.run_path(script, run_name="__main__")["model"].num_timesteps == 512
    env = gym.make(
        "DroEdl-Confident-v0", scenario=EXAMPLES / "small_camera.toml", perception="oracle"
    )
    controller, (obs, _) = make_controller(out, env), env.reset(seed=0)
    action, other = controller.act(obs), env.reset(seed=1)[0]
    assert np.array_equal(controller.act(obs | {"obstacles": other["obstacles"]}), action)
    assert not np.array_equal(controller.act(obs | {"camera": other["camera"]}), action)
    with pytest.raises(SystemExit):  # It would overwrite the policy.
        runpy.run_path(script, run_name="__main__")
