import re
from collections import Counter
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dro_edl_gym import InputError, make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_gym.world.conditions import CLEAR, Conditions
from dro_edl_gym.world.kinds import HELD_OUT_KINDS

SUITE = """\
time_limit = 50
road.left = 7
ego = { speed = 6, max_acceleration = 8 }
conditions.latency = 0.1
obstacles = [{ kind = "barrier", along = 70 }]

[severities]
clear = []
Fog = [150, [40, 60]]
night = [{ light = 0.1, latency = 0.3 }]

[[variants]]
family = "a"
obstacles = [{ kind = "van" }]

[[variants]]
family = "b"
time_limit = 20
ego.speed = 12
road.route = [[0, 0], [0, 30]]
"""


def make(scenario=None, **keywords):
    if scenario:
        keywords["scenario"] = scenario
    return gym.make("DroEdl-Stress-v0", perception="oracle", sensors=False, **keywords)


def scene_of(env, seed=None):
    env.reset(seed=seed)
    return env.unwrapped.scene


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "suite.toml").write_text(text, "utf-8")
        return tmp_path / "suite.toml"

    return write


@pytest.fixture(scope="module")
def cases():
    return load_scenario(gym.spec("DroEdl-Stress-v0").kwargs["scenario"]).cases


def test_a_case_has_its_familys_scene_and_its_levels_conditions(write):
    env = make(write(SUITE))
    scenes = {scene.case: scene for scene in (scene_of(env, seed) for seed in range(8))}
    levels = [("clear", 0), ("fog", 1), ("fog", 2), ("night", 1)]
    assert set(scenes) == {(family, *level) for family, level in product("ab", levels)}
    a, b = scenes["a", "fog", 1], scenes["b", "night", 1]
    assert (a.speed, a.time_limit, a.route.length) == (6, 50, 80)
    assert (b.speed, b.time_limit, b.route.length, b.route.left[0]) == (12, 20, 30, 7)
    assert [each.kind for each in (*a.actors, *b.actors)] == ["barrier", "van", "barrier"]
    assert a.conditions == Conditions(fog=150, latency=0.1)
    assert b.conditions == Conditions(light=0.1, latency=0.3)
    assert 40 < scenes["a", "fog", 2].conditions.fog < 60


def test_a_keyword_wins_and_changes_no_scene(write):
    plain, keyed = make(write(SUITE)), make(write(SUITE), fog=False, latency=False, light=1)
    for seed in range(8):
        first, second = scene_of(plain, seed), scene_of(keyed, seed)
        assert second.conditions == CLEAR
        assert (first.actors, first.case) == (second.actors, second.case)


def test_resets_without_a_seed_take_the_cases_in_turn(cases):
    env = make()
    assert [scene_of(env, seed).case for seed in (440, None, None)] == [*cases[440:], cases[0]]
    env = make()
    first = cases.index(scene_of(env).case)
    assert scene_of(env).case == cases[(first + 1) % len(cases)]


def test_severities_alone_make_a_suite_of_any_file(write):
    text = "severities.rain = [5, 25]\n[[variants]]\n[[variants]]\nobstacles = [{}]"
    env = make(write(text))
    scenes = [scene_of(env, seed) for seed in range(20)]
    assert [scene.conditions.rain for scene in scenes] == [5, 25] * 10
    assert {len(scene.actors) for scene in scenes} == {0, 1}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 12), st.lists(st.integers(0, 4), min_size=1, max_size=6))
def test_any_suite_has_each_case_once_and_starts_with_every_family(families, severities):
    content = {
        "variants": [{"family": f"f{index}"} for index in range(families)],
        "severities": {f"c{index}": [{}] * count for index, count in enumerate(severities)},
    }
    cases = Scenario.parse(content, "").cases
    assert len(set(cases)) == len(cases) == families * sum(max(n, 1) for n in severities)
    assert len({case.family for case in cases[:families]}) == families


def test_every_run_of_seeds_is_balanced_in_the_bundled_suite(cases):
    graded = [case for case in cases if case.severity]
    columns = [
        [case.family for case in cases],
        [case[1:] for case in cases],
        [case.condition for case in graded],
        [case.severity for case in graded],
    ]
    assert [len(set(column)) for column in columns] == [13, 34, 11, 3]
    for column in columns:
        # Each run of as many as there are values holds each once, so any run is within one.
        count = len(set(column))
        for start in range(len(column)):
            assert len(set((column * 2)[start : start + count])) == count


def test_the_bundled_suite_meets_every_held_out_kind(cases):
    env = make()
    seeds = [seed for seed, case in enumerate(cases) if case.family == "novel"]
    assert {scene_of(env, seed).actors[0].kind for seed in seeds} == set(HELD_OUT_KINDS)


def test_each_family_is_finished_with_the_truth_and_not_without_looking(cases):
    class Straight:
        def act(self, obs):
            return 0.0, 0.0

    env = make()
    driver = make_controller("single-estimate", env)
    assert {run_episode(env, driver, seed).outcome for seed in range(13)} == {"success"}
    outcomes = Counter(run_episode(env, Straight(), seed).outcome for seed in range(13))
    assert outcomes == {"collision": 11, "off_road": 1, "success": 1}


def test_a_waypoints_speed_is_reached_under_constant_acceleration(write, rng):
    text = (
        "[[obstacles]]\nalong = 20\nspeed = 12\n"
        "waypoints = [{time = 1}, {after = 2, speed = 0}, {after = 1}, {after = 4, speed = 8}]\n"
        "[[obstacles]]\nalong = 60\nheading_deg = 180\nwaypoints = [{time = 2, speed = 6}]"
    )
    lead, oncoming = load_scenario(write(text)).draw(rng).actors
    expected = {1: (32, 12), 2: (41, 6), 3: (44, 0), 3.5: (44, 0), 6: (48, 4), 9: (68, 8)}
    for time, (along, speed) in expected.items():
        assert lead.at(time).footprint.x == pytest.approx(along)
        assert lead.at(time).speed == pytest.approx(speed, abs=0.16)
    assert [oncoming.at(time).footprint.x for time in (1, 3)] == pytest.approx([58.5, 48])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("severities.fgo = [50]", 'Did you mean "fog"'),
        ("severities.fog = [150, 5]", "severity 2: fog: 5 is out of range. Give a number from 10"),
        ("severities.fog = 50", "fog: 50 is not a list"),
        ("severities.wet = [{ rain = -1 }]", "wet[0]: rain: -1 is out of range"),
        ("severities = { fog = [], FOG = [] }", '"fog" is given twice'),
        ("severities = 3", "3 is not a table"),
        ("variants = [{ family = 'a' }, {}]", "variants[1]: family is missing"),
        ("variants = [{ time_limit = 3 }]", "variants[0]: family is missing"),
        ("variants = [{ family = 3 }]", "variants[0].family: 3 is not a name"),
        ("variants = [{ family = 'a', ego.width = 2 }]", "width is the same in all variants"),
        ("obstacles = [{ waypoints = [{ time = 1, along = 3, speed = 2 }] }]", "one of the two"),
        ("keepout = 'footprnt'", 'Did you mean "footprint"'),
    ],
)
def test_a_wrong_suite_is_refused_by_name(write, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(write(text))


def test_too_many_cases_are_refused():
    content = {
        "variants": [{"family": f"f{index}"} for index in range(5001)],
        "severities": {"rain": np.arange(20.0).tolist()},
    }
    with pytest.raises(InputError, match="100,020 cases are over the limit of 100,000"):
        Scenario.parse(content, "")
