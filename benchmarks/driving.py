"""What the controller benchmarks record of an episode."""

import functools
import time
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dro_edl_controllers import BUILT_IN, Diagnostics, Task
from dro_edl_controllers.mpc.controller import Mpc
from dro_edl_gym import Observation, SafetyMetrics


class Step(NamedTuple):
    obs: Mapping[str, Any]
    diagnostics: Diagnostics
    seconds: float
    info: dict[str, Any]
    """After the step."""


def oracle_env(scenario: str | PathLike[str], **keywords: Any) -> gym.Env[Any, Any]:
    return gym.make(
        "DroEdl-Confident-v0", scenario=scenario, perception="oracle", sensors=False, **keywords
    )


@functools.cache
def dro_edl_mpc(**options: Any) -> Mpc:
    return BUILT_IN["dro-edl-mpc"](Task(), **options)


def steps(env: gym.Env[Any, Any], controller: Mpc, seed: int = 0) -> Iterator[Step]:
    env = SafetyMetrics(env)
    obs, info = env.reset(seed=seed)
    controller.reset()
    while "outcome" not in info:
        began = time.perf_counter()
        action = controller.act(obs)
        seconds = time.perf_counter() - began
        following, _, _, _, info = env.step(action)
        assert controller.diagnostics is not None
        yield Step(obs, controller.diagnostics, seconds, info)
        obs = following


def intrusion(episode: list[Step], controller: Mpc) -> float:
    """How deep the car really went into a keep-out [m]; negative if it kept clear."""
    ego = np.array([step.obs["ego"] for step in episode], float)
    deepest = -np.inf
    for estimate in Observation(episode[0].obs).obstacles.values():
        keepout = controller.rule.keepout(estimate, controller.options.keepout, controller.task)
        places = ego[:, :1] + 1j * ego[:, 1:2] + keepout.cover * np.exp(1j * ego[:, 2:3])
        deepest = max(deepest, -keepout.clearance(places, np.zeros((1, 3)))[0].min())
    return float(deepest)
