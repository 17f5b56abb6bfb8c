import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit

from dro_edl_controllers import Diagnostics, InapplicableError, Status
from dro_edl_gym.evaluation import episode as episode_module
from dro_edl_gym.evaluation import run_episode


class Reporting:
    """Reports `statuses` in turn, and is inapplicable once they run out."""

    def __init__(self, *statuses):
        self.statuses = statuses

    def reset(self):
        self.left = list(self.statuses)

    def act(self, obs):
        if not self.left:
            raise InapplicableError("alpha is 1.5")
        self.diagnostics = Diagnostics(self.left.pop(), 0.0, np.zeros((0, 4)), ())
        return 0.0, 0.0


def coasting(**attributes):
    return SimpleNamespace(act=lambda obs: (0.0, 0.0), **attributes)


def test_steps_are_counted_by_status(make_env):
    controller = Reporting(*[Status.SOLVED] * 5, *[Status.FALLBACK] * 3, *[Status.RELAXED] * 2)
    episode = run_episode(make_env("time_limit = 1.0"), controller, seed=4)
    assert (episode.seed, episode.outcome, episode.steps) == (4, "timeout", 10)
    assert (episode.fallback_steps, episode.relaxed_steps) == (3, 2)


@pytest.mark.parametrize("steps", [0, 2])
def test_an_inapplicable_controller_ends_the_episode(make_env, steps):
    episode = run_episode(make_env(""), Reporting(*[Status.SOLVED] * steps))
    assert (episode.outcome, episode.message) == ("inapplicable", "alpha is 1.5")
    assert episode.steps == steps
    assert math.isnan(episode.act_ms_median) == (steps == 0)


def test_act_is_timed_in_milliseconds(make_env, monkeypatch):
    clock = itertools.accumulate([0, 0.001, 9, 0.002, 9, 0.102])
    monkeypatch.setattr(episode_module, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    episode = run_episode(make_env("time_limit = 0.3"), coasting())
    assert (episode.act_ms_median, episode.act_ms_p99) == pytest.approx((2.0, 100.0))


def test_a_shields_interventions_are_counted(make_env):
    changed = iter([False, True, True, False, True])

    def act(obs):
        controller.diagnostics = Diagnostics(
            Status.SOLVED, 0.0, np.zeros((0, 4)), (), intervened=next(changed)
        )
        return 0.0, 0.0

    controller = SimpleNamespace(act=act)
    assert run_episode(make_env("time_limit = 0.5"), controller).interventions == 3


def test_an_outer_time_limit_is_a_timeout(make_env):
    episode = run_episode(TimeLimit(make_env(""), 3), coasting())
    assert (episode.outcome, episode.steps) == ("timeout", 3)


def test_diagnostics_of_another_kind_are_ignored(make_env):
    episode = run_episode(make_env("time_limit = 0.2"), coasting(diagnostics={"mine": 1}))
    assert (episode.outcome, episode.fallback_steps) == ("timeout", 0)


def test_the_callback_sees_every_state(make_env):
    seen = []
    env = make_env("time_limit = 0.3")
    run_episode(env, coasting(), watch=lambda obs, _: seen.append(obs["ego"][0]))
    assert seen == pytest.approx([0.0, 0.5, 1.0, 1.5], abs=1e-3)
