"""Objects found in the image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from dro_edl_perception.frame import SensorFrame


@dataclass(frozen=True)
class Detection:
    """A 2D box [pixels]."""

    left: float
    top: float
    right: float
    bottom: float


@runtime_checkable
class Detector(Protocol):
    """What `detector=` takes."""

    def detect(self, frame: SensorFrame) -> Sequence[Detection]: ...
