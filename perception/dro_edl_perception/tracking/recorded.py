"""Runs the detector, the estimator and the tracker over a recording."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import yaw_matrix
from dro_edl_perception.detector import load_detector
from dro_edl_perception.detector.riders import merge_riders
from dro_edl_perception.estimate import Estimate, Perception
from dro_edl_perception.frame import Detector
from dro_edl_perception.kitti import KittiSequence
from dro_edl_perception.tracking.clustering import MAX_RANGE
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.tracker import Tracker
from dro_edl_perception.validation.errors import InputError

__all__ = ["Tracked", "track_sequence"]

_STATIONS = np.arange(-20.0, MAX_RANGE, 2.0)  # [m] from the sensor
_MIN_WIDTH, _MAX_WIDTH = 0.5, 400.0  # [m]
_JITTER = 0.5  # [m] within which the sensor counts as not having moved


class Tracked(NamedTuple):
    """The tracker's output at one frame of a recording."""

    frame: str
    """The frame's name."""
    time: float
    """The time since the first frame [s]."""
    beliefs: dict[int, Estimate]
    """The obstacles by track ID, in the LiDAR's frame (x forward, y left) at its first pose."""


def track_sequence(
    sequence: KittiSequence,
    detector: Detector | None,
    perception: Perception,
    *,
    road_width: float = 3.5,
    net: bool = True,
) -> Iterator[Tracked]:
    """Track the obstacles of a recording, reading one frame at a time.

    A recording has no map, so the road is the path that was driven, extended straight at both ends.

    Args:
        sequence: The frames, with their times and poses.
        detector: What gives the 2D boxes. With None, the labels do.
        perception: What turns 2D boxes into estimates, such as an `EvidentialEstimator`.
        road_width: The road's width, from 0.5 to 400 m.
        net: Whether the LiDAR-only fallback detector is on.

    Yields:
        The beliefs at each frame, in order.

    Raises:
        InputError: During iteration, if `road_width` is out of range or a file is malformed.
    """
    if not _MIN_WIDTH <= road_width <= _MAX_WIDTH:
        raise InputError(
            f"--road-width: {road_width:g} is out of range. "
            f"Give {_MIN_WIDTH:g} to {_MAX_WIDTH:g} m."
        )
    # The tracker's axes face the direction of travel.
    poses, turn = sequence.poses + np.array([0, 0, sequence.travel]), yaw_matrix(sequence.travel)
    folder, tracker, path = sequence.folder, Tracker(), _Path(poses)
    for index, name in enumerate(sequence.names):
        frame = folder.frame(name, require_image=needs_image(detector))
        boxes = detector.detect(frame) if detector else [e.detection for e in folder.labels(name)]
        time, (x, y, heading) = float(sequence.times[index]), poses[index].tolist()
        estimates = perception.estimate(frame, merge_riders(list(boxes), frame))
        if sequence.travel:
            estimates = [each.to_world(0.0, 0.0, -sequence.travel) for each in estimates]
            points = np.column_stack([frame.points[:, :3] @ turn, frame.points[:, 3]])
            frame = replace(frame, points=points.astype(np.float32))
        tracker.update(
            time, (x, y, heading), frame, estimates, path.road(index, road_width), net=net
        )
        yield Tracked(name, time, tracker.beliefs(time))


def needs_image(detector: Detector | None) -> bool:
    """All but the blind detector do, since the estimator looks at the image within each box."""
    return not isinstance(detector, type(load_detector("blind")))


class _Path:
    """The path that the sensor took, extended straight at both ends."""

    def __init__(self, poses: FloatArray) -> None:
        positions, headings = poses[:, 0] + 1j * poses[:, 1], np.unwrap(poses[:, 2])
        kept = [0]
        for index, position in enumerate(positions):
            if abs(position - positions[kept[-1]]) > _JITTER:
                kept.append(index)
        before, beyond = 2 * MAX_RANGE * np.exp(1j * headings[[0, kept[-1]]])
        self._positions = np.r_[
            positions[0] - before, positions[kept], positions[kept[-1]] + beyond
        ]
        self._headings = headings[[0, *kept, kept[-1]]]
        self._stations = np.r_[0.0, np.abs(np.diff(self._positions)).cumsum()]
        self._along = np.interp(np.arange(len(poses)), kept, self._stations[1:-1])

    def road(self, index: int, width: float) -> Road:
        along = self._along[index] + _STATIONS
        positions = np.interp(along, self._stations, self._positions)
        headings = np.interp(along, self._stations, self._headings)
        line = np.column_stack([positions.real, positions.imag, headings])
        return Road(line, np.full((len(line), 2), width / 2))
