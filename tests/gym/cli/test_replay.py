"""`dro-edl replay`, on an episode that the simulator recorded."""

from pathlib import Path

import pandas as pd
import PIL.Image
import pytest

from dro_edl_gym.cli import main

SCENARIO = "time_limit = 0.7\nobstacles = [{along = 24, across = -4.5}]"
CONTROLLERS = """
import numpy as np

class Straight:
    def act(self, obs):
        return 0.0, 0.0

class Wary:
    def act(self, obs):  # It brakes for returns from the air ahead.
        x, y, z, _ = obs["lidar"].T
        return -float(((np.hypot(x, y) < 8) & (z > -1)).any()), 0.0

class Broken:
    def act(self, obs):
        return "left"
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("replay")
    (home / "one.toml").write_text(SCENARIO)
    (home / "mine.py").write_text(CONTROLLERS)
    env = f"DroEdl-Confident-v0,perception=oracle,scenario={home / 'one.toml'}"
    words = ["dataset", "-e", env, "-c", f"{home}/mine.py:Straight", "--out", f"{home}/drive"]
    assert main(words) == 0
    return home


@pytest.fixture
def replay(home, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def replay(*words):
        capsys.readouterr()
        given = [word.replace("mine.py", f"{home}/mine.py") for word in words]
        code = main(["replay", str(home / "drive"), *given])
        return code, "".join(capsys.readouterr())

    return replay


def test_the_mpc_agrees_with_a_driver_on_a_free_road(replay):
    code, said = replay("--csv", "steps.csv")
    assert code == 0
    assert said.count(": 0 of 8 steps") == 4
    steps = pd.read_csv("steps.csv")
    assert steps["speed"].tolist() == pytest.approx([5] * 8, abs=0.05)
    assert set(steps["status"]) == {"solved"}
    with PIL.Image.open("runs/replay-1.gif") as video:
        assert video.n_frames == 8


def test_fog_reaches_a_controller_of_ones_own(replay):
    assert "went on: 0 of 8" in replay("-c", "mine.py:Wary", "--every", "100")[1]
    _, said = replay("-c", "mine.py:Wary", "--every", "100", "--conditions", "fog=30")
    assert "went on: 8 of 8 steps (100.0%).\n  0.0-0.7 s, frames 000000 to 000007" in said
    assert "hold no plan" in said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--conditions fog=1", "--conditions: fog: "),
        ("--conditions fogg=100", 'Did you mean "fog"?'),
        ("--conditions light=0.1", "light needs the simulator's scene"),
        ("--out video.mp4", "cannot be a GIF"),
        ("--out a.gif --csv a.gif", "the same file"),
        ("--csv kept.csv", "Give --csv a new file"),
        ("-c mine.py:Broken", "Broken at frame 000000: "),
        ("-c nobody", "nobody"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(replay, words, cause):
    Path("kept.csv").write_text("mine")
    code, said = replay(*words.split())
    assert code == 1
    assert cause in said
    assert [file.read_text() for file in Path().rglob("*") if file.is_file()] == ["mine"]
