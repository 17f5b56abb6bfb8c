"""What perception made of one frame, set beside the frame's labels."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from dro_edl_perception import Detection, Detector, Estimate, Perception, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector.boxes import iou
from dro_edl_perception.kitti import Label

MIN_OVERLAP = 0.5
"""The intersection over union at which a detection has found a labelled object."""


class Sighting(NamedTuple):
    detection: Detection
    estimate: Estimate
    label: Label | None
    """None for a detection that found no labelled object."""


class Sightings(NamedTuple):
    seen: list[Sighting]
    """In the order of the detections."""
    missed: list[Label]
    labelled: bool
    """False for a frame without a label file, where no detection can be called false."""


def sight(
    frame: SensorFrame,
    labels: Sequence[Label] | None,
    detector: Detector | None,
    perception: Perception,
) -> Sightings:
    """Without a detector, the labels' own 2D boxes are the detections."""
    labelled, labels = labels is not None, labels or []
    detections = detector.detect(frame) if detector else [label.detection for label in labels]
    found = match(detections, labels) if detector else list(labels)
    estimates = perception.estimate(frame, detections)
    seen = [Sighting(*each) for each in zip(detections, estimates, found, strict=True)]
    taken = {label.index for label in found if label}
    return Sightings(seen, [label for label in labels if label.index not in taken], labelled)


def match(detections: Sequence[Detection], labels: Sequence[Label]) -> list[Label | None]:
    """The label that each detection found. The pairs that overlap most are made first."""
    overlaps = iou(_rows(detections), _rows([label.detection for label in labels]))
    found: list[Label | None] = [None] * len(detections)
    while overlaps.max(initial=0) >= MIN_OVERLAP:
        row, column = divmod(int(overlaps.argmax()), len(labels))
        found[row] = labels[column]
        overlaps[row] = overlaps[:, column] = 0
    return found


def _rows(boxes: Sequence[Detection]) -> FloatArray:
    return np.array([astuple(box) for box in boxes], dtype=float).reshape(-1, 4)
