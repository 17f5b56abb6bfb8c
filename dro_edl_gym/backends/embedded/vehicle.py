"""The ego's motion: a dynamic single-track model with saturating tyres and lagging actuators."""

import math
from typing import TypeAlias

from dro_edl_controllers.interface import Task

# A mid-size saloon on dry asphalt, with its centre of mass at the footprint's centre.
MASS = 1500.0  # [kg]
YAW_INERTIA = 2700.0  # [kg m²]
FRONT_STIFFNESS = 80_000.0  # [N/rad] for the axle; softer than the rear, so the car understeers
REAR_STIFFNESS = 100_000.0
FRONT_GRIP = 0.9 * 9.81 * MASS / 2  # [N]; the front lets go first, so the car does not spin
REAR_GRIP = 1.1 * 9.81 * MASS / 2
STEERING_LAG = 0.1  # [s]
DRIVE_LAG = 0.15  # [s]
TOP_SPEED = 50.0  # [m/s]

_LONGEST_SUBSTEP = 0.02  # [s]

Pose: TypeAlias = tuple[float, float, float]
"""x, y and heading in the world frame."""


class Vehicle:
    """The ego, at the centre of its footprint.

    An axle's side force is Cα / √(1 + (Cα / grip)²) at slip α = sliding speed / rolling speed.
    That makes the tyre a damper which grows infinitely stiff towards standstill, so the forces are
    solved for implicitly. At rest they become the rolling constraints of the kinematic bicycle,
    with no switch between two models.
    """

    def __init__(self, task: Task, pose: Pose, speed: float) -> None:
        self.pose = pose
        self.steering = 0.0
        self._forward = min(speed, TOP_SPEED)
        self._leftward = 0.0
        self._yaw_rate = 0.0
        self._drive = 0.0
        self._substeps = math.ceil(task.dt / _LONGEST_SUBSTEP - 1e-9)
        self._dt = task.dt / self._substeps
        self._arm = task.wheelbase / 2
        self._steering_stride = task.max_steering_rate * self._dt
        self._steering_gain = -math.expm1(-self._dt / STEERING_LAG)
        self._drive_gain = -math.expm1(-self._dt / DRIVE_LAG)

    @property
    def speed(self) -> float:
        """Over the ground [m/s]."""
        return math.hypot(self._forward, self._leftward)

    def drive(self, acceleration: float, steering: float) -> list[Pose]:
        """Hold a command [m/s², rad] for one time step.

        Returns the poses passed, evenly spaced in time, with the first and the last.
        """
        dt, arm, stride = self._dt, self._arm, self._steering_stride
        forward, leftward, yaw_rate = self._forward, self._leftward, self._yaw_rate
        wheels, drive = self.steering, self._drive
        x, y, heading = self.pose
        path = [self.pose]
        # The sliding speed that a unit of sideways impulse at an axle causes there.
        by_shifting, by_turning = 1 / MASS, arm * arm / YAW_INERTIA

        for _ in range(self._substeps):
            turn = (steering - wheels) * self._steering_gain
            wheels += stride if turn > stride else -stride if turn < -stride else turn
            shortfall = (acceleration - drive) * self._drive_gain
            drive += shortfall
            push = acceleration * dt - shortfall * DRIVE_LAG  # the lagging drive's exact integral
            was_forward, was_leftward, was_yaw_rate = forward, leftward, yaw_rate

            # How much each tyre gives: sliding speed per unit of impulse, at its present slip.
            cos, sin = math.cos(wheels), math.sin(wheels)
            sideways = leftward + arm * yaw_rate
            rolling, sliding = forward * cos + sideways * sin, sideways * cos - forward * sin
            front_give = math.hypot(rolling / FRONT_STIFFNESS, sliding / FRONT_GRIP) / dt
            sliding = leftward - arm * yaw_rate
            rear_give = math.hypot(forward / REAR_STIFFNESS, sliding / REAR_GRIP) / dt

            # The body turns under its velocity, then the drive and the tyres act on it.
            swing_cos, swing_sin = math.cos(yaw_rate * dt), math.sin(yaw_rate * dt)
            forward, leftward = (
                forward * swing_cos + leftward * swing_sin + push,
                leftward * swing_cos - forward * swing_sin,
            )
            front_slide = (leftward + arm * yaw_rate) * cos - forward * sin
            rear_slide = leftward - arm * yaw_rate
            at_front = by_shifting + by_turning * cos * cos + front_give
            at_rear = by_shifting + by_turning + rear_give
            between = (by_shifting - by_turning) * cos
            determinant = at_front * at_rear - between * between
            front = (between * rear_slide - at_rear * front_slide) / determinant
            rear = (between * front_slide - at_front * rear_slide) / determinant
            forward -= front * sin / MASS
            leftward += (front * cos + rear) / MASS
            yaw_rate += (front * cos - rear) * arm / YAW_INERTIA

            if forward <= 0.0:
                forward = leftward = yaw_rate = 0.0
            elif (excess := math.hypot(forward, leftward) / TOP_SPEED) > 1.0:
                forward, leftward = forward / excess, leftward / excess

            swing = (was_yaw_rate + yaw_rate) * dt / 2
            ahead, left = (was_forward + forward) * dt / 2, (was_leftward + leftward) * dt / 2
            cos, sin = math.cos(heading + swing / 2), math.sin(heading + swing / 2)
            x += ahead * cos - left * sin
            y += ahead * sin + left * cos
            heading += swing
            path.append((x, y, heading))

        self._forward, self._leftward, self._yaw_rate = forward, leftward, yaw_rate
        self.steering, self._drive = wheels, drive
        self.pose = (x, y, math.remainder(heading, math.tau))
        return path
