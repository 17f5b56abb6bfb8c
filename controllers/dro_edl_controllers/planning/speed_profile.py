"""The speed profile along a path, and the reference trajectory that results."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_perception.arrays import FloatArray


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
    arc = np.zeros(len(path))
    np.abs(path[1:] - path[:-1]).cumsum(out=arc[1:])
    half = max(settings.chord_time * float(cruise.max()), settings.min_chord)
    chords = np.interp(arc + half, arc, path) - np.interp(arc - half, arc, path)
    heading = np.angle(chords)
    turns = np.angle(chords[1:] * chords[:-1].conj())
    heading[1:] = heading[0] + turns.cumsum()
    bend = np.interp(arc + half, arc, heading) - np.interp(arc - half, arc, heading)
    curvature = bend / (2 * half)
    cornering = np.maximum(
        settings.lateral_acceleration / (abs(curvature) + 1e-9), settings.min_bend_speed**2
    )
    squares, knots = np.minimum(cruise**2, cornering), arc
    if stop < arc[-1]:
        count = max(int(arc.searchsorted(stop)), 1)
        squares, knots = np.append(squares[:count], 0.0), np.append(arc[:count], max(stop, 0.0))
    loss = 2 * planned_braking(task, settings) * knots
    squares = np.minimum.accumulate((squares + loss)[::-1])[::-1] - loss
    allowed = np.sqrt(np.maximum(squares, 0))
    squares[0] = min(squares[0], speed**2)
    gain = 2 * planned_acceleration(task, settings) * knots
    squares = np.minimum.accumulate(squares - gain) + gain
    speeds = np.sqrt(np.maximum(squares, 0))
    times = np.zeros(len(knots))
    (2 * (knots[1:] - knots[:-1]) / (speeds[1:] + speeds[:-1] + 1e-9) + 1e-9).cumsum(out=times[1:])
    return SpeedProfile(
        path, arc, heading, curvature, knots, allowed, speeds, times, stop < arc[-1], speed
    )


def reference_trajectory(
    profile: SpeedProfile,
    earliest: FloatArray | None,
    task: Task,
    horizon: int,
    settings: PlannerSettings,
) -> ReferenceTrajectory:
    """The profile sampled in time. The ego may not be at a knot before its `earliest` time."""
    states, times = np.empty((horizon + 1, 4)), np.arange(horizon + 1) * task.dt
    if earliest is None:
        planned = np.interp(times, profile.times, profile.speeds)
    else:
        planned = _yielding_speeds(profile, np.maximum.accumulate(earliest), times, task, settings)
    # The MPC would weave to stay with a reference that slows faster than the car can.
    planned = np.maximum(planned, profile.start - emergency_braking(task, settings) * times)
    travel = (planned.cumsum() - (planned + planned[0]) / 2) * task.dt
    places = np.interp(travel, profile.arc, profile.path)
    states[:, 0], states[:, 1], states[:, 3] = places.real, places.imag, planned
    states[:, 2] = np.interp(travel, profile.arc, profile.heading)
    return ReferenceTrajectory(states, np.interp(travel, profile.arc, profile.curvature))


def planned_acceleration(task: Task, settings: PlannerSettings) -> float:
    """The most that a profile speeds up by [m/s²]."""
    return min(task.max_drive, planned_braking(task, settings))


def planned_braking(task: Task, settings: PlannerSettings) -> float:
    """The most that a profile brakes by [m/s²]."""
    return settings.acceleration_share * task.max_acceleration


def emergency_braking(task: Task, settings: PlannerSettings) -> float:
    """What a stop for something unforeseen counts on [m/s²]."""
    return settings.emergency_share * task.max_acceleration


def stoppable_speed(room: float, task: Task, settings: PlannerSettings) -> float:
    """The speed from which the ego reacts and stops within `room` metres [m/s]."""
    braking = emergency_braking(task, settings)
    lost = braking * settings.reaction_time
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
            float(np.interp(reached, profile.knots, profile.allowed)),
            math.sqrt(2 * braking * max(limit - reached, 0)),
        )
        speeds.append(max(wanted, speed - task.max_acceleration * task.dt))
        travel += (speed + speeds[-1]) / 2 * task.dt
    return np.array(speeds)
