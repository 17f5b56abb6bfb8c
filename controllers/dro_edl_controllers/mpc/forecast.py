"""The residual and the ego's spread along a plan."""

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import ACCELERATION, SPEED, STEERING, Trajectory
from dro_edl_controllers.vehicle.residual import ResidualModel
from dro_edl_controllers.vehicle.unscented import UnscentedTransform
from dro_edl_perception.arrays import FloatArray


class Forecast:
    """Feeds the Gaussian process each step driven, and evaluates it along the previous plan."""

    def __init__(self, task: Task, horizon: int) -> None:
        self._residual = ResidualModel(task)
        self._unscented = UnscentedTransform(task, horizon)
        # Any more could put the bounds on the speed out of the inputs' reach.
        self._most_gain = 0.8 * task.max_acceleration * task.dt
        self._last: tuple[FloatArray, float] | None = None

    def reset(self) -> None:
        self._residual.forget()
        self.skip()

    def skip(self) -> None:
        """This step's state is unknown, so the next one has nothing to be compared with."""
        self._last = None

    def observe(self, start: FloatArray, acceleration: float) -> None:
        """`acceleration` and the steering in `start` are the commands that led to `start`."""
        if self._last is not None:
            before, earlier = self._last
            commands = acceleration, start[STEERING]
            changes = acceleration - earlier, start[STEERING] - before[STEERING]
            situation = np.array([before[SPEED], *commands, *changes])
            self._residual.learn(before[:4], situation, start[:4])
        self._last = start, acceleration

    def along(self, plan: Trajectory, acceleration: float) -> tuple[FloatArray, FloatArray]:
        """Each step's residual, and the position's covariance after it as xx, xy, yy."""
        situations = np.empty((len(plan.inputs), 5))
        situations[:, 0] = plan.states[:-1, SPEED]
        situations[:, 1], situations[:, 2] = plan.inputs[:, ACCELERATION], plan.states[1:, STEERING]
        situations[0, 3:] = situations[0, 1:3] - (acceleration, plan.states[0, STEERING])
        situations[1:, 3:] = situations[1:, 1:3] - situations[:-1, 1:3]
        mean, variance = self._residual.predict(situations)
        mean[:, 3] = np.minimum(np.maximum(mean[:, 3], -self._most_gain), self._most_gain)
        return mean, self._unscented(plan.states[:-1, :4], situations[:, 1:3], mean, variance)
