"""From a path to where the ego should be at each step."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_perception.arrays import FloatArray

EASE = 2 / 3  # the share of the acceleration limit that is planned for, either way
_CORNERING = 3.5  # [m/s²]
_SLOWEST_TURN = 2.5  # [m/s]
_GLANCE = 0.5  # [s] of driving on either side of a place, over which the path's direction is taken
_WAITING_ROOM = 1.5  # [m] before a place that is still shut


class ReferenceTrajectory(NamedTuple):
    """What the MPC tracks, from now to the horizon."""

    states: FloatArray
    """Rows of x, y, heading, speed."""
    curvature: FloatArray


class SpeedProfile(NamedTuple):
    """A path, and how fast it can be driven if nothing else moves."""

    path: Points
    arc: FloatArray
    heading: FloatArray
    curvature: FloatArray
    marks: FloatArray
    """`arc` as far as the ego goes. The rest have a value for each mark."""
    allowed: FloatArray
    """The speed that the way ahead allows."""
    speeds: FloatArray
    """Those that the ego can reach from its present one."""
    times: FloatArray
    halts: bool


def speed_profile(
    path: Points, cruise: FloatArray, stop: float, speed: float, task: Task
) -> SpeedProfile:
    """Follow `path` from its start, at `cruise` where its bends allow, and halt `stop` along it."""
    arc = np.zeros(len(path))
    np.abs(path[1:] - path[:-1]).cumsum(out=arc[1:])
    span = max(_GLANCE * float(cruise.max()), 2.0)
    chords = np.interp(arc + span, arc, path) - np.interp(arc - span, arc, path)
    heading = np.angle(chords)
    turns = np.angle(chords[1:] * chords[:-1].conj())
    heading[1:] = heading[0] + turns.cumsum()
    bend = np.interp(arc + span, arc, heading) - np.interp(arc - span, arc, heading)
    curvature = bend / (2 * span)
    cornering = np.maximum(_CORNERING / (abs(curvature) + 1e-9), _SLOWEST_TURN**2)
    squares, marks = np.minimum(cruise**2, cornering), arc
    if stop < arc[-1]:
        count = max(int(arc.searchsorted(stop)), 1)
        squares, marks = np.append(squares[:count], 0.0), np.append(arc[:count], max(stop, 0.0))
    gain = 2 * EASE * task.max_acceleration * marks
    squares = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    allowed = np.sqrt(np.maximum(squares, 0))
    squares[0] = min(squares[0], speed**2)
    squares = np.minimum.accumulate(squares - gain) + gain
    speeds = np.sqrt(np.maximum(squares, 0))
    times = np.zeros(len(marks))
    (2 * (marks[1:] - marks[:-1]) / (speeds[1:] + speeds[:-1] + 1e-9) + 1e-9).cumsum(out=times[1:])
    return SpeedProfile(
        path, arc, heading, curvature, marks, allowed, speeds, times, stop < arc[-1]
    )


def reference_trajectory(
    pace: SpeedProfile, release: FloatArray | None, task: Task, horizon: int
) -> ReferenceTrajectory:
    """`release` has the time before which the ego may not be at each mark."""
    states, times = np.empty((horizon + 1, 4)), np.arange(horizon + 1) * task.dt
    if release is None:
        planned = np.interp(times, pace.times, pace.speeds)
    else:
        planned = _held_back(pace, np.maximum.accumulate(release), times, task)
    travel = (planned.cumsum() - (planned + planned[0]) / 2) * task.dt
    places = np.interp(travel, pace.arc, pace.path)
    states[:, 0], states[:, 1], states[:, 3] = places.real, places.imag, planned
    states[:, 2] = np.interp(travel, pace.arc, pace.heading)
    return ReferenceTrajectory(states, np.interp(travel, pace.arc, pace.curvature))


def _held_back(
    pace: SpeedProfile, release: FloatArray, times: FloatArray, task: Task
) -> FloatArray:
    """The speed at each time, of an ego that can always stop before the first mark still shut."""
    free = np.interp(times, release + 1e-9 * pace.marks, pace.marks, left=0, right=np.inf)
    ease = EASE * task.max_acceleration
    travel, speeds = 0.0, [float(pace.speeds[0])]
    for limit in (free[1:] - _WAITING_ROOM).tolist():
        speed = speeds[-1]
        reached = travel + speed * task.dt
        wanted = min(
            speed + ease * task.dt,
            float(np.interp(reached, pace.marks, pace.allowed)),
            math.sqrt(2 * ease * max(limit - reached, 0)),
        )
        speeds.append(max(wanted, speed - task.max_acceleration * task.dt))
        travel += (speed + speeds[-1]) / 2 * task.dt
    return np.array(speeds)


def stopping_distance(speed: float, task: Task) -> float:
    return math.pow(speed, 2) / (2 * EASE * task.max_acceleration)
