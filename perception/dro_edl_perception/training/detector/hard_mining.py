"""Hard-example mining. Most objects are learned early, and recall is decided by the rest."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.kitti import Label

_FAR = 45.0  # [m]
_EASY_WEIGHT = 0.08  # the weight of an object that is found for sure, against 1 for a missed one


class HardExampleMiner:
    """Sampling weights: balanced between classes, and within one highest for recent misses."""

    def __init__(self, labels: Sequence[Label]) -> None:
        # Labels of different frames can be equal.
        self._indices = {id(label): index for index, label in enumerate(labels)}
        counts = Counter(label.kind for label in labels)
        self._max_weights = np.array([_importance(label) / counts[label.kind] for label in labels])
        self.weights = self._max_weights / 2
        """One for each of `labels`."""

    def update(self, labels: Sequence[Label], scores: FloatArray) -> None:
        """Update the weights by the confidence with which these objects were just detected."""
        indices = [self._indices[id(label)] for label in labels]
        hardness = _EASY_WEIGHT + (1 - _EASY_WEIGHT) * (1 - scores) ** 2
        self.weights[indices] = (self.weights[indices] + self._max_weights[indices] * hardness) / 2


def _importance(label: Label) -> float:
    """Less for occluded and far objects: many can never be found, and would dominate sampling."""
    far = label.box is not None and math.hypot(label.box.x, label.box.y) > _FAR
    return {0: 1.0, 1: 0.4}.get(label.occlusion, 0.15) * (0.25 if far else 1.0)
