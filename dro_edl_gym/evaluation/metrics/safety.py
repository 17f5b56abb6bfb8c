"""The safety metrics of an episode, for any policy."""

import math
from dataclasses import asdict, dataclass
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Task
from dro_edl_controllers.cost import Q, R
from dro_edl_gym.env.spaces import require_keys
from dro_edl_gym.evaluation.metrics.coverage import Coverage
from dro_edl_gym.evaluation.metrics.motion import Motion
from dro_edl_gym.world.geometry import gap, radius
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint

_KEYS_READ = {"ego", "reference", "last_action", "obstacles", "obstacle_mask"}


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """An episode's safety metrics, taken at the start and after every step.

    With no obstacle to measure against, a distance or a time is infinite.
    """

    circle_violation: int = 0
    """1 if the paper's loss ℓ at a true obstacle was ever positive, else 0.

    That is, the circles around the two footprints overlapped, as they also do in a close pass.
    """
    tracking_cost: float = 0.0
    """The paper's stage cost ‖x − p‖²_Q + ‖Δu‖²_R, summed over the steps."""
    min_distance: float = math.inf
    """The least distance from the ego's centre to an estimated centre [m]."""
    min_gap: float = math.inf
    """The least distance between the ego's and an actor's true footprints [m]; 0 in a collision."""
    steps: int = 0
    """The number of steps driven."""
    min_ttc: float = math.inf
    """The least time to collision at constant velocities [s]; 0 in a collision."""
    jerk: float = 0.0
    """The root mean square of the ego's jerk, longitudinal and lateral together [m/s³]."""
    route_completion: float = 0.0
    """The furthest point reached, as a fraction of the route."""
    coverage: float = math.nan
    """How often an obstacle's true centre lay within the margin ±h of its estimate, from 0 to 1.

    h is taken at η = ε = 0.9. Obstacles count within 40 m, until they are behind the ego. NaN if
    none did.
    """


class SafetyMetrics(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `info["metrics"]`, the fields of `Metrics` as a dict, to an episode's last step.

    It reads the observation, so put it inside any wrapper that changes that, and outside any that
    ends episodes.

    Args:
        env: A DroEdl environment.

    Raises:
        InputError: The observation lacks a key that the metrics need.

    Examples:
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
        require_keys(env.observation_space, _KEYS_READ, "SafetyMetrics")
        self._task: Task = env.get_wrapper_attr("task")
        self._ground_truth = env.get_wrapper_attr("ground_truth")
        self._accumulator: _Accumulator | None = None

    @property
    def safety_metrics(self) -> Metrics:
        """The metrics of this episode so far."""
        return self._accumulator.metrics() if self._accumulator else Metrics()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment, and start measuring anew.

        Args:
            seed: Passed to the environment.
            options: Passed to the environment.

        Returns:
            The environment's observation and info.
        """
        obs, info = self.env.reset(seed=seed, options=options)
        route = self.env.get_wrapper_attr("scene").route
        self._accumulator = _Accumulator(self._task, route, obs, self._poses())
        return obs, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment, and update the metrics.

        Args:
            action: Passed to the environment.

        Returns:
            The environment's result. On the last step, the info gains `metrics`.
        """
        if self._accumulator is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._accumulator.step(obs, self._poses(), info.get("outcome") == "collision")
        if terminated or truncated:
            info = {**info, "metrics": asdict(self.safety_metrics)}
        return obs, reward, terminated, truncated, info

    def _poses(self) -> list[Footprint]:
        return [Footprint(*row) for row in self._ground_truth().tolist()]


class _Accumulator:
    """One episode's sums and minima. `poses` are the true ones, the ego first."""

    def __init__(self, task: Task, route: Route, obs: Any, poses: list[Footprint]) -> None:
        self._task, self._route = task, route
        self._motion, self._coverage = Motion(task.dt, poses), Coverage()
        self._steps, self._cost, self._violated = 0, 0.0, False
        self._min_distance = self._min_gap = math.inf
        self._along = self._furthest = 0.0
        self._measure(obs, poses)

    def step(self, obs: Any, poses: list[Footprint], collided: bool) -> None:
        # c(x(t), u(t)) pairs an input with the state in which it was chosen.
        self._cost += self._state_cost + sum(
            weight * (new - old) ** 2
            for weight, new, old in zip(R, self._applied_input(obs), self._input, strict=True)
        )
        self._steps += 1
        self._motion.step(poses)
        if collided:  # Footprints may touch between two steps and be apart again by the second.
            self._violated, self._min_gap, self._motion.min_ttc = True, 0.0, 0.0
        self._measure(obs, poses)

    def metrics(self) -> Metrics:
        return Metrics(
            circle_violation=int(self._violated),
            tracking_cost=self._cost,
            min_distance=self._min_distance,
            min_gap=self._min_gap,
            steps=self._steps,
            min_ttc=self._motion.min_ttc,
            jerk=self._motion.jerk,
            route_completion=min(self._furthest / self._route.length, 1.0),
            coverage=self._coverage.share,
        )

    def _measure(self, obs: Any, poses: list[Footprint]) -> None:
        ego, *actors = poses
        for actor in actors:
            between_circles = math.dist(ego[:2], actor[:2]) - radius(ego) - radius(actor)
            self._violated = self._violated or between_circles < 0
            if between_circles < self._min_gap:  # Footprints are never closer than their circles.
                self._min_gap = min(self._min_gap, gap(ego, actor))
        estimates = obs["obstacles"][np.flatnonzero(obs["obstacle_mask"])]
        for centre in estimates[:, :2].tolist():
            self._min_distance = min(self._min_distance, math.dist(ego[:2], centre))
        self._coverage.add(ego, actors, estimates)
        self._along, _ = self._route.locate(ego.x, ego.y, near=self._along)
        self._furthest = max(self._furthest, self._along)
        self._state_cost: float = _state_cost(obs)
        self._input: tuple[float, float] = self._applied_input(obs)

    def _applied_input(self, obs: Any) -> tuple[float, float]:
        """u [m/s², rad], after clipping."""
        acceleration, steering = obs["last_action"].tolist()
        return acceleration * self._task.max_acceleration, steering * self._task.max_steering


def _state_cost(obs: Any) -> float:
    """‖x − p‖²_Q, with p the reference point nearest the ego."""
    error = (obs["ego"].astype(float) - obs["reference"][0]).tolist()
    error[2] = math.remainder(error[2], math.tau)
    return float(sum(weight * value**2 for weight, value in zip(Q, error, strict=True)))
