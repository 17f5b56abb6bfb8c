"""The batched environment, against the same environments in sync mode."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from dro_edl_gym import FeatureWrapper, InputError, SafetyMetrics
from dro_edl_gym.env.registration import ENVIRONMENTS

TRAFFIC, STRESS = "DroEdl-Traffic-v0", "DroEdl-Stress-v0"


def batched(env_id=TRAFFIC, count=3, perception="oracle", **keywords):
    return gym.make_vec(env_id, count, "vector_entry_point", perception=perception, **keywords)


def assert_same(ours, theirs, place="result"):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), place
        for key in theirs:
            assert_same(ours[key], theirs[key], f"{place}.{key}")
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == "O":
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{place}[{index}]")
    elif isinstance(theirs, np.ndarray):
        assert ours.dtype == theirs.dtype, place
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7, err_msg=place)
    else:
        assert ours == theirs, place


def drive_both(env_id, count, steps, mode=AutoresetMode.NEXT_STEP, features=False, **keywords):
    """Returns the outcomes that were met."""
    ours = batched(env_id, count, autoreset_mode=mode, features=features, **keywords)
    keywords = {"perception": "oracle", "sensors": False, **keywords}
    wrappers = [FeatureWrapper] * features
    theirs = gym.make_vec(env_id, count, "sync", {"autoreset_mode": mode}, wrappers, **keywords)
    assert ours.observation_space == theirs.observation_space
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    rng, outcomes = np.random.default_rng(0), set()
    wildness = np.geomspace(0.001, 0.5, count)
    for _ in range(steps):
        actions = np.c_[rng.uniform(-0.3, 1.2, count), rng.normal(0, wildness)]
        result = ours.step(actions)
        assert_same(result, theirs.step(actions))
        assert result[0] in ours.observation_space
        outcomes |= {*result[4].get("final_info", result[4]).get("outcome", ())}
        if mode is AutoresetMode.DISABLED and (ended := result[2] | result[3]).any():
            assert_same(*(each.reset(options={"reset_mask": ended}) for each in (ours, theirs)))
    return outcomes - {None}


@pytest.mark.parametrize("perception", ["oracle", "surrogate"])
@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_a_seed_gives_the_episodes_of_the_single_environment(env_id, perception):
    assert drive_both(env_id, 4, 110, perception=perception, safe_distance=2.0)


@pytest.mark.parametrize("perception", ["oracle", "surrogate"])
def test_so_it_does_under_every_condition_and_with_too_few_rows(perception):
    outcomes = drive_both(STRESS, 34, 70, perception=perception, max_obstacles=2)
    assert outcomes == {"collision", "off_road", "success"}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "features"), [(TRAFFIC, False), (TRAFFIC, True), (STRESS, True)]
)
def test_it_follows_each_autoreset_mode(env_id, features, mode):
    assert drive_both(env_id, 4, 70, mode, features, perception="surrogate")


def test_timeouts_truncate_and_one_look_goes_on_at_its_velocity(tmp_path):
    scenario = tmp_path / "scene.toml"
    scenario.write_text(
        "time_limit = 1.0\nroad.left = [5, 9]\nconditions.pose_noise = 0.5\n"
        "obstacles = [{ speed = 3, waypoints = [{ time = 0.5, speed = 0 }] }]"
    )
    assert drive_both(TRAFFIC, 2, 25, scenario=scenario, perceive="once") == {"timeout"}


@pytest.mark.parametrize(
    "keywords",
    [
        {"perception": "robust"},
        {"sensors": True},
        {"backend": "carla"},
        {"detector": "labels"},
        {"degrade": lambda frame, _: frame},
        {"render_mode": "rgb_array"},
        {"max_episode_steps": 5},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_what_it_cannot_serve_is_refused_and_the_other_modes_are_named(keywords):
    with pytest.raises(InputError, match=rf'^{next(iter(keywords))}: .*"sync" or "async"'):
        batched(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"count": 0}, "num_envs: 0 is out of range"),
        ({"features": "yes"}, "features: 'yes' is not valid"),
        ({"autoreset_mode": "never"}, "Give one of NextStep, SameStep, Disabled"),
        ({"fgo": 50}, '"fgo" is not a known keyword'),
        ({"fog": 1}, "fog: 1 is out of range"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        batched(**keywords)


def test_make_vec_stays_in_sync_mode_unless_it_is_told_otherwise():
    envs = gym.make_vec(TRAFFIC, 2, wrappers=[SafetyMetrics], sensors=False)
    assert isinstance(envs, gym.vector.SyncVectorEnv)
    assert type(gym.make_vec(batched().spec)) is type(batched())


def test_bad_actions_advance_nothing_and_an_ended_episode_needs_a_reset():
    envs, twin = (batched(autoreset_mode="Disabled") for _ in range(2))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((3, 2)))
    envs.reset(seed=1), twin.reset(seed=[1, 2, 3])
    for actions, message in (
        (np.zeros((2, 2)), r"\(3, 2\)"),
        ([[0, 0], [np.nan, 0], [0, 0]], "row 1"),
    ):
        with pytest.raises(InputError, match=message):
            envs.step(actions)
    swerve = np.ones((3, 2))
    assert_same(envs.step(swerve), twin.step(swerve))
    while not envs.step(swerve)[2].any():
        pass
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(swerve)


def test_an_observation_is_not_overwritten_by_the_next():
    envs = batched()
    first, _ = envs.reset(seed=0)
    kept = {key: each.copy() for key, each in first.items()}
    envs.step(np.ones((3, 2)))
    assert_same(first, kept)
