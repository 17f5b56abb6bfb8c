"""Runs episodes one after another, and turns whatever goes wrong into a result."""

import random
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Controller, Diagnostics
from dro_edl_gym.evaluation.episode import Episode, run_episode
from dro_edl_gym.evaluation.measuring.trace import Trace, Tracer
from dro_edl_gym.evaluation.metrics import SafetyMetrics
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.plugins import describe


@dataclass(frozen=True)
class Setup:
    """What a worker is told once. The pairs' files may be megabytes."""

    pairs: Sequence[Pair]
    episode_timeout: float
    """Wall-clock seconds."""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """For every environment: those of this worker's server."""


class Job(NamedTuple):
    pair: int
    """An index into the setup's pairs."""
    seed: int
    probe: bool = False
    """Only reset the environment, to see whether its server works."""


@dataclass(frozen=True)
class Result:
    job: Job
    episode: Episode
    trace: Trace | None = None
    traceback: str = ""

    @classmethod
    def failed(cls, job: Job, message: str, traceback: str = "") -> Self:
        return cls(job, Episode(seed=job.seed, outcome="error", message=message), None, traceback)


class StoppedError(Exception):
    """Nothing is left to run the remaining jobs on. The message gives the place and the cause."""


class Worker:
    """Keeps the last pair's environment and controller, since jobs come pair by pair.

    A result depends on its job alone, never on those that this worker ran before.
    """

    def __init__(self, setup: Setup) -> None:
        self.dismissed = False
        """Once another thread sets this, the episode under way ends at its next step."""
        self._setup = setup
        self._pair: int | None = None
        self._env: SafetyMetrics | None = None
        self._controller: Controller | None = None

    def run(self, job: Job, on_built: Callable[[], None] = lambda: None) -> Result:
        try:
            env = self._environment(job.pair)
            if job.probe:
                env.reset(seed=job.seed)
                return Result(job, Episode(seed=job.seed, outcome="success"))
            pair = self._setup.pairs[job.pair]
            self._controller = ready_controller(pair, job.seed, env, self._controller)
            on_built()
            return self._drive(job, env, self._controller)
        except BaseException as error:  # A worker ignores Ctrl-C, so all are the episode's own.
            self._pair = None  # Either may be left in any state, so both are built anew.
            return Result.failed(job, describe(error), traceback.format_exc())

    def close(self) -> None:
        env, self._pair, self._env, self._controller = self._env, None, None, None
        if env is not None:
            with suppress(Exception):  # Its server may be gone, which is not the next job's fault.
                env.close()

    def _environment(self, pair: int) -> SafetyMetrics:
        if self._env is None or pair != self._pair:
            self.close()
            self._pair, self._env = pair, self._setup.pairs[pair].make_env(**self._setup.keywords)
        return self._env

    def _drive(self, job: Job, env: SafetyMetrics, controller: Controller) -> Result:
        tracer = Tracer(env)

        def watch(obs: Mapping[str, Any], diagnostics: Diagnostics | None) -> None:
            if self.dismissed:
                raise KeyboardInterrupt
            tracer(obs, diagnostics)

        return Result(job, run_episode(env, controller, job.seed, watch=watch), tracer.trace())


def ready_controller(
    pair: Pair, seed: int, env: gym.Env[Any, Any], used: Controller | None = None
) -> Controller:
    """A controller for the episode `seed` that carries nothing over from earlier ones.

    `used` serves again if it has `reset`. The global random generators are seeded too.
    """
    if used is None:
        # Which job finds it unbuilt depends on the number of workers, so its seed must not show.
        _seed_global_generators(0)
        used = pair.make_controller(env)
    _seed_global_generators(seed)
    return used if hasattr(used, "reset") else pair.make_controller(env)


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
