"""One step of every rollout: the tracking law, and a lagging bicycle in the Frenet frame."""

import math
from typing import NamedTuple, Self

import numpy as np

from dro_edl_controllers.interface import Task, turning_radius
from dro_edl_controllers.sampling.options import SamplingOptions
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

STEP = 0.25  # [s], whatever the control period
STATION, OFFSET, HEADING, SPEED, CURVATURE, DRIVE, SPEED_LIMIT = range(7)
ASKED_ACCELERATION, ASKED_CURVATURE, ROWS = 7, 8, 9
# An ordinary car's lags [s], and its tyres' slip [rad for each m/s² sideways].
_DRIVE_LAG, _STEERING_LAG = 0.15, 0.1
UNDERSTEER, _REAR_SLIP = 0.002, 0.008
_STEEPEST = 0.7  # [rad] from the route's direction


class SteeredCar(NamedTuple):
    """The numbers of the task and the options that a step needs, as Numba can read them."""

    braking: float
    engine: float
    wheelbase: float
    radius: float
    sharpest: float
    max_change: float
    """Of the curvature in a step, whose limit is `sharpest` [1/m]."""
    driving: float
    turning: float
    """The shares of a command that the drive and the curvature follow in a step."""
    offset_time: float
    heading_time: float
    lateral_speed: float
    lateral_acceleration: float

    @classmethod
    def at(cls, speed: float, task: Task, options: SamplingOptions) -> Self:
        numbers = (
            *(task.max_acceleration, task.max_drive, task.wheelbase, turning_radius(task)),
            math.tan(task.max_steering) / task.wheelbase,
            task.max_steering_rate * STEP / task.wheelbase,
            -math.expm1(-STEP / (_DRIVE_LAG + task.dt / 2)),
            -math.expm1(-STEP / (_STEERING_LAG + _REAR_SLIP * speed + task.dt / 2)),
            *(options.offset_time, options.heading_time),
            *(options.lateral_speed, options.lateral_acceleration),
        )
        return cls(*map(float, numbers))


@compiled
def advance(states: FloatArray, commands: FloatArray, road: FloatArray, car: SteeredCar) -> None:
    """Fill in the `ASKED` rows of `states[0]`, and the other rows of `states[1]`.

    `states` has the shape (2, ROWS, rollouts), and `commands` the rows acceleration and target
    offset. For each metre, `road` has the curvature, the speed limit and the targets' range.
    """
    now, then, last = states[0], states[1], len(road) - 1
    for k in range(states.shape[2]):
        station, offset, heading = now[STATION, k], now[OFFSET, k], now[HEADING, k]
        speed, curvature, drive = now[SPEED, k], now[CURVATURE, k], now[DRIVE, k]
        bend, _, lowest, highest = road[min(max(int(station + 0.5), 0), last)]
        stretch, moving = 1 / max(1 - bend * offset, 0.2), speed + 1e-6
        bend *= stretch
        # The body points off its course by this length times the curvature.
        arm = car.wheelbase / 2 - _REAR_SLIP * moving**2

        acceleration = min(max(commands[0, k], -car.braking), car.engine)
        target = min(max(commands[1, k], lowest), highest)
        course = (target - offset) / (car.offset_time * speed + 0.6 * car.radius)
        steepest = min(car.lateral_speed / moving, _STEEPEST)
        error = min(max(course, -steepest), steepest) - heading - arm * bend
        wanted = bend + error / (car.heading_time * speed + 0.4 * car.radius)
        sharpest = min(car.lateral_acceleration / moving**2, car.sharpest)
        wanted = min(max(wanted, -sharpest), sharpest)
        now[ASKED_ACCELERATION, k], now[ASKED_CURVATURE, k] = acceleration, wanted

        curvature += min(max((wanted - curvature) * car.turning, -car.max_change), car.max_change)
        drive += (acceleration - drive) * car.driving
        after = max(speed + drive * STEP, 0.0)
        travel = (speed + after) * (STEP / 2)
        turn = travel * (curvature - bend * math.cos(heading))
        course = heading + turn / 2 + arm * curvature
        station += travel * math.cos(course) * stretch
        then[STATION, k], then[OFFSET, k] = station, offset + travel * math.sin(course)
        then[HEADING, k], then[SPEED, k] = heading + turn, after
        then[CURVATURE, k], then[DRIVE, k] = curvature, drive
        then[SPEED_LIMIT, k] = road[min(max(int(station + 0.5), 0), last), 1]


def compile_now(task: Task, options: SamplingOptions) -> None:
    """So that the first `act` is as quick as the others."""
    car = SteeredCar.at(0.0, task, options)
    advance(np.zeros((2, ROWS, 1)), np.zeros((2, 1)), np.zeros((1, 4)), car)
