"""`perceive="continuous"` in the environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_gym import InputError, Observation, make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.env.config import _warn
from dro_edl_gym.env.obstacle_slots import ObstacleSlots
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.world.route import Route
from dro_edl_perception import Estimate
from dro_edl_perception.model_file import ModelFile

SMALL = "[camera]\nwidth = 64\nheight = 32\n"


class Counting:
    def __init__(self):
        self.calls = 0

    def detect(self, frame):
        self.calls += 1
        return []


@pytest.fixture
def make(tmp_path):
    def make(text, **keywords):
        (file := tmp_path / "scene.toml").write_text(text)
        return gym.make("DroEdl-Traffic-v0", scenario=file, sensors=False, **keywords)

    return make


@pytest.mark.parametrize(
    ("keywords", "updates"),
    [
        ({}, 6),
        ({"perception_rate": 10}, 11),
        ({"perception_rate": 3}, 4),
        ({"perceive": "once"}, 1),
    ],
)
def test_perception_updates_as_often_as_it_is_told(make, keywords, updates):
    env = make(SMALL, detector=(detector := Counting()), **keywords)
    env.reset(seed=0)
    for _ in range(10):
        env.step([0, 0])
    assert detector.calls == updates


@pytest.mark.parametrize(("perceive", "runs"), [("once", 2), ("continuous", 1)])
def test_only_perceiving_once_takes_in_the_mirror_image(make, monkeypatch, perceive, runs):
    env, images = make(SMALL, perceive=perceive), []
    run = ModelFile.run

    def noting(model, inputs, outputs):
        images.extend(inputs.keys() & {"images"})
        return run(model, inputs, outputs)

    monkeypatch.setattr(ModelFile, "run", noting)
    env.reset(seed=0)
    assert len(images) == runs


@pytest.mark.parametrize(
    ("text", "keywords", "words"),
    [
        ("[[obstacles]]\nspeed = [0, 1]", {}, "actors move"),
        ("[[variants]]\n[[variants.obstacles]]\nwaypoints = [{time = 1}]", {}, "actors move"),
        ("", {"perception_rate": 10}, "perception_rate has no effect"),
        ("[[obstacles]]\nspeed = 1", {"perception": "oracle"}, None),
        ("[[obstacles]]\nspeed = 1", {"perceive": "continuous"}, None),
        ("[[obstacles]]", {}, None),
    ],
)
def test_perceiving_once_is_warned_of_where_it_will_not_do(make, caplog, text, keywords, words):
    _warn.cache_clear()
    for _ in range(2):
        make(text, detector="labels", **{"perceive": "once", **keywords})
    assert [words in line and "perceive=continuous" in line for line in caplog.messages] == [
        True
    ] * bool(words)


@pytest.mark.parametrize(
    ("option", "remedy"),
    [
        ("detector=none", "detector=blind"),
        ("perception=continuous", "perceive=continuous"),
        ("keepout=footprint", "to the controller"),
    ],
)
def test_a_likely_mistake_is_refused_with_its_remedy(option, remedy, tmp_path, capsys):
    assert main(["bench", "-e", f"DroEdl-Traffic-v0,{option}", "--out", str(tmp_path / "run")]) == 1
    assert remedy in capsys.readouterr().err


@pytest.mark.parametrize("rate", [0, 11, "fast"])
def test_a_rate_that_cannot_be_kept_is_refused(make, rate):
    with pytest.raises(InputError, match=r"perception_rate: .* from 0\.1 to 10"):
        make("", perception_rate=rate)


@pytest.mark.parametrize(
    ("keywords", "rows"), [({}, 1), ({"lidar_net": False}, 0), ({"perceive": "once"}, 0)]
)
def test_the_lidar_fallback_is_there_only_when_perceiving_continuously(make, keywords, rows):
    obs, _ = make(SMALL + "[[obstacles]]", detector="blind", **keywords).reset(seed=0)
    assert obs["obstacle_mask"].sum() == rows


def test_with_a_detector_that_finds_nothing_the_car_is_still_passed(make):
    scene = "[road]\nroute = [[0, 0], [40, 0]]\nleft = 5.25\nright = 1.75\nkerbs = true\n"
    env = make(f"{scene}{SMALL}[[obstacles]]\nalong = 22", detector="blind", perception_rate=2.5)
    episode = run_episode(env, make_controller("dro-edl-mpc", env, keepout="footprint"))
    assert (episode.outcome, episode.coverage) == ("success", 1)


def test_rows_keep_their_obstacles_and_move_on_between_updates(make):
    oncoming = "[[obstacles]]\nalong = 42\nacross = 5\nheading_deg = 180\nspeed = 6\n"
    env = make(f"[[obstacles]]\nalong = 30\nacross = -4\n{oncoming}", detector="labels")
    env.reset(seed=0)
    for step in range(30):
        obs, *_ = env.step([0, 0])
        assert obs in env.observation_space
        parked, moving = Observation(obs).obstacles.values()
        if step > 8:
            truth = env.unwrapped.ground_truth()[1:, :2]
            assert obs["obstacles"][:2, :2] == pytest.approx(truth, abs=0.35)
            assert parked.stays
            assert moving.velocity == pytest.approx(-6, abs=0.4)
    assert moving.x < parked.x


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_like_the_original_and_a_reset_forgets(make, clone):
    env = make("[[obstacles]]\nspeed = 2\nfollow_route = true", detector="labels").unwrapped
    first, _ = env.reset(seed=0)
    env.step([0, 0])
    other = clone(env)
    for _ in range(5):
        assert np.array_equal(env.step([0, 0])[0]["obstacles"], other.step([0, 0])[0]["obstacles"])
    assert np.array_equal(env.reset(seed=0)[0]["obstacles"], first["obstacles"])


def test_the_oracle_follows_an_actor_that_changes_its_motion(make):
    text = "[[obstacles]]\nacross = 6\nwaypoints = [{time = 0.5}, {time = 2.5, across = 9}]"
    env = make(text, perception="oracle")
    env.reset(seed=0)
    for _ in range(15):
        obs, *_ = env.step([0, 0])
        assert obs["obstacles"][0, :2] == pytest.approx(env.unwrapped.ground_truth()[1, :2])
    assert Observation(obs).obstacles[0].velocity == pytest.approx(1.5j, abs=1e-3)


def test_a_row_that_has_just_been_vacated_is_the_last_to_be_given_out():
    def at(x):
        nig = {"lam": (1, 1), "alpha": (2, 2), "beta": (1, 1)}
        return Estimate(x=x, y=0, heading=0, half_length=1, half_width=1, **nig)

    rows, place = ObstacleSlots(3), (Route([(0, 0), (50, 0)], 5, 5), (0, 0, 0, 2, 1), 0, 5)
    rows.update({7: at(20), 8: at(10)}, *place)
    rows.update({7: at(5), 9: at(30)}, *place)
    assert rows.observation()["obstacles"][:, 0].tolist() == [0, 5, 30]
    assert rows.observation()["obstacle_mask"].tolist() == [0, 1, 1]


@pytest.mark.parametrize("seed", [100199, 100225])
def test_a_car_that_follows_another_out_of_cover_keeps_its_velocity(seed):
    env = gym.make("DroEdl-Stress-v0", sensors=False)
    env.reset(seed=seed)
    assert env.unwrapped.scene.case.family == "crossing-traffic"
    for _ in range(28):
        obs, *_ = env.step((0.0, 0.0))
    second = complex(*env.unwrapped.ground_truth()[2, :2])
    nearest = min(Observation(obs).obstacles.values(), key=lambda e: abs(e.x + 1j * e.y - second))
    assert nearest.velocity == pytest.approx(6.5j, abs=1.5)
