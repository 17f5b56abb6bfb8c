import copy
import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from dro_edl_gym import InputError, Observation, Task, drawing
from dro_edl_gym.env.registration import ENVIRONMENTS

COAST, BRAKE = (0.0, 0.0), (-1.0, 0.0)
SMALL_SENSORS = "lidar = {beams = 16, columns = 64}\ncamera = {width = 64, height = 32}\n"
CAR_AHEAD = "[[obstacles]]\nalong = 20\nlength = 4\n"


@pytest.fixture
def make(tmp_path):
    def make(scenario="", **keywords):
        path = tmp_path / "scene.toml"
        path.write_text(scenario)
        defaults = {"scenario": path, "perception": "oracle", "sensors": False}
        return gym.make("DroEdl-Confident-v0", **defaults | keywords)

    return make


def drive(env, action):
    """What every step returned while one action is held to the end."""
    env.reset(seed=0)
    steps = [env.step(action)]
    while not any(steps[-1][2:4]):
        steps.append(env.step(action))
    return steps


def wander(env, seed):
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 2))
    return [env.reset(seed=seed), *map(env.step, actions)]


def test_the_ids_are_registered():
    names = {"Confident", "Uncertain", "Multi", "Occluded", "Street", "Traffic"}
    assert {f"DroEdl-{name}-v0" for name in names} <= set(ENVIRONMENTS) <= set(gym.registry)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_gymnasiums_checker_has_nothing_to_say(env_id, monkeypatch):
    # The checker tries render_mode="human" too, which would open a window.
    monkeypatch.setattr(drawing.Window, "show", lambda self, image: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(env_id).unwrapped)
    assert [str(each.message) for each in caught] == []


def test_the_observation_has_the_documented_keys_shapes_and_types():
    env = gym.make("DroEdl-Confident-v0")
    obs, _ = env.reset(seed=0)
    assert {key: value.shape for key, value in obs.items()} == {
        "camera": (192, 640, 3),
        "lidar": (64 * 512, 4),
        "ego": (4,),
        "steering": (1,),
        "last_action": (2,),
        "reference": (41, 4),
        "corridor": (41, 2),
        "road": (64, 2),
        "obstacles": (8, 13),
        "obstacle_shape_std": (8, 3),
        "obstacle_motion": (8, 3),
        "obstacle_mask": (8,),
    }
    for key, value in obs.items():
        assert value.dtype == (np.uint8 if key == "camera" else np.float32)
    returns = obs["lidar"].any(axis=1)
    assert 0 < returns.sum() == returns.argmin(), "the padding follows the returns"
    assert obs["obstacle_mask"].tolist() == [1] + [0] * 7
    assert not obs["obstacles"][1:].any()
    assert env.action_space == gym.spaces.Box(-1, 1, (2,), np.float32)


def test_the_observation_describes_the_scenario(make):
    env = make(
        "road = {route = [[10, 5], [10, 90]], left = 7, right = 3}\n"
        "ego = {speed = 8, across = 1}\n"
        "[[obstacles]]\nalong = 30\nacross = -2\nheading_deg = -90\nspeed = 1.5\n"
        "length = 4\nwidth = 2",
        preview=3,
        max_obstacles=2,
    )
    obs, _ = env.reset(seed=0)
    north = math.pi / 2
    assert obs["ego"] == pytest.approx([9, 5, north, 8])
    np.testing.assert_allclose(obs["reference"], [[10, y, north, 8] for y in (5, 5.8, 6.6)], 1e-6)
    assert obs["corridor"].tolist() == [[7, 3]] * 3
    assert obs["road"].tolist() == [[10, y] for y in np.arange(-20, 139, 2.5)]
    assert obs["obstacles"][0, :6] == pytest.approx([12, 35, 0, 1.5, 2, 1])
    assert (Observation(obs).obstacles[0].belief.region(0.99).mu_half_width < 0.01).all()
    assert env.unwrapped.task == Task(preview=3, max_obstacles=2)
    truth = [[9, 5, north, 2.3, 0.95], [12, 35, 0, 2, 1]]
    np.testing.assert_allclose(env.unwrapped.ground_truth(), truth, atol=1e-9)


def test_a_moving_actors_estimate_from_one_update_is_carried_along(make):
    env = make("time_limit = 1\n[[obstacles]]\nalong = 30\nspeed = 4")
    obs, *_ = drive(env, COAST)[-1]
    assert obs["obstacles"][0, 0] == pytest.approx(34)
    assert env.unwrapped.ground_truth()[1, 0] == pytest.approx(34)


