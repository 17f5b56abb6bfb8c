"""The speed profile along a path, and the reference trajectory that results."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.polyline import arc_lengths, value_at
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled


class ReferenceTrajectory(NamedTuple):
    """What the MPC tracks, a row for each step from now to the horizon."""

    states: FloatArray
    """x, y, heading and speed in the world frame."""
    curvature: FloatArray


class SpeedProfile(NamedTuple):
    """A path, and how fast it can be driven if nothing else moves."""

    path: Points
    arc: FloatArray
    """The arc length at each point of the path [m]."""
    heading: FloatArray
    curvature: FloatArray
    knots: FloatArray
    """`arc` as far as the ego goes. The rest have a value for each knot."""
    allowed: FloatArray
    """The speed that the path ahead allows."""
    speeds: FloatArray
    """Those that the ego can reach from its present one."""
    times: FloatArray
    stops: bool
    """Whether it ends at rest."""
    start: float
    """The ego's speed, which may be more than is allowed."""


def speed_profile(
    path: Points,
    cruise: FloatArray,
    stop: float,
    speed: float,
    task: Task,
    settings: PlannerSettings,
) -> SpeedProfile:
    """From `speed`, at `cruise` where the bends allow, to rest `stop` metres along `path`.

    A backward and a forward pass bound the acceleration.
    """
    fastest = float(cruise.max())
    half = max(settings.chord_time * fastest, settings.min_chord)
    arc, heading, curvature = _course(path, half)
    cornering = np.maximum(
        settings.lateral_acceleration / (abs(curvature) + 1e-9), settings.min_bend_speed**2
    )
    squares, knots = np.minimum(cruise**2, cornering), arc
    if stop < arc[-1]:
        count = max(int(arc.searchsorted(stop)), 1)
        squares, knots = np.append(squares[:count], 0.0), np.append(arc[:count], max(stop, 0.0))
    acceleration = min(planned_acceleration(task, settings), fastest / settings.min_run_up)
    rates = acceleration, planned_braking(task, settings)
    allowed, speeds, times = _passes(knots, squares, float(speed), *map(float, rates))
    return SpeedProfile(
        path, arc, heading, curvature, knots, allowed, speeds, times, stop < arc[-1], speed
    )


@compiled
def _course(path: Points, half: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The arc length, and the heading and the curvature over `half` metres on either side."""
    arc, heading, curvature = arc_lengths(path), np.empty(len(path)), np.empty(len(path))
    angle, before = 0.0, 1 + 0j
    for k, at in enumerate(arc):
        chord = value_at(at + half, arc, path) - value_at(at - half, arc, path)
        angle += cmath.phase(chord * before.conjugate())
        heading[k], before = angle, chord
    for k, at in enumerate(arc):
        bend = value_at(at + half, arc, heading) - value_at(at - half, arc, heading)
        curvature[k] = bend / (2 * half)
    return arc, heading, curvature


@compiled
def _passes(
    knots: FloatArray, squares: FloatArray, speed: float, acceleration: float, braking: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The speeds allowed, those reached, and the times. `squares` are of the limits."""
    count = len(knots)
    allowed, speeds, times = np.empty(count), np.empty(count), np.zeros(count)
    least = math.inf
    for k in range(count - 1, -1, -1):
        least = min(least, squares[k] + 2 * braking * knots[k])
        allowed[k] = math.sqrt(max(least - 2 * braking * knots[k], 0.0))
    speeds[0] = min(allowed[0], abs(speed))
    for k in range(1, count):
        gap = knots[k] - knots[k - 1]
        speeds[k] = min(allowed[k], math.sqrt(speeds[k - 1] ** 2 + 2 * acceleration * gap))
        times[k] = times[k - 1] + 2 * gap / (speeds[k] + speeds[k - 1] + 1e-9) + 1e-9
    return allowed, speeds, times


def reference_trajectory(
    profile: SpeedProfile,
    earliest: FloatArray | None,
    task: Task,
    horizon: int,
    settings: PlannerSettings,
) -> ReferenceTrajectory:
    """The profile sampled in time. The ego may not be at a knot before its `earliest` time."""
    times = np.arange(horizon + 1) * task.dt
    if earliest is None:
        planned = np.interp(times, profile.times, profile.speeds)
    else:
        planned = _yielding_speeds(profile, np.maximum.accumulate(earliest), times, task, settings)
    # The MPC would weave to stay with a reference that slows faster than the car can.
    planned = np.maximum(planned, profile.start - emergency_braking(task, settings) * times)
    return ReferenceTrajectory(*_sampled(planned, float(task.dt), *profile[:4]))


@compiled
def _sampled(
    speeds: FloatArray,
    dt: float,
    path: Points,
    arc: FloatArray,
    heading: FloatArray,
    curvature: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    states, curvatures, travel = np.empty((len(speeds), 4)), np.empty(len(speeds)), 0.0
    for k, speed in enumerate(speeds):
        travel += (speeds[k - 1] + speed) / 2 * dt if k else 0.0
        place = value_at(travel, arc, path)
        states[k, 0], states[k, 1] = place.real, place.imag
        states[k, 2], states[k, 3] = value_at(travel, arc, heading), speed
        curvatures[k] = value_at(travel, arc, curvature)
    return states, curvatures


def planned_acceleration(task: Task, settings: PlannerSettings) -> float:
    """The most that a profile speeds up by [m/s²]."""
    return min(task.max_drive, planned_braking(task, settings))


def planned_braking(task: Task, settings: PlannerSettings) -> float:
    """The most that a profile brakes by [m/s²]."""
    return settings.acceleration_share * task.max_acceleration


def emergency_braking(task: Task, settings: PlannerSettings) -> float:
    """What a stop for something unforeseen counts on [m/s²]."""
    return settings.emergency_share * task.max_acceleration


def stoppable_speed(room: float, delay: float, task: Task, settings: PlannerSettings) -> float:
    """The speed from which the ego stops within `room` metres, if it brakes after `delay` [m/s]."""
    braking = emergency_braking(task, settings)
    lost = braking * delay
    return math.sqrt(lost**2 + 2 * braking * max(room, 0.0)) - lost


def _yielding_speeds(
    profile: SpeedProfile,
    earliest: FloatArray,
    times: FloatArray,
    task: Task,
    settings: PlannerSettings,
) -> FloatArray:
    """The speed at each time, of an ego that can always stop before the first occupied knot."""
    free = np.interp(times, earliest + 1e-9 * profile.knots, profile.knots, left=0, right=np.inf)
    acceleration, braking = planned_acceleration(task, settings), planned_braking(task, settings)
    travel, speeds = 0.0, [float(profile.speeds[0])]
    for limit in (free[1:] - settings.yield_distance).tolist():
        speed = speeds[-1]
        reached = travel + speed * task.dt
        wanted = min(
            speed + acceleration * task.dt,
            value_at(reached, profile.knots, profile.allowed),
            math.sqrt(2 * braking * max(limit - reached, 0)),
        )
        speeds.append(max(wanted, speed - task.max_acceleration * task.dt))
        travel += (speed + speeds[-1]) / 2 * task.dt
    return np.array(speeds)
