"""The ego's motion: a dynamic single-track model with saturating tyres and lagging actuators."""

import math
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_gym.world.waypoints import wrapped
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import jitable, nonallocating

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

WHEELS, STATE_SIZE = 6, 8
"""The steering angle's place in a state, and a state's length."""

_LONGEST_SUBSTEP = 0.02  # [s]

Pose: TypeAlias = tuple[float, float, float]
"""x, y and heading in the world frame."""


class Chassis(NamedTuple):
    """What a task makes of the car, for one substep."""

    dt: float
    arm: float
    """From the centre to an axle [m]."""
    inertia: float
    max_turn: float
    steering_gain: float
    drive_gain: float

    @classmethod
    def of(cls, task: Task) -> Self:
        dt, inertia = task.dt / substeps(task), YAW_INERTIA * (task.wheelbase / Task.wheelbase) ** 2
        gains = -math.expm1(-dt / STEERING_LAG), -math.expm1(-dt / DRIVE_LAG)
        return cls(dt, task.wheelbase / 2, inertia, task.max_steering_rate * dt, *gains)


def substeps(task: Task) -> int:
    """Into which each time step is divided."""
    return math.ceil(task.dt / _LONGEST_SUBSTEP - 1e-9)


@jitable
def start_state(pose: Pose, speed: float) -> tuple[float, ...]:
    """x, y, heading, the speeds ahead and to the left, yaw rate, steering angle and drive."""
    x, y, heading = pose
    speed = float(min(speed, TOP_SPEED))
    return float(x), float(y), wrapped(heading), speed, 0.0, 0.0, 0.0, 0.0


class Vehicle:
    """The ego, at the centre of its footprint.

    An axle's lateral force is Cα / √(1 + (Cα / grip)²) at slip α = sliding speed / rolling speed.
    That makes the tyre a damper which grows infinitely stiff towards standstill, so the forces are
    integrated implicitly. At rest they become the no-slip constraints of the kinematic single-track
    model, with no switch between two models.
    """

    def __init__(self, task: Task, pose: Pose, speed: float) -> None:
        self.state: FloatArray = np.array(start_state(pose, speed), float)
        self._chassis, self._substeps = Chassis.of(task), substeps(task)

    @property
    def pose(self) -> Pose:
        x, y, heading = self.state[:3].tolist()
        return x, y, heading

    @property
    def speed(self) -> float:
        """Over the ground [m/s]."""
        return speed_of(self.state)

    @property
    def steering(self) -> float:
        """The wheels' present angle [rad]."""
        return float(self.state[WHEELS])

    def drive(self, acceleration: float, steering: float) -> FloatArray:
        """Hold a command [m/s², rad] for one time step.

        Returns the poses passed, evenly spaced in time, with the first and the last.
        """
        path = np.empty((self._substeps + 1, 3))
        integrate(self.state, self._chassis, float(acceleration), float(steering), path)
        return path


@jitable
def speed_of(state: FloatArray) -> float:
    """Over the ground [m/s]."""
    return _norm(state[3], state[4])


@jitable
def _norm(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@nonallocating
def integrate(
    state: FloatArray, chassis: Chassis, acceleration: float, steering: float, path: FloatArray
) -> None:
    """Advance `state` by a substep for each row of `path` but the first, and fill that."""
    dt, arm, inertia, max_turn, steering_gain, drive_gain = chassis
    x, y, heading, forward = state[0], state[1], state[2], state[3]
    lateral, yaw_rate, wheels, drive = state[4], state[5], state[WHEELS], state[7]
    path[0, 0], path[0, 1], path[0, 2] = x, y, heading
    # The sliding speed that a unit of lateral impulse at an axle causes there.
    by_translation, by_rotation = 1 / MASS, arm * arm / inertia

    for substep in range(1, len(path)):
        turn = (steering - wheels) * steering_gain
        wheels += max_turn if turn > max_turn else -max_turn if turn < -max_turn else turn
        drive_change = (acceleration - drive) * drive_gain
        drive += drive_change
        speed_change = acceleration * dt - drive_change * DRIVE_LAG  # its exact integral
        was_forward, was_lateral, was_yaw_rate = forward, lateral, yaw_rate

        # Each tyre's compliance: sliding speed per unit of impulse, at its present slip.
        cos, sin = math.cos(wheels), math.sin(wheels)
        front_lateral = lateral + arm * yaw_rate
        rolling, sliding = (
            forward * cos + front_lateral * sin,
            front_lateral * cos - forward * sin,
        )
        front_compliance = _norm(rolling / FRONT_STIFFNESS, sliding / FRONT_GRIP) / dt
        sliding = lateral - arm * yaw_rate
        rear_compliance = _norm(forward / REAR_STIFFNESS, sliding / REAR_GRIP) / dt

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
        yaw_rate += (front * cos - rear) * arm / inertia

        if forward <= 0.0:
            forward = lateral = yaw_rate = 0.0
        excess = max(_norm(forward, lateral) / TOP_SPEED, 1.0)
        forward, lateral = forward / excess, lateral / excess

        yaw = (was_yaw_rate + yaw_rate) * dt / 2
        ahead, left = (was_forward + forward) * dt / 2, (was_lateral + lateral) * dt / 2
        cos, sin = math.cos(heading + yaw / 2), math.sin(heading + yaw / 2)
        x += ahead * cos - left * sin
        y += ahead * sin + left * cos
        heading += yaw
        path[substep, 0], path[substep, 1], path[substep, 2] = x, y, heading

    state[0], state[1], state[2], state[3] = x, y, wrapped(heading), forward
    state[4], state[5], state[WHEELS], state[7] = lateral, yaw_rate, wheels, drive
