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
from dro_edl_perception.frame import Detector, SensorFrame
from dro_edl_perception.kitti import KittiSequence
from dro_edl_perception.lidar.scan import MAX_RANGE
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
    tracker = SequenceTracker(sequence, detector, perception, road_width, net)
    for index, name in enumerate(sequence.names):
        time = float(sequence.times[index])
        tracker.update(index, tracker.read(index))
        yield Tracked(name, time, tracker.beliefs(time))


class SequenceTracker:
    """The steps of `track_sequence`, for a caller that degrades, delays or drops frames."""

    def __init__(
        self,
        sequence: KittiSequence,
        detector: Detector | None,
        perception: Perception,
        road_width: float,
        lidar_fallback: bool,
    ) -> None:
        if not _MIN_WIDTH <= road_width <= _MAX_WIDTH:
            raise InputError(
                f"--road-width: {road_width:g} is out of range. "
                f"Give {_MIN_WIDTH:g} to {_MAX_WIDTH:g} m."
            )
        self._sequence, self._detector, self._perception = sequence, detector, perception
        self._road_width, self._lidar_fallback = road_width, lidar_fallback
        self.poses = sequence.poses + np.array([0, 0, sequence.travel])
        """(N, 3): those of the frames that `read` gives."""
        self._tracker, self._path = Tracker(), _Path(self.poses)

    def read(self, index: int) -> SensorFrame:
        """Frame `index` with its time, and with its scan's x in the direction of travel."""
        sequence, name = self._sequence, self._sequence.names[index]
        frame = sequence.folder.frame(name, require_image=needs_image(self._detector))
        return replace(_turned(frame, sequence.travel), time=float(sequence.times[index]))

    def update(self, index: int, frame: SensorFrame, drift: complex = 0j) -> None:
        """Take in frame `index` from `read`. Its reported position is off by `drift` [m]."""
        sequence, (x, y, heading) = self._sequence, self.poses[index].tolist()
        if self._detector:
            boxes = list(self._detector.detect(frame))
        else:
            boxes = [label.detection for label in sequence.folder.labels(sequence.names[index])]
        boxes, tracker = merge_riders(boxes, frame), self._tracker
        tracker.update(
            float(sequence.times[index]),
            (x + drift.real, y + drift.imag, heading),
            frame,
            self._perception.estimate(tracker.aligned(frame), boxes),
            self._path.road(index, self._road_width),
            net=self._lidar_fallback,
            detections=boxes,
        )

    def beliefs(self, time: float) -> dict[int, Estimate]:
        return self._tracker.beliefs(time)

    def visible_range(self, pose: tuple[float, float, float]) -> FloatArray:
        return self._tracker.visible_range(pose)


def _turned(frame: SensorFrame, angle: float) -> SensorFrame:
    if not angle:
        return frame
    turn = np.eye(4)
    turn[:3, :3] = yaw_matrix(angle)
    to_camera = frame.calibration.lidar_to_camera @ turn
    return replace(
        frame,
        points=(frame.points @ turn).astype(np.float32),
        calibration=replace(frame.calibration, lidar_to_camera=to_camera),
    )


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
