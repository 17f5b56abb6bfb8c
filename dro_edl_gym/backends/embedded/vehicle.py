"""The ego's motion: a dynamic single-track model with saturating tyres and lagging actuators."""

import math
from typing import TypeAlias

from dro_edl_controllers.interface import Task

# A mid-size saloon on dry asphalt, with its centre of mass at the footprint's centre.
MASS = 1500.0  # [kg]
YAW_INERTIA = 2700.0  # [kg m²] at the default wheelbase, and in proportion to its square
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

    An axle's lateral force is Cα / √(1 + (Cα / grip)²) at slip α = sliding speed / rolling speed.
    That makes the tyre a damper which grows infinitely stiff towards standstill, so the forces are
    integrated implicitly. At rest they become the no-slip constraints of the kinematic single-track
    model, with no switch between two models.
    """

    def __init__(self, task: Task, pose: Pose, speed: float) -> None:
        self.pose = pose
        self.steering = 0.0
        self._forward = min(speed, TOP_SPEED)
        self._lateral = 0.0
        self._yaw_rate = 0.0
        self._drive = 0.0
        self._substeps = math.ceil(task.dt / _LONGEST_SUBSTEP - 1e-9)
        self._dt = task.dt / self._substeps
        self._arm = task.wheelbase / 2
        self._inertia = YAW_INERTIA * (task.wheelbase / Task.wheelbase) ** 2
        self._max_turn = task.max_steering_rate * self._dt
        self._steering_gain = -math.expm1(-self._dt / STEERING_LAG)
        self._drive_gain = -math.expm1(-self._dt / DRIVE_LAG)

    @property
    def speed(self) -> float:
        """Over the ground [m/s]."""
        return math.hypot(self._forward, self._lateral)

    def drive(self, acceleration: float, steering: float) -> list[Pose]:
        """Hold a command [m/s², rad] for one time step.

        Returns the poses passed, evenly spaced in time, with the first and the last.
        """
        dt, arm, max_turn = self._dt, self._arm, self._max_turn
        forward, lateral, yaw_rate = self._forward, self._lateral, self._yaw_rate
        wheels, drive = self.steering, self._drive
        x, y, heading = self.pose
        path = [self.pose]
        # The sliding speed that a unit of lateral impulse at an axle causes there.
        by_translation, by_rotation = 1 / MASS, arm * arm / self._inertia

        for _ in range(self._substeps):
            turn = (steering - wheels) * self._steering_gain
            wheels += max_turn if turn > max_turn else -max_turn if turn < -max_turn else turn
            drive_change = (acceleration - drive) * self._drive_gain
            drive += drive_change
            speed_change = (
                acceleration * dt - drive_change * DRIVE_LAG
            )  # the lagging drive's exact integral
            was_forward, was_lateral, was_yaw_rate = forward, lateral, yaw_rate

            # Each tyre's compliance: sliding speed per unit of impulse, at its present slip.
            cos, sin = math.cos(wheels), math.sin(wheels)
            front_lateral = lateral + arm * yaw_rate
            rolling, sliding = (
                forward * cos + front_lateral * sin,
                front_lateral * cos - forward * sin,
            )
            front_compliance = math.hypot(rolling / FRONT_STIFFNESS, sliding / FRONT_GRIP) / dt
            sliding = lateral - arm * yaw_rate
            rear_compliance = math.hypot(forward / REAR_STIFFNESS, sliding / REAR_GRIP) / dt

            # Rotate the velocity into the new body frame, then apply the drive and the tyres.
            yaw_cos, yaw_sin = math.cos(yaw_rate * dt), math.sin(yaw_rate * dt)
            forward, lateral = (
                forward * yaw_cos + lateral * yaw_sin + speed_change,
                lateral * yaw_cos - forward * yaw_sin,
            )
            front_slide = (lateral + arm * yaw_rate) * cos - forward * sin
            rear_slide = lateral - arm * yaw_rate
            at_front = by_translation + by_rotation * cos * cos + front_compliance
            at_rear = by_translation + by_rotation + rear_compliance
            coupling = (by_translation - by_rotation) * cos
            determinant = at_front * at_rear - coupling * coupling
            front = (coupling * rear_slide - at_rear * front_slide) / determinant
            rear = (coupling * front_slide - at_front * rear_slide) / determinant
            forward -= front * sin / MASS
            lateral += (front * cos + rear) / MASS
            yaw_rate += (front * cos - rear) * arm / self._inertia

            if forward <= 0.0:
                forward = lateral = yaw_rate = 0.0
            elif (excess := math.hypot(forward, lateral) / TOP_SPEED) > 1.0:
                forward, lateral = forward / excess, lateral / excess

            yaw = (was_yaw_rate + yaw_rate) * dt / 2
            ahead, left = (was_forward + forward) * dt / 2, (was_lateral + lateral) * dt / 2
            cos, sin = math.cos(heading + yaw / 2), math.sin(heading + yaw / 2)
            x += ahead * cos - left * sin
            y += ahead * sin + left * cos
            heading += yaw
            path.append((x, y, heading))

        self._forward, self._lateral, self._yaw_rate = forward, lateral, yaw_rate
        self.steering, self._drive = wheels, drive
        self.pose = (x, y, math.remainder(heading, math.tau))
        return path
