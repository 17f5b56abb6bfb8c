"""Which objects to show next. Most are learned early, and recall is decided by the rest."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.kitti import Label

_FAR = 45.0  # [m]
_LEARNED = 0.08  # the weight of an object that is found for sure, against 1 for a missed one


class HardExampleMiner:
    """Every kind weighs the same, and within a kind the objects that were lately missed most."""

    def __init__(self, labels: Sequence[Label]) -> None:
        # Labels of different frames can be equal.
        self._places = {id(label): place for place, label in enumerate(labels)}
        counts = Counter(label.kind for label in labels)
        self._most = np.array([_importance(label) / counts[label.kind] for label in labels])
        self.weights = self._most / 2
        """One for each of `labels`."""

    def update(self, labels: Sequence[Label], scores: FloatArray) -> None:
        """Take in the scores with which some of the objects have just been found."""
        places = [self._places[id(label)] for label in labels]
        need = _LEARNED + (1 - _LEARNED) * (1 - scores) ** 2
        self.weights[places] = (self.weights[places] + self._most[places] * need) / 2


def _importance(label: Label) -> float:
    """Less for hidden and far objects: many can never be found, and they would take every turn."""
    far = label.box is not None and math.hypot(label.box.x, label.box.y) > _FAR
    return {0: 1.0, 1: 0.4}.get(label.occlusion, 0.15) * (0.25 if far else 1.0)
