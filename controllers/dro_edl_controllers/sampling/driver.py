"""From an observation to an action, by whichever rollout a planner chooses."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dro_edl_controllers.interface import Diagnostics, Status, Task
from dro_edl_controllers.mpc.inputs import UnusableObservationError, checked_estimate, obstacle_rows
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.sampling.dynamics import compile_now
from dro_edl_controllers.sampling.forecast import Forecast, Gaps
from dro_edl_controllers.sampling.options import SamplingOptions
from dro_edl_controllers.sampling.rollout import FrenetModel, Rollouts, rollout_times, wheel_angle
from dro_edl_perception.arrays import FloatArray

_TOLERANCE = 1e-3  # [m]


class Choice(NamedTuple):
    rollouts: Rollouts
    gaps: Gaps
    best: int
    keepouts: tuple[FloatArray, ...]


class RolloutDriver:
    """Applies the chosen rollout's first command. Without one, it brakes along the last."""

    def __init__(self, task: Task, options: SamplingOptions) -> None:
        self._task, self._options, self._knots = task, options, rollout_times(options)
        self._times = np.arange(0, self._knots[-1] + 1e-9, task.dt)
        compile_now(task, options)
        self.reset()

    def reset(self) -> None:
        self._path = np.zeros((5, 1))  # arc length, x, y, heading and curvature of the last choice
        self._travel, self._speed = 0.0, 0.0  # where on it the ego is expected next
        self._keepouts: tuple[FloatArray, ...] = ()

    def __call__(
        self, obs: Mapping[str, Any], choose: Callable[[FrenetModel, Forecast], Choice]
    ) -> tuple[FloatArray, Diagnostics]:
        task, options, view = self._task, self._options, Observation(obs)
        try:
            model = FrenetModel(view, task, options)
            estimates = [checked_estimate(*each) for each in obstacle_rows(obs).items()]
        except UnusableObservationError as error:
            return self._brake(str(error))
        rollouts, gaps, index, self._keepouts = choose(
            model, Forecast(estimates, model, task, options)
        )
        place, speed = rollouts.place[:, index], rollouts.speed[:, index]
        heading = np.unwrap(np.angle(rollouts.direction[:, index]))
        arc = np.abs(np.diff(place, prepend=place[0])).cumsum()
        self._path = np.array([arc, place.real, place.imag, heading, rollouts.curvature[:, index]])
        plan = np.column_stack(
            [np.interp(self._times, self._knots, each) for each in (*self._path[1:4], speed)]
        )
        self._travel, self._speed = speed[0] * task.dt, plan[1, 3]
        nearest = gaps.least[..., index].min(initial=np.inf) - options.margin
        violation = max(-float(min(nearest, rollouts.edge_clearance[:, index].min())), 0.0)
        status = Status.SOLVED if violation <= _TOLERANCE else Status.RELAXED
        action = self._action(rollouts.acceleration[0, index], rollouts.steering[0, index])
        return action, Diagnostics(status, violation, plan, self._keepouts)

    def _brake(self, reason: str) -> tuple[FloatArray, Diagnostics]:
        task = self._task
        speed = np.maximum(self._speed - task.max_acceleration * self._times, 0)
        travel = self._travel + (self._speed**2 - speed**2) / (2 * task.max_acceleration)
        *pose, curvature = (np.interp(travel, self._path[0], each) for each in self._path[1:])
        self._travel, self._speed = travel[1], speed[1]
        plan = np.column_stack([*pose, speed])
        action = self._action(-task.max_acceleration, wheel_angle(curvature, speed, task)[1])
        return action, Diagnostics(Status.FALLBACK, 0.0, plan, self._keepouts, reason=reason)

    def _action(self, acceleration: float, steering: float) -> FloatArray:
        fractions = acceleration / self._task.max_acceleration, steering / self._task.max_steering
        return np.array(fractions, np.float32).clip(-1, 1)
