"""Which labelled objects count, in the report and in calibration alike."""

import math
from dataclasses import dataclass
from typing import Self

from dro_edl_perception.errors import InputError, known_name
from dro_edl_perception.kitti import KittiFolder, Label

OCCLUSIONS = ("visible", "partly hidden", "largely hidden", "unknown")


@dataclass(frozen=True, kw_only=True)
class Selection:
    """None sets no limit. A label without a 3D box never counts."""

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


def _known_classes(data: KittiFolder, classes: str) -> tuple[str, ...]:
    present = {label.kind for name in data.labelled for label in data.labels(name)}
    if not present:
        raise InputError(f"{data.path}: --classes: label_2/ holds no object. Leave the option out.")
    try:
        chosen = {known_name(name, sorted(present), "class here") for name in classes.split(",")}
    except InputError as error:
        raise InputError(f"{data.path}: --classes: {error}") from None
    return tuple(sorted(chosen))
