"""The Gaussian process's residual, and the ego's covariance, along a plan."""

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import ACCELERATION, SPEED, STEERING, Trajectory
from dro_edl_controllers.vehicle.gp import GaussianProcess, gp_inputs, history
from dro_edl_controllers.vehicle.unscented import UnscentedTransform
from dro_edl_perception.arrays import FloatArray


class EgoUncertainty:
    """Feeds the Gaussian process each step driven, and evaluates it along the previous plan."""

    def __init__(self, task: Task, horizon: int) -> None:
        self._gp = GaussianProcess(task)
        self._unscented = UnscentedTransform(task, horizon)
        # Any more could put the bounds on the speed out of the inputs' reach.
        self._min_speed_residual = -0.6 * task.max_drive * task.dt
        self._max_speed_residual = 0.6 * task.max_acceleration * task.dt
        self._task, self._past = task, history(task) + 1
        self._commands = np.zeros((self._past + horizon, 2))
        self._before: FloatArray | None = None

    def reset(self) -> None:
        self._gp.reset()
        self.skip()

    def skip(self) -> None:
        """This step's state is unknown, so the next one has nothing to be compared with."""
        self._before = None

    def observe(self, start: FloatArray, acceleration: float) -> None:
        """`acceleration` and the steering in `start` are the commands that led to `start`."""
        past = self._commands[: self._past]
        if self._before is None:
            past[:] = acceleration, start[STEERING]
        else:
            past[:-1], past[-1] = past[1:], (acceleration, start[STEERING])
            (features,) = gp_inputs(self._before[SPEED : SPEED + 1], past, self._task)
            self._gp.learn(self._before[:4], features, start[:4])
        self._before = start

    def along(self, plan: Trajectory) -> tuple[FloatArray, FloatArray]:
        """Each step's residual, and the position's covariance after it as xx, xy, yy."""
        self._commands[self._past :, 0] = plan.inputs[:, ACCELERATION]
        self._commands[self._past :, 1] = plan.states[1:, STEERING]
        planned = gp_inputs(plan.states[:-1, SPEED], self._commands[1:], self._task)
        mean, variance = self._gp.predict(planned)
        mean[:, 3] = np.minimum(
            np.maximum(mean[:, 3], self._min_speed_residual), self._max_speed_residual
        )
        return mean, self._unscented(plan.states[:-1, :4], planned[:, 1:3], mean, variance)
