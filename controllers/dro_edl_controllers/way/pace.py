"""From a path to where the ego should be at each step."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.plane import Points
from dro_edl_perception.arrays import FloatArray

EASE = 2 / 3  # the share of the acceleration limit that is planned for, either way
_CORNERING = 3.5  # [m/s²]
_SLOWEST_TURN = 2.5  # [m/s]
_GLANCE = 0.5  # [s] of driving on either side of a place, over which the path's direction is taken


class Course(NamedTuple):
    """What the MPC tracks, from now to the horizon."""

    states: FloatArray
    """Rows of x, y, heading, speed."""
    curvature: FloatArray


def paced(
    path: Points, cruise: FloatArray, stop: float, speed: float, task: Task, horizon: int
) -> Course:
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
    squares[0] = min(squares[0], speed**2)
    squares = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    squares = np.minimum.accumulate(squares - gain) + gain
    speeds = np.sqrt(np.maximum(squares, 0))
    times = np.zeros(len(marks))
    (2 * (marks[1:] - marks[:-1]) / (speeds[1:] + speeds[:-1] + 1e-9) + 1e-9).cumsum(out=times[1:])

    states = np.empty((horizon + 1, 4))
    states[:, 3] = planned = np.interp(np.arange(horizon + 1) * task.dt, times, speeds)
    travel = (planned.cumsum() - (planned + planned[0]) / 2) * task.dt
    places = np.interp(travel, arc, path)
    states[:, 0], states[:, 1] = places.real, places.imag
    states[:, 2] = np.interp(travel, arc, heading)
    return Course(states, np.interp(travel, arc, curvature))


def stopping_distance(speed: float, task: Task) -> float:
    return math.pow(speed, 2) / (2 * EASE * task.max_acceleration)
