"""The safety metrics of an episode, for any policy."""

import cmath
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Task
from dro_edl_controllers.cost import Q, R
from dro_edl_gym.env.spaces import require_keys
from dro_edl_gym.evaluation.metrics.coverage import FORECAST, Coverage
from dro_edl_gym.evaluation.metrics.impact import Impact, impact
from dro_edl_gym.evaluation.metrics.motion import Motion
from dro_edl_gym.evaluation.metrics.perceived import Perceived
from dro_edl_gym.world.geometry import gap, radius
from dro_edl_gym.world.scene import Footprint, Scene
from dro_edl_gym.wrappers import stack
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

_KEYS_READ = {"ego", "reference", "last_action", "obstacles", "obstacle_mask"}
_REMEDY = "Put the metrics inside that wrapper, as in Wrapper(SafetyMetrics(env))."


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
    none did. Estimates are judged relative to the ego, so a drifting pose does not count.
    """
    forecast_coverage: float = math.nan
    """The same for the centre 2 s later, and the belief carried on at constant velocity."""
    margin: float = math.nan
    """The median of ‖h‖ over the estimates of those obstacles [m]."""
    missed: float = math.nan
    """How often such an obstacle had no row of the observation, from 0 to 1."""
    false_rows: float = math.nan
    """The mean number of rows in a step, within the same range, that stood for no obstacle."""
    pace: float = math.nan
    """The mean speed over the cruising speed."""
    impact_speed: float = math.nan
    """The speed of the ego relative to what it hit, at first contact [m/s]; NaN with no collision.
    """
    at_fault: float = math.nan
    """1 after a collision that is the ego's fault by nuPlan's rule, else 0; NaN if not measured."""


class SafetyMetrics(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `info["metrics"]`, the fields of `Metrics` as a dict, to an episode's last step.

    It measures the environment's own observations and actions, whatever wrappers make of them. Put
    it inside any wrapper that changes the observation's form or skips steps, and outside any that
    ends episodes.

    Args:
        env: A DroEdl environment.

    Raises:
        InputError: The observation lacks a key that the metrics need, or steps are skipped.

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
        stack.require_single(env, "SafetyMetrics")
        gym.Wrapper.__init__(self, env)
        require_keys(env.observation_space, _KEYS_READ, "SafetyMetrics")
        if fault := stack.changed_keys(env, _KEYS_READ) or stack.skipped_steps(env):
            raise InputError(f"SafetyMetrics: {fault}. {_REMEDY}")
        self._task: Task = env.get_wrapper_attr("task")
        self._accumulator: _Accumulator | None = None
        self._ended = False

    @property
    def safety_metrics(self) -> Metrics:
        """The metrics of this episode so far."""
        return self._accumulator.metrics() if self._accumulator else Metrics()

    @property
    def perceived(self) -> Perceived:
        """The last observation's estimates, in the frame of the ground truth. Not for controllers.

        Raises:
            gymnasium.error.ResetNeeded: There is no episode yet.
        """
        if self._accumulator is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")
        return self._accumulator.perceived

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
        self._start(obs)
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
        expected = self._accumulator.clock + 1
        steps, own, outcome = stack.latest(self.env) or (expected, obs, info.get("outcome"))
        if steps == 0 and self._ended:  # As Autoreset does, on the step after the last.
            self._start(obs)
            return obs, reward, terminated, truncated, info
        if steps != expected:
            raise InputError(
                f"SafetyMetrics: a wrapper inside it went from step {expected - 1} to step {steps} "
                f"for one action. {_REMEDY}"
            )
        self._accumulator.step(own, self._poses(), outcome == "collision")
        self._ended = terminated or truncated
        if self._ended:
            info = {**info, "metrics": asdict(self.safety_metrics)}
        return obs, reward, terminated, truncated, info

    def _start(self, obs: Any) -> None:
        steps, own, _ = stack.latest(self.env) or (0, obs, None)
        scene = self.env.get_wrapper_attr("scene")
        self._accumulator = _Accumulator(self._task, scene, own, self._poses(), steps)
        self._ended = False

    def _poses(self) -> list[Footprint]:
        return [Footprint(*row) for row in self.env.get_wrapper_attr("ground_truth")().tolist()]


@contextmanager
def measured(env: gym.Env[Any, Any]) -> Iterator[gym.Env[Any, Any]]:
    """`env` with `SafetyMetrics`. If it has none, they are innermost until the context ends."""
    wrappers = list(stack.layers(env))
    if env.has_wrapper_attr("safety_metrics"):
        yield env
    elif not wrappers:
        yield SafetyMetrics(env)
    else:
        bare = wrappers[-1].env
        wrappers[-1].env = SafetyMetrics(bare)
        try:
            yield env
        finally:
            wrappers[-1].env = bare


class _Accumulator:
    """One episode's sums and minima. `poses` are the true ones, the ego first."""

    def __init__(
        self, task: Task, scene: Scene, obs: Any, poses: list[Footprint], clock: int = 0
    ) -> None:
        self.clock = clock
        """The environment's count of steps, of which a wrapper's reset may have taken some."""
        self._task, self._route, self._actors = task, scene.route, scene.actors
        self._cruising_speed = float(obs["reference"][0, 3])
        self._impact: Impact | None = None
        self._motion, self._coverage = Motion(task.dt, poses), Coverage()
        self._steps, self._cost, self._violated = 0, 0.0, False
        self._min_distance = self._min_gap = math.inf
        self._along = self._furthest = self._driven = 0.0
        self._measure(obs, poses)

    def step(self, obs: Any, poses: list[Footprint], collided: bool) -> None:
        # c(x(t), u(t)) pairs an input with the state in which it was chosen.
        self._cost += self._state_cost + sum(
            weight * (new - old) ** 2
            for weight, new, old in zip(R, self._applied_input(obs), self._input, strict=True)
        )
        self._steps += 1
        self.clock += 1
        self._motion.step(poses)
        self._driven += math.dist(self._poses[0][:2], poses[0][:2])
        if collided:  # Footprints may touch between two steps and be apart again by the second.
            self._violated, self._min_gap, self._motion.min_ttc = True, 0.0, 0.0
            speeds = self._speed, float(obs["ego"][3])
            self._impact = self._impact or impact(
                self._poses, poses, speeds, self._task, self._route, self._along
            )
        self._measure(obs, poses)

    def metrics(self) -> Metrics:
        at_cruising_speed = self._steps * self._task.dt * self._cruising_speed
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
            forecast_coverage=self._coverage.forecast_share,
            margin=self._coverage.margin,
            missed=self._coverage.missed,
            false_rows=self._coverage.false_rows,
            pace=self._driven / at_cruising_speed if at_cruising_speed else math.nan,
            impact_speed=self._impact.speed if self._impact else math.nan,
            at_fault=float(bool(self._impact and self._impact.at_fault)),
        )

    def _measure(self, obs: Any, poses: list[Footprint]) -> None:
        ego, *actors = poses
        for actor in actors:
            between_circles = math.dist(ego[:2], actor[:2]) - radius(ego) - radius(actor)
            self._violated = self._violated or between_circles < 0
            # Footprints are never closer than their circles.
            if between_circles < self._min_gap and not actor.away:
                self._min_gap = min(self._min_gap, gap(ego, actor))
        seen = self.perceived = Perceived.of(obs, ego)
        for centre in seen.rows[:, :2].tolist():
            self._min_distance = min(self._min_distance, math.dist(ego[:2], centre))
        forecast = (seen.motion, self._travel) if len(actors) == len(self._actors) else None
        self._coverage.add(ego, actors, seen.rows, forecast)
        self._along, _ = self._route.locate(ego.x, ego.y, near=self._along)
        self._furthest = max(self._furthest, self._along)
        self._poses: list[Footprint] = poses
        self._speed: float = float(obs["ego"][3])
        state, nearest = obs["ego"], obs["reference"][0]
        if seen.drifts:  # The cost is that of where the ego truly is.
            state = np.array([*ego[:3], self._speed])
            nearest = np.r_[self._route.place(max(self._along, 0.0)), self._cruising_speed]
        self._state_cost: float = _state_cost(state, nearest)
        self._input: tuple[float, float] = self._applied_input(obs)

    def _travel(self, index: int) -> complex:
        """How far an actor is about to move. None reacts to the ego, so the scene tells."""
        actor, time = self._actors[index], self.clock * self._task.dt
        if path := actor.trajectory:
            end = time + FORECAST
            if not actor.at(end).footprint.away:
                return path.position(end) - path.position(time)
            actor = actor.at(time)  # Its recording ends before then.
        return cmath.rect(FORECAST * actor.speed, actor.footprint.heading)

    def _applied_input(self, obs: Any) -> tuple[float, float]:
        """u [m/s², rad], after clipping."""
        acceleration, steering = obs["last_action"].tolist()
        return acceleration * self._task.max_acceleration, steering * self._task.max_steering


def _state_cost(state: FloatArray, nearest: FloatArray) -> float:
    """‖x − p‖²_Q, with p the reference point nearest the ego."""
    error = (state.astype(float) - nearest).tolist()
    error[2] = math.remainder(error[2], math.tau)
    return float(sum(weight * value**2 for weight, value in zip(Q, error, strict=True)))
