"""The paper's objective: track the reference trajectory, smoothly."""

import casadi as ca

from dro_edl_controllers.cost import Q, R
from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import SPEED, STEERING_CHANGE, Trajectory
from dro_edl_perception.arrays import FloatArray

# The paper's R is for this speed [m/s]. Steering moves a car sideways as the speed squared, so
# above it the weight grows to keep the loop no faster; a faster one oscillates with the lag.
_PAPER_SPEED = 5.0
_ROAD_SPEED = 10.0  # [m/s] above which the car answers ever later, so the loop must slow down too
_PAPER_DT = 0.1  # [s]; at another, R is scaled so that an input's rate of change costs the same


class TrackingObjective:
    """A step's target is the reference trajectory's x, y, heading and speed."""

    def __init__(self, task: Task) -> None:
        self.smoothing, self._steering_weight = (each * (_PAPER_DT / task.dt) ** 2 for each in R)

    def costs(self, state: ca.SX, inputs: ca.SX, target: ca.SX) -> tuple[ca.SX, ca.SX]:
        speed_factor = ca.fmax(1, target[SPEED] / _PAPER_SPEED) ** 4
        speed_factor *= ca.fmax(1, target[SPEED] / _ROAD_SPEED) ** 3
        effort = self._steering_weight * speed_factor * inputs[STEERING_CHANGE] ** 2
        return ca.dot(ca.DM(Q), (state - target) ** 2), effort

    def error(self, plan: Trajectory, targets: FloatArray) -> float:
        """The squared distance from the reference trajectory, summed."""
        return float(((plan.states[:, :2] - targets[:, :2]) ** 2).sum())
