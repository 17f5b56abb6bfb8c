"""The tracker over a recording."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimate import Estimate, Perception
from dro_edl_perception.frame import Detector
from dro_edl_perception.kitti import KittiSequence
from dro_edl_perception.tracking.clustering import FARTHEST
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.tracker import Tracker
from dro_edl_perception.validation.errors import InputError

__all__ = ["Tracked", "track_sequence"]

_STATIONS = np.arange(-20.0, FARTHEST, 2.0)  # [m] from the sensor
_NARROWEST, _WIDEST = 0.5, 400.0  # [m]
_JITTER = 0.5  # [m] within which the sensor has not moved on


class Tracked(NamedTuple):
    frame: str
    time: float
    beliefs: dict[int, Estimate]
    """By track number, in the LiDAR's frame at the first frame."""


def track_sequence(
    sequence: KittiSequence,
    detector: Detector | None,
    perception: Perception,
    *,
    road_width: float = 3.5,
    net: bool = True,
) -> Iterator[Tracked]:
    """What the tracker believes at each frame. With no `detector`, the labels give the 2D boxes.

    The road is the path that was driven, `road_width` metres wide.
    """
    if not _NARROWEST <= road_width <= _WIDEST:
        raise InputError(
            f"--road-width: {road_width:g} is out of range. Give {_NARROWEST:g} to {_WIDEST:g} m."
        )
    folder, tracker, path = sequence.folder, Tracker(), _Path(sequence.poses)
    for index, name in enumerate(sequence.names):
        frame, time = folder.frame(name), float(sequence.times[index])
        boxes = detector.detect(frame) if detector else [e.detection for e in folder.labels(name)]
        x, y, heading = sequence.poses[index].tolist()
        estimates = perception.estimate(frame, boxes)
        tracker.update(
            time, (x, y, heading), frame, estimates, path.road(index, road_width), net=net
        )
        yield Tracked(name, time, tracker.beliefs(time))


class _Path:
    """Where the sensor went, and straight on past both ends."""

    def __init__(self, poses: FloatArray) -> None:
        places, headings = poses[:, 0] + 1j * poses[:, 1], np.unwrap(poses[:, 2])
        kept = [0]
        for index, place in enumerate(places):
            if abs(place - places[kept[-1]]) > _JITTER:
                kept.append(index)
        before, beyond = 2 * FARTHEST * np.exp(1j * headings[[0, kept[-1]]])
        self._places = np.r_[places[0] - before, places[kept], places[kept[-1]] + beyond]
        self._headings = headings[[0, *kept, kept[-1]]]
        self._stations = np.r_[0.0, np.abs(np.diff(self._places)).cumsum()]
        self._along = np.interp(np.arange(len(poses)), kept, self._stations[1:-1])

    def road(self, index: int, width: float) -> Road:
        along = self._along[index] + _STATIONS
        places = np.interp(along, self._stations, self._places)
        headings = np.interp(along, self._stations, self._headings)
        line = np.column_stack([places.real, places.imag, headings])
        return Road(line, np.full((len(line), 2), width / 2))
