"""The detector's training data: images, 2D boxes and ignore regions, from a KITTI-format folder."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import compress

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray, Image
from dro_edl_perception.detector.boxes import areas
from dro_edl_perception.detector.images import scaled
from dro_edl_perception.kitti import KittiFolder, Label

_LARGELY_OCCLUDED = 2
_MIN_AREA = 24.0  # [pixels²]
_MIN_COVER, _MAX_COVER = 0.3, 0.85


@dataclass(frozen=True, eq=False)
class TrainingImage:
    """An image with its boxes, as rows of left, top, right, bottom [pixels]."""

    image: Image
    boxes: FloatArray
    ignored: FloatArray
    """Ignore regions, where neither a detection nor the lack of one is a mistake."""
    labels: tuple[Label, ...] = ()
    """One for each of `boxes`."""


def read_images(data: KittiFolder, size: int) -> Iterator[TrainingImage]:
    """Every frame, scaled so that its longer side has `size` pixels."""
    for name in data.names:
        labels, original = data.labels(name), data.frame(name).image
        image = scaled(original, size / max(original.shape[:2]))
        corner = np.tile(image.shape[1::-1], 2)
        factors = corner / np.tile(original.shape[1::-1], 2)
        boxes = np.reshape([astuple(label.detection) for label in labels], (-1, 4))
        boxes = (boxes * factors).clip(0, corner)
        kept = _visible(labels, boxes) & (areas(boxes) >= _MIN_AREA)
        ignored = np.vstack([boxes[~kept], data.ignored(name) * factors])
        yield TrainingImage(image, boxes[kept], ignored, tuple(compress(labels, kept)))


def _visible(labels: Sequence[Label], boxes: FloatArray) -> BoolArray:
    """Whether enough of each object shows. Training on one that does not causes false positives.

    "Largely occluded" spans from half to all, so the boxes in front decide. If they cover little,
    something without a label occludes the object, and there is no telling how much of it.
    """
    visible = np.ones(len(labels), bool)
    for index, (label, box) in enumerate(zip(labels, boxes, strict=True)):
        if label.occlusion >= _LARGELY_OCCLUDED:
            others = np.delete(boxes, index, axis=0)
            least = _MIN_COVER if label.occlusion == _LARGELY_OCCLUDED else 0.0
            visible[index] = least <= _cover(box, others[others[:, 3] >= box[3]]) <= _MAX_COVER
    return visible


def _cover(box: FloatArray, others: FloatArray) -> float:
    """The share of `box` that lies in any of `others`."""
    x, y = np.linspace(box[:2], box[2:], 33)[1::2].T[..., None]
    left, top, right, bottom = others.T
    inside = ((left <= x) & (x <= right))[:, None] & (top <= y) & (y <= bottom)
    return float(inside.any(axis=-1).mean())
