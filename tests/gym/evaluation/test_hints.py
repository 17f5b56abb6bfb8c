"""The hint about a keep-out that is wider than the road."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from dro_edl_controllers import Task
from dro_edl_gym import make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import Episode, load_runs, run_episode
from dro_edl_gym.evaluation.hints import keepout_hint
from dro_edl_gym.evaluation.metrics.blockage import shut_by
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint

# The ego's centre has from −0.8 to 4.3 m.
STREET = Route([(0, 0), (80, 0)], 5.25, 1.75)
BEND = Route([(0, 0), (18, 0), (18, 60)], 5.25, 1.75)
EGO, CAR = Footprint(10, 0, 0, 2.3, 0.95), Footprint(20, 0, 0, 2.0, 0.9)
SCENE = """
time_limit = 2.0
road = {{left = {left}, right = 1.75}}
ego.speed = 3
camera = {{width = 64, height = 32}}
lidar = {{beams = 4, columns = 16}}
obstacles = [{{along = 12, across = {across}, length = 4, width = {width}}}]
"""
PHRASE = "no room between the road's edges"


def circle(x, y, radius):
    angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


def box(half_width):
    return corners(CAR._replace(half_width=half_width))


@pytest.mark.parametrize(
    ("keepouts", "actors", "route", "shape"),
    [
        ([circle(20, 0, 4.4)], [CAR], STREET, "circle"),
        ([circle(20, 0, 3.9)], [CAR], STREET, ""),
        ([circle(20, 0, 1e6)], [CAR], STREET, "circle"),
        ([box(3.2)], [CAR], STREET, "footprint"),
        ([box(2.7)], [CAR], STREET, ""),
        ([circle(20, 0, 3), circle(23, 4, 2.5)], [CAR], STREET, "circle"),
        ([circle(20, 0, 3), circle(29, 4, 2.5)], [CAR], STREET, ""),
        ([circle(18, 4, 6)], [], BEND, "circle"),
        ([circle(21, 4, 5)], [], BEND, ""),
        ([circle(20, 0, 6)], [CAR, CAR._replace(y=3.5)], STREET, ""),
        ([circle(20, 0, 6)], [CAR], Route([(0, 0), (80, 0)], 0.9, 0.9), ""),
        ([circle(50, 0, 6)], [], STREET, ""),
        ([circle(2, 0, 6)], [], STREET, ""),
        ([circle(22, 0, 6)], [], Route([(0, 0), (14, 0)], 5.25, 1.75), ""),
        ([np.full((4, 2), np.nan), np.zeros((2, 2))], [CAR], STREET, ""),
        ([], [CAR], STREET, ""),
    ],
    ids=[
        *("too wide", "fits", "vast", "the body does not fit", "the body fits", "two together"),
        *("a slalom", "past a corner", "outside a corner", "truly shut", "too narrow a road"),
        *("not reached", "behind", "past the goal", "broken outlines", "none"),
    ],
)
def test_keepouts_are_the_cause_only_if_they_block_an_open_road(keepouts, actors, route, shape):
    assert shut_by(keepouts, [EGO, *actors], route, 10.0, Task()) == shape


@pytest.mark.parametrize(
    ("options", "left", "across", "width", "shape"),
    [
        ({}, 5.25, 0, 1.8, "circle"),
        ({"keepout": "tight"}, 5.25, 0, 1.8, "circle"),
        ({"keepout": "footprint"}, 5.25, 0, 1.8, ""),
        ({"keepout": "footprint"}, 2.95, 0, 1.8, "footprint"),
        ({}, 12, 0, 1.8, ""),
        ({}, 5.25, 1.75, 6, ""),
    ],
)
def test_a_timeout_is_judged_by_the_controllers_own_keepouts(
    make_env, options, left, across, width, shape
):
    env = make_env(SCENE.format(left=left, across=across, width=width))
    episode = run_episode(env, make_controller("dro-edl-mpc", env, gp=False, **options))
    assert (episode.outcome, episode.shut_by) == ("timeout", shape)


def test_the_remedy_is_one_that_is_not_in_use():
    assert "keepout=footprint," in keepout_hint("DroEdl-Street-v0", "cvar", ["circle"])
    assert "if it has that option" in keepout_hint("DroEdl-Street-v0", "mine.py:Mine", ["circle"])
    once, again = (
        keepout_hint(env, "cvar,keepout=footprint", ["footprint"])
        for env in ("DroEdl-Street-v0,perceive=once", "DroEdl-Street-v0")
    )
    assert "keepout=" not in once + again
    assert ("perceive=continuous" in once, "perceive=continuous" in again) == (True, False)


def test_run_gives_the_hint(workplace, capsys):
    Path("a.toml").write_text(SCENE.format(left=5.25, across=0, width=1.8))
    env = "DroEdl-Confident-v0,perception=oracle,scenario=a.toml"
    assert main(["run", "-e", env, "-c", "cvar,gp=false", "--every", "100"]) == 0
    assert capsys.readouterr().out.count(PHRASE) == 1


@pytest.mark.usefixtures("no_figures")
def test_a_report_says_it_once_for_a_pair_and_reads_a_folder_without_the_column(
    store, page, capsys
):
    shut, late = {"outcome": "timeout", "shut_by": "circle"}, {"outcome": "timeout"}
    store("out", {"cvar": [shut, late, shut], "ppo": [late, {}, {}]})
    assert main(["report", "out"]) == 0
    for text in (capsys.readouterr().out, "".join(page().texts)):
        assert text.count(PHRASE) == text.count("cvar: 2 episodes timed out") == 1

    table = pd.read_csv("out/episodes.csv")
    table.drop(columns="shut_by").to_csv("out/episodes.csv", index=False)
    assert main(["report", "out"]) == 0
    assert PHRASE not in capsys.readouterr().out
    assert list(load_runs("out")["shut_by"]) == [""] * 6


def test_a_run_that_was_begun_without_the_column_resumes_with_it(store):
    store("out", {"cvar": [{"outcome": "error", "message": "It broke."}]}, episodes=2)
    pd.read_csv("out/episodes.csv").drop(columns="shut_by").to_csv("out/episodes.csv", index=False)
    folder = store("out", {"cvar": []}, episodes=2)
    folder.append(("Env", "cvar"), Episode(seed=1, outcome="timeout", shut_by="circle"), None, "")
    rows = load_runs("out")[["shut_by", "message"]].to_numpy().tolist()
    assert rows == [["", "It broke."], ["circle", ""]]


@pytest.mark.parametrize(
    ("default", "margin", "shape"),
    [("paper", 1.4, "footprint"), ("footprint", 4, "footprint"), ("footprint", 40, "circle")],
)
def test_a_footprint_with_round_corners_is_no_circle(default, margin, shape):
    outline = shapely.get_coordinates(shapely.box(15, -0.9, 19.5, 0.9).buffer(margin))
    route = Route([[0, 0], [80, 0]], 4.0, 2.0)
    assert shut_by([outline], [EGO], route, 10.0, Task(keepout=default)) == shape
