"""Runs episodes one after another, and turns whatever goes wrong into a result."""

import random
import traceback
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Controller
from dro_edl_gym.evaluation.episode import Episode, run_episode
from dro_edl_gym.evaluation.metrics import SafetyMetrics
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.trace import Trace, Tracer
from dro_edl_gym.plugins import describe


class Job(NamedTuple):
    pair: Pair
    seed: int


@dataclass(frozen=True)
class Result:
    pair: Pair
    episode: Episode
    trace: Trace | None = None
    traceback: str = ""

    @classmethod
    def failed(cls, job: Job, message: str, traceback: str = "") -> Self:
        return cls(
            job.pair, Episode(seed=job.seed, outcome="error", message=message), None, traceback
        )


class Worker:
    """Keeps the last pair's environment and controller, since jobs come pair by pair.

    A result depends on its job alone, never on those that this worker ran before.
    """

    def __init__(self) -> None:
        self._pair: Pair | None = None
        self._env: SafetyMetrics | None = None
        self._controller: Controller | None = None

    def run(self, job: Job) -> Result:
        try:
            env, controller = self._prepare(job)
            tracer = Tracer(env)
            episode = run_episode(env, controller, job.seed, watch=tracer)
            return Result(job.pair, episode, tracer.trace())
        except (Exception, SystemExit) as error:
            self._pair = None  # Either may be left in any state, so both are built anew.
            return Result.failed(job, describe(error), traceback.format_exc())

    def close(self) -> None:
        env, self._pair, self._env, self._controller = self._env, None, None, None
        if env is not None:
            env.close()

    def _prepare(self, job: Job) -> tuple[SafetyMetrics, Controller]:
        if self._env is None or job.pair != self._pair:
            self.close()
            self._pair, self._env = job.pair, job.pair.make_env()
        self._controller = ready_controller(job, self._env, self._controller)
        return self._env, self._controller


def ready_controller(
    job: Job, env: gym.Env[Any, Any], used: Controller | None = None
) -> Controller:
    """A controller for `job` that carries nothing over from earlier episodes.

    `used` serves again if it has `reset`. The global random generators are seeded too.
    """
    if used is None or not hasattr(used, "reset"):
        # Which job finds it unbuilt depends on the number of workers, so its seed must not show.
        _seed_global_generators(0)
        used = job.pair.make_controller(env)
    _seed_global_generators(job.seed)
    return used


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
