"""Trajectory plots, as the geometry of inline SVG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dro_edl_gym.evaluation.recording import Line, Trace
from dro_edl_perception.arrays import FloatArray

_MARGIN = 4.0  # [m]
_KEEPOUT_REACH = 20.0  # [m] by which a keep-out may widen the plot
_WIDEST, _TALLEST = 3.5, 1.2  # Width over height.
_CLOSE_UP, _CAMERA_SHAPE = 50.0, 10 / 3  # its least width [m], and width over height


@dataclass(frozen=True)
class Plot:
    """SVG path data for each part of a `Trace`, in metres with y down."""

    road: str
    route: str
    path: str
    ego: str
    obstacles: str
    estimates: str
    keepouts: str
    trails: str


def plot(trace: Trace) -> Plot:
    """Turned so that the ego sets off to the right."""

    def data(lines: Iterable[Line], end: str) -> str:
        return "".join(
            "M" + " ".join(f"{x:.2f},{y:.2f}" for x, y in _rotated(trace, line).tolist()) + end
            for line in lines
            if line
        )

    return Plot(
        road=data(trace.road, "Z"),
        route=data([trace.route], ""),
        path=data([trace.path], ""),
        ego=data([trace.ego], "Z"),
        obstacles=data(trace.obstacles, "Z"),
        estimates=data(trace.estimates, "Z"),
        keepouts=data(trace.keepouts, "Z"),
        trails=data(trace.trails, ""),
    )


def view_box(traces: Sequence[Trace]) -> tuple[float, float, float, float]:
    """Left, top, width and height that suit all of `traces`, so that their plots compare."""
    points = np.vstack(
        [
            _rotated(each, line)
            for each in traces
            for line in (each.route, each.path, each.ego, *each.obstacles, *each.estimates)
        ]
    )
    low, high = points.min(axis=0), points.max(axis=0)
    outlines = [_rotated(each, line) for each in traces for line in each.keepouts]
    points = np.vstack([points, *outlines]).clip(low - _KEEPOUT_REACH, high + _KEEPOUT_REACH)
    low, high = points.min(axis=0), points.max(axis=0)
    width, height = high - low + 2 * _MARGIN
    size = np.array([max(width, height * _TALLEST), max(height, width / _WIDEST)])
    left, top, width, height = np.r_[(low + high - size) / 2, size].round(1).tolist()
    return left, top, width, height


def close_up(trace: Trace) -> tuple[float, float, float, float]:
    """A `view_box` around the ego and the end of its path, shaped like a camera's image."""
    points = _rotated(trace, [*trace.ego, *trace.path[-1:]])
    low, high = points.min(axis=0), points.max(axis=0)
    width = max(*((high - low + 2 * _MARGIN) * [1, _CAMERA_SHAPE]), _CLOSE_UP)
    size = np.array([width, width / _CAMERA_SHAPE])
    left, top, width, height = np.r_[(low + high - size) / 2, size].round(1).tolist()
    return left, top, width, height


def _rotated(trace: Trace, line: Line) -> FloatArray:
    start, ahead = np.array(trace.route[:2])
    heading = math.atan2(ahead[1] - start[1], ahead[0] - start[0])
    cos, sin = math.cos(heading), math.sin(heading)
    rotated: FloatArray = (np.reshape(line, (-1, 2)) - start) @ np.array([[cos, sin], [sin, -cos]])
    return rotated