def test_positive_actions_speed_up_and_steer_left(make):
    obs, *_ = drive(make("time_limit = 2"), (0.5, 0.25))[-1]
    _, y, heading, speed = obs["ego"]
    assert y > 1
    assert heading > 0.3
    assert speed == pytest.approx(5 + 0.5 * 3 * 2, abs=0.5)
    assert obs["steering"] == pytest.approx([0.25 * 0.6], abs=1e-3)
    assert obs["last_action"].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("scenario", "action"),
    [
        ("road = {left = 200, right = 200}\ntime_limit = 15\n" + CAR_AHEAD, (0.2, 1)),
        ("road.route = [[1e5, -1e5], [9.9e4, -1e5]]\nego.speed = 40\ntime_limit = 5", (1, 0)),
        ("ego = {heading_deg = 180, speed = 40}\ntime_limit = 5", (1, 0)),
    ],
    ids=["circling", "far out at top speed", "the wrong way"],
)
def test_observations_stay_within_the_space(make, scenario, action):
    env = make(SMALL_SENSORS + scenario, sensors=True)
    for obs, *_ in drive(env, action):
        assert obs in env.observation_space


def test_changing_an_observation_changes_no_later_one(make):
    env = make(SMALL_SENSORS + CAR_AHEAD, sensors=True)
    expected = copy.deepcopy(wander(env, 0))
    for obs, *_ in wander(env, 0):
        for value in obs.values():
            value.fill(7)
    assert data_equivalence(env.step(COAST)[0]["obstacles"], expected[0][0]["obstacles"])
    assert data_equivalence(wander(env, 0), expected, exact=True)


def test_a_seed_gives_the_same_episode_with_sensors_or_without():
    used, fresh = (gym.make("DroEdl-Multi-v0") for _ in range(2))
    wander(used, 8)
    episode = wander(used, 3)
    assert data_equivalence(wander(fresh, 3), episode, exact=True)
    for obs, *_, info in episode:
        del obs["camera"], obs["lidar"], info["frame_time"]
    blind = gym.make("DroEdl-Multi-v0", sensors=False)
    assert data_equivalence(wander(blind, 3), episode, exact=True)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_other_seeds_and_later_episodes_have_other_scenes(env_id):
    env = gym.make(env_id, perception="oracle", sensors=False)
    seen = {env.reset(seed=seed)[0]["obstacles"].tobytes() for seed in (0, 1, 2, None, None)}
    assert len(seen) == 5


def test_a_pickled_environment_continues_alike(make):
    env = make(SMALL_SENSORS + CAR_AHEAD, sensors=True, perception="evidential")
    wander(env, 0)
    twin = pickle.loads(pickle.dumps(env))
    assert data_equivalence(twin.step(BRAKE), env.step(BRAKE), exact=True)


@pytest.mark.parametrize(
    ("scenario", "outcome", "steps"),
    [
        # Coasting covers 0.5 m a step, and the ego's front is 2.3 m ahead of its centre.
        ("road.route = [[0, 0], [20.2, 0]]", "success", 41),
        (CAR_AHEAD, "collision", 32),
        ("road.left = 10\nego.heading_deg = 90", "off_road", 16),
        ("road.right = 5\nego.heading_deg = -90", "off_road", 6),
        ("time_limit = 0.7", "timeout", 7),
        ("road.route = [[0, 0], [15.8, 0]]\n" + CAR_AHEAD, "collision", 32),
        ("road.route = [[0, 0], [20.2, 0]]\ntime_limit = 4.1", "success", 41),
    ],
)
def test_an_episode_ends_when_the_geometry_says_so(make, scenario, outcome, steps):
    *before, (_, _, terminated, truncated, info) = drive(make(scenario), COAST)
    assert len(before) + 1 == steps
    assert terminated is (outcome != "timeout")
    assert truncated is (outcome == "timeout")
    assert info == {
        "outcome": outcome,
        "is_success": outcome == "success",
        "cost": 1.0 if outcome in ("collision", "off_road") else 0.0,
        "obstacles_dropped": 0,
    }
    for *_, earlier in before:
        assert earlier == {"is_success": False, "cost": 0.0, "obstacles_dropped": 0}


@pytest.mark.parametrize(("across", "outcome"), [(1.04, "success"), (1.06, "off_road")])
def test_the_road_ends_at_the_side_of_the_car(make, across, outcome):
    *_, info = drive(make(f"road.left = 2\nego.across = {across}"), COAST)[-1]
    assert info["outcome"] == outcome


