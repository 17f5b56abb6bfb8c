"""The safety metrics of an episode, for any policy."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Task
from dro_edl_controllers.cost import Q, R
from dro_edl_gym.footprints import gap, radius
from dro_edl_gym.scene import Footprint
from dro_edl_perception import InputError

_KEYS_READ = {"ego", "reference", "last_action", "obstacles", "obstacle_mask"}


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """Taken at the start and after every step. A distance is infinite with nothing to measure."""

    circle_violation: int = 0
    """1 if the paper's loss ℓ at a true obstacle was ever positive, else 0."""
    tracking_cost: float = 0.0
    """The paper's stage cost, summed over the steps."""
    min_distance: float = math.inf
    """From the ego's centre to the nearest estimated centre [m]."""
    min_gap: float = math.inf
    """Between the true footprints [m]; 0 in a collision."""
    steps: int = 0


class SafetyMetrics(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `info["metrics"]`, the fields of `Metrics` as a dict, to an episode's last step.

    It reads the observation, so put it inside any wrapper that changes that, and outside any that
    ends episodes. `safety_metrics` holds the values so far.

    >>> env = SafetyMetrics(gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False))
    >>> obs, info = env.reset(seed=0)
    >>> while "metrics" not in info:
    ...     obs, reward, terminated, truncated, info = env.step(np.zeros(2, np.float32))
    >>> info["outcome"], info["metrics"]["min_gap"]
    ('collision', 0.0)
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        space = env.observation_space
        if not isinstance(space, gym.spaces.Dict) or not set(space.spaces) >= _KEYS_READ:
            raise InputError(
                f"SafetyMetrics reads {', '.join(sorted(_KEYS_READ))} from the observation. "
                "Wrap a DroEdl environment in it before any wrapper that changes the observation."
            )
        self._task: Task = env.get_wrapper_attr("task")
        self._ground_truth = env.get_wrapper_attr("ground_truth")
        self.safety_metrics = Metrics()
        self._state_cost = 0.0
        self._input = (0.0, 0.0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.safety_metrics = self._with_distances(Metrics(), obs, collided=False)
        self._state_cost, self._input = _state_cost(obs), self._applied_input(obs)
        return obs, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        applied, before = self._applied_input(obs), self.safety_metrics
        # c(x(t), u(t)) pairs an input with the state in which it was chosen.
        cost = self._state_cost + sum(
            weight * (new - old) ** 2
            for weight, new, old in zip(R, applied, self._input, strict=True)
        )
        summed = replace(before, tracking_cost=before.tracking_cost + cost, steps=before.steps + 1)
        self.safety_metrics = self._with_distances(summed, obs, info.get("outcome") == "collision")
        self._state_cost, self._input = _state_cost(obs), applied
        if terminated or truncated:
            info = {**info, "metrics": asdict(self.safety_metrics)}
        return obs, reward, terminated, truncated, info

    def _applied_input(self, obs: Any) -> tuple[float, float]:
        """u [m/s², rad], after clipping."""
        acceleration, steering = obs["last_action"].tolist()
        return acceleration * self._task.max_acceleration, steering * self._task.max_steering

    def _with_distances(self, metrics: Metrics, obs: Any, collided: bool) -> Metrics:
        ego, *actors = (Footprint(*row) for row in self._ground_truth().tolist())
        # Footprints may touch between two steps and be apart again by the second.
        violated = collided or bool(metrics.circle_violation)
        min_gap = 0.0 if collided else metrics.min_gap
        for actor in actors:
            between_circles = math.dist(ego[:2], actor[:2]) - radius(ego) - radius(actor)
            violated = violated or between_circles < 0
            if between_circles < min_gap:  # The footprints are never closer than their circles.
                min_gap = min(min_gap, gap(ego, actor))
        centres = obs["obstacles"][np.flatnonzero(obs["obstacle_mask"]), :2].tolist()
        distance = min((math.dist(ego[:2], centre) for centre in centres), default=math.inf)
        return replace(
            metrics,
            circle_violation=int(violated),
            min_distance=min(metrics.min_distance, distance),
            min_gap=min_gap,
        )


def _state_cost(obs: Any) -> float:
    """‖x − p‖²_Q, with p the reference point nearest the ego."""
    error = (obs["ego"].astype(float) - obs["reference"][0]).tolist()
    error[2] = math.remainder(error[2], math.tau)
    return float(sum(weight * value**2 for weight, value in zip(Q, error, strict=True)))
