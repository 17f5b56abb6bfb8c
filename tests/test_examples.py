"""Runs each example, and the manual's code, as a user would."""

import csv
import math
import re
import runpy
from pathlib import Path

import gymnasium as gym

from dro_edl_gym import make_controller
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


def test_the_manuals_code_runs():
    manual = (ROOT / "docs/evaluation.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    names = {}
    exec(code, names)
    assert [episode.outcome for episode in names["episodes"]] == ["success"] * 3
