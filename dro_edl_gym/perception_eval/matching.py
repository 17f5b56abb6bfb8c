"""Matches one frame's detections to its labels, and selects the labels that count."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from dro_edl_perception import Detection, Detector, Estimate, Perception, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector.boxes import iou
from dro_edl_perception.kitti import KittiFolder, Label
from dro_edl_perception.validation.errors import InputError, known_name

MIN_OVERLAP = 0.5
"""The intersection over union at which a detection has found a labelled object."""

OCCLUSIONS = ("visible", "partly hidden", "largely hidden", "unknown")


class Match(NamedTuple):
    """A detection, the estimate made from it, and the label that it found."""

    detection: Detection
    estimate: Estimate
    label: Label | None
    """None for a detection that found no labelled object."""


class FrameMatches(NamedTuple):
    """One frame's detections and missed labels."""

    detected: list[Match]
    """In the order of the detections."""
    missed: list[Label]
    labelled: bool
    """False for a frame without a label file, where no detection can be called false."""


def match_frame(
    frame: SensorFrame,
    labels: Sequence[Label] | None,
    detector: Detector | None,
    perception: Perception,
) -> FrameMatches:
    """Detect, estimate and match. Without a detector, the labels' 2D boxes are the detections."""
    labelled, labels = labels is not None, labels or []
    detections = detector.detect(frame) if detector else [label.detection for label in labels]
    found = match(detections, labels) if detector else list(labels)
    estimates = perception.estimate(frame, detections)
    detected = [Match(*each) for each in zip(detections, estimates, found, strict=True)]
    taken = {label.index for label in found if label}
    return FrameMatches(detected, [label for label in labels if label.index not in taken], labelled)


def match(detections: Sequence[Detection], labels: Sequence[Label]) -> list[Label | None]:
    """The label that each detection found, by greedy matching on intersection over union."""
    overlaps = iou(_rows(detections), _rows([label.detection for label in labels]))
    found: list[Label | None] = [None] * len(detections)
    while overlaps.max(initial=0) >= MIN_OVERLAP:
        row, column = divmod(int(overlaps.argmax()), len(labels))
        found[row] = labels[column]
        overlaps[row] = overlaps[:, column] = 0
    return found


@dataclass(frozen=True, kw_only=True)
class LabelFilter:
    """Which labels are scored. None sets no limit. A label without a 3D box never counts."""

    classes: tuple[str, ...] | None = None
    max_range: float | None = None
    max_occlusion: int | None = None
    max_truncation: float | None = None

    @classmethod
    def parse(
        cls,
        data: KittiFolder,
        classes: str | None,
        max_range: float | None,
        max_occlusion: int | None,
        max_truncation: float | None,
    ) -> Self:
        """From the command line's options. `classes` has commas, and must all occur in `data`."""
        return cls(
            classes=None if classes is None else _known_classes(data, classes),
            max_range=max_range,
            max_occlusion=max_occlusion,
            max_truncation=max_truncation,
        )

    def counts(self, label: Label) -> bool:
        limits = (
            (distance(label), self.max_range),
            (occlusion(label), self.max_occlusion),
            (label.truncation, self.max_truncation),
        )
        return (
            label.box is not None
            and (self.classes is None or label.kind in self.classes)
            and all(limit is None or value <= limit for value, limit in limits)
        )

    def options(self) -> list[str]:
        """The words that select the same on a command line."""
        given = {
            "--classes": None if self.classes is None else ",".join(self.classes),
            "--max-range": self.max_range,
            "--max-occlusion": self.max_occlusion,
            "--max-truncation": self.max_truncation,
        }
        return [str(word) for pair in given.items() if pair[1] is not None for word in pair]


def distance(label: Label) -> float:
    """From the LiDAR to the true centre, on the ground [m]."""
    return math.hypot(label.box.x, label.box.y) if label.box else math.inf


def occlusion(label: Label) -> int:
    """An index into `OCCLUSIONS`. Files say "unknown" with 3 or with −1."""
    return label.occlusion if label.occlusion in (0, 1, 2) else 3


def _rows(boxes: Sequence[Detection]) -> FloatArray:
    return np.array([astuple(box) for box in boxes], dtype=float).reshape(-1, 4)


def _known_classes(data: KittiFolder, classes: str) -> tuple[str, ...]:
    present = {label.kind for name in data.labelled for label in data.labels(name)}
    if not present:
        raise InputError(f"{data.path}: --classes: label_2/ holds no object. Leave the option out.")
    try:
        chosen = {known_name(name, sorted(present), "class here") for name in classes.split(",")}
    except InputError as error:
        raise InputError(f"{data.path}: --classes: {error}") from None
    return tuple(sorted(chosen))
