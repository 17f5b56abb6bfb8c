"""Backup plans, which end at rest: their bounds, and some that need no solver.

Only a plan's first step may use all of the brakes and the steering. The later ones are gentle, so
that a car which lags behind the plan can catch up with it.
"""

import math
from collections.abc import Iterator

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.bounds import AUTHORITY, MAX_CORNERING, bounds
from dro_edl_controllers.mpc.problem import (
    ACCELERATION,
    INPUTS,
    SPEED,
    STEERING,
    STEERING_CHANGE,
    Trajectory,
)
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.shield.lag import DRIVE_LAG
from dro_edl_controllers.vehicle.bicycle import steering_for
from dro_edl_perception.arrays import FloatArray

_SHORTEST = 40  # steps
_CORNERING = 3.0  # [m/s²]
_JERK = 2.5  # [m/s³], sideways
_SHARPEST_BEND = 20.0  # [m] of radius, which the road may have where the preview ends


def horizon_for(speed: float, task: Task) -> int:
    """Enough steps for one of full throttle and then a stop. Each new length costs a new solver."""
    needed = (speed / (task.max_acceleration * task.dt) + 1) / AUTHORITY + 3
    return _SHORTEST << max(math.ceil(math.log2(needed / _SHORTEST)), 0)


def max_throttle(obs: Observation, speed: float, limit: float, task: Task) -> float:
    """The acceleration after which the car can just stop on road that it knows to be there.

    That is the preview, and beyond it as far as the road is wide enough for a bend either way.
    Nor does it lead to more than the speed `limit`.
    """
    x, y, *_ = obs.reference
    spare = max(obs.corridor.left[-1] + obs.corridor.right[-1] - 2 * task.half_width, 0)
    known = np.hypot(np.diff(x), np.diff(y)).sum() + math.sqrt(_SHARPEST_BEND * spare)
    braking, delay = AUTHORITY * task.max_acceleration, DRIVE_LAG + task.dt
    fastest = math.sqrt((braking * delay) ** 2 + 2 * braking * known) - braking * delay
    return min(max((min(fastest, limit) - speed) / task.dt, -braking), task.max_drive)


def resting_bounds(guess: Trajectory, throttle: float, task: Task) -> tuple[Trajectory, Trajectory]:
    lowest, highest = bounds(guess, math.inf, task, full_steps=1)
    highest.inputs[0, ACCELERATION] = throttle
    max_changes, speeds = _max_changes(guess.states[1:-1, SPEED], task), guess.states[2:, SPEED]
    lowest.inputs[1:, STEERING_CHANGE], highest.inputs[1:, STEERING_CHANGE] = (
        -max_changes,
        max_changes,
    )
    unwound = highest.states[1, STEERING] - 0.9 * max_changes.cumsum()
    widest = np.maximum(_grip(speeds, _CORNERING, task), unwound)
    lowest.states[2:, STEERING], highest.states[2:, STEERING] = -widest, widest
    highest.states[-1, SPEED] = 0
    return lowest, highest


def within_grip(start: FloatArray, first: FloatArray, task: Task) -> FloatArray:
    """`first`, but turning the wheels no further than the tyres can follow."""
    speed = start[SPEED : SPEED + 1] + first[ACCELERATION] * task.dt
    widest = max(abs(start[STEERING]), *_grip(speed, MAX_CORNERING, task)) + 1e-9
    change = min(max(first[STEERING_CHANGE], -widest - start[STEERING]), widest - start[STEERING])
    return np.array([first[ACCELERATION], change])


def stop_after(start: FloatArray, first: FloatArray, wheel: FloatArray, task: Task) -> FloatArray:
    """The inputs that begin with `first` and then brake, steering towards `wheel` at each step."""
    horizon, dt = len(wheel), task.dt
    shed = AUTHORITY * task.max_acceleration * dt * np.arange(horizon)
    speeds = np.maximum(start[SPEED] + first[ACCELERATION] * dt - shed, 0)
    angle = start[STEERING] + first[STEERING_CHANGE]
    grip = _grip(speeds[1:], _CORNERING, task)
    wanted = np.minimum(np.maximum(wheel[1:], -grip), grip)
    changes = []
    for aim, max_change in zip(
        wanted.tolist(), _max_changes(speeds[:-1], task).tolist(), strict=True
    ):
        changes.append(min(max(aim - angle, -max_change), max_change))
        angle += changes[-1]
    inputs = np.zeros((horizon, INPUTS))
    inputs[0, :2] = first
    inputs[1:, ACCELERATION], inputs[1:, STEERING_CHANGE] = np.diff(speeds) / dt, changes
    return inputs


def steerings(
    angle: float, before: Trajectory | None, horizon: int, task: Task
) -> Iterator[FloatArray]:
    """Ways to steer while braking, the likeliest to work first: an angle for each step."""
    if before is not None:
        yield before.states[np.minimum(np.arange(horizon) + 2, len(before.inputs)), STEERING]
    for held in (angle, 0.0, task.max_steering, -task.max_steering):
        yield np.full(horizon, held)


def _grip(speeds: FloatArray, sideways: float, task: Task) -> FloatArray:
    return steering_for(sideways / (speeds**2 + 1e-9), task)


def _max_changes(speeds: FloatArray, task: Task) -> FloatArray:
    """How far the wheels may turn in a step that starts at each of `speeds` [rad]."""
    rates = _JERK * task.wheelbase / (speeds**2 + 1e-9)
    return np.minimum(rates, AUTHORITY * task.max_steering_rate) * task.dt
