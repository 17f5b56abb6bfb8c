"""A deep copy or a pickle of a controller goes on exactly like it, and apart from it."""

import copy
import pickle

import numpy as np
import pytest

from dro_edl_controllers import BUILT_IN
from dro_edl_controllers.mpc import sqp
from dro_edl_gym import make_controller

SCENE = """
obstacles = [{along = 16, across = 0.5}, {along = 30, across = -4, speed = 2, follow_route = true}]
"""
SHORT = {"horizon": 10}


def copies(thing):
    return [copy.deepcopy(thing), pickle.loads(pickle.dumps(thing))]


def answer(controller, obs):
    """The action, and the plan, whose double precision shows any difference."""
    action = controller.act(obs)
    return np.r_[action, np.ravel(getattr(getattr(controller, "diagnostics", None), "plan", []))]


def recorded(env, controller, steps):
    obs, _ = env.reset(seed=0)
    seen, answers = [], []
    for _ in range(steps):
        seen.append(obs)
        answers.append(answer(controller, obs))
        obs, *_ = env.step(answers[-1][:2])
    return seen, answers


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in BUILT_IN),
        ("cvar", {"solver": "ipopt", **SHORT}),
        ("ppo", {"shield": True}),
        ("single-estimate", {"shield": True, **SHORT}),
    ],
)
def test_copies_made_before_and_within_an_episode_go_on_alike(world, name, options):
    env = world(SCENE, perceive="continuous")
    original = make_controller(name, env, **options)
    first, second = copies(original)
    seen, expected = recorded(env, first, 20)
    assert np.array_equal(answer(second, seen[0]), expected[0])
    for obs in seen[:14]:
        original.act(obs)
    twins = copies(original)
    for each in (*twins, original, *copies(twins[1])):
        for obs, wanted in zip(seen[14:], expected[14:], strict=True):
            assert np.array_equal(answer(each, obs), wanted)


def test_the_solvers_history_is_bounded_and_a_copy_then_agrees_closely(world, monkeypatch):
    monkeypatch.setattr(sqp, "_HISTORY_BYTES", 50_000)
    env = world(SCENE, perceive="continuous")
    original = make_controller("cvar", env)
    size = len(pickle.dumps(original))
    seen, _ = recorded(env, original, 20)
    assert len(pickle.dumps(original)) < size + 150_000
    twin = copy.deepcopy(original)
    assert answer(twin, seen[-1]) == pytest.approx(answer(original, seen[-1]), abs=1e-4)
