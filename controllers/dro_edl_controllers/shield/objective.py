"""The shield's objective: a first step as near as may be to the one asked for."""

import casadi as ca
import numpy as np

from dro_edl_controllers.mpc.problem import Trajectory
from dro_edl_perception.arrays import FloatArray

_TIE_BREAK = 1e-4  # Any later steps will do, but the solver needs one answer.


class LeastChange:
    """A step's target is the two inputs, and the weight on the distance from them, as actions."""

    smoothing = 0.0

    def __init__(self, scale: FloatArray) -> None:
        self._scale = scale

    def costs(self, state: ca.SX, inputs: ca.SX, target: ca.SX) -> tuple[ca.SX, ca.SX]:
        return ca.SX(0), target[2] * ca.sumsqr((inputs[:2] - target[:2]) / self._scale)

    def error(self, plan: Trajectory, targets: FloatArray) -> float:
        return float((((plan.inputs[0, :2] - targets[0, :2]) / self._scale) ** 2).sum())


def targets_for(first: FloatArray, guess: Trajectory) -> FloatArray:
    targets = np.zeros((len(guess.states), 4))
    targets[:-1, :2], targets[:, 2] = guess.inputs[:, :2], _TIE_BREAK
    targets[0, :3] = *first, 1.0
    return targets