def test_info_and_reward_keep_their_types(make):
    env = make(CAR_AHEAD)
    steps = drive(env, np.zeros(2, np.float32))
    types = {"is_success": bool, "cost": float, "obstacles_dropped": int, "outcome": str}
    for *_, info in [*steps, env.reset()]:
        assert {key: type(value) for key, value in info.items()}.items() <= types.items()
    assert {type(step[1]) for step in steps} == {float}


@pytest.mark.parametrize(
    "action",
    [[math.nan, 0], [0, math.inf], 0.5, [0.5], [0, 0, 0], [[0, 0]], [0, [1]], None, ["0", "1"]],
    ids=str,
)
def test_a_bad_action_raises_before_the_world_moves(make, action):
    env, twin = make(), make()
    wander(env, 0)
    wander(twin, 0)
    with pytest.raises(InputError, match=r"^action: .*\. Give .*$"):
        env.step(action)
    assert data_equivalence(env.step(COAST), twin.step(COAST), exact=True)


def test_an_action_out_of_range_is_clipped(make):
    env = make("time_limit = 2")
    assert data_equivalence(drive(env, [1e300, -7]), drive(env, [1, -1]), exact=True)


def test_with_more_obstacles_than_rows_the_nearest_are_kept_in_their_rows(make):
    places = [70.1, 10.1, 52.1, 23.1, 36.1]
    env = make(
        "".join(f"[[obstacles]]\nalong = {x}\nacross = 6\n" for x in places), max_obstacles=3
    )
    obs, info = env.reset(seed=0)
    rows = obs["obstacles"][:, 0]
    assert rows == pytest.approx([10.1, 23.1, 36.1])
    assert info["obstacles_dropped"] == 2
    for obs, *_, info in drive(env, COAST):
        before, rows = rows, obs["obstacles"][:, 0]
        nearest = sorted(places, key=lambda x, ego=obs["ego"][0]: abs(x - ego))[:3]
        assert sorted(rows) == pytest.approx(sorted(nearest))
        assert (rows == before).sum() == len(set(rows) & set(before))
        assert info["obstacles_dropped"] == 2


@pytest.mark.parametrize(
    "threat",
    ["along = 40", "along = 25\nacross = -25\nheading_deg = 90\nspeed = 5"],
    ids=["ahead", "crossing"],
)
def test_by_threat_what_gets_in_the_way_has_a_row_before_nearer_bystanders(make, threat):
    beside = "".join(f"[[obstacles]]\nalong = {x}\nacross = 8\n" for x in (5, 11, 17))
    for by_threat in (True, False):
        env = make(f"{beside}[[obstacles]]\n{threat}", max_obstacles=2, by_threat=by_threat)
        rows = env.reset(seed=0)[0]["obstacles"]
        assert (rows[:, 0].max() > 20) == by_threat


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sensor": False}, '"sensor" is not a known keyword. Did you mean "sensors"?'),
        ({"sensors": "maybe"}, "sensors: 'maybe' is not valid."),
        ({"backend": "embeded"}, 'not a known backend. Did you mean "embedded"?'),
        ({"perception": "orakle"}, 'not a known perception. Did you mean "oracle"?'),
        ({"perception": "missing.onnx"}, "missing.onnx: no such file."),
        ({"perception": object()}, "an object with estimate(frame, detections)"),
        ({"detector": "label"}, 'not a known detector. Did you mean "labels"?'),
        ({"detector": 3}, "an object with detect(frame)"),
        ({"perceive": "onse"}, 'Did you mean "once"?'),
        ({"preview": 1}, "preview: 1 is out of range. Give a number from 2 to 2001."),
        ({"max_obstacles": 2.5}, "max_obstacles: 2.5 has a fraction."),
        ({"scenario": {"road": {}}}, "is not a path. Name a TOML or XML file."),
    ],
)
def test_a_wrong_keyword_is_refused_with_the_remedy(keywords, message):
    with pytest.raises(InputError) as caught:
        gym.make("DroEdl-Confident-v0", **keywords)
    assert message in str(caught.value)


def test_reset_options_are_not_silently_ignored(make):
    with pytest.raises(InputError, match="scenario file"):
        make().reset(options={"speed": 3})


def test_nothing_can_be_asked_before_a_reset(make):
    core = make().unwrapped
    for ask in (core.ground_truth, core.snapshot, lambda: core.step(COAST)):
        with pytest.raises(gym.error.ResetNeeded):
            ask()
