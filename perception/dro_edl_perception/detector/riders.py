"""One box for a two-wheeler and its riders, which models trained on COCO and its like box apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector.classes import PERSONS, TWO_WHEELERS
from dro_edl_perception.frame import Detection, NamedDetection, SensorFrame


@dataclass(frozen=True)
class RiderSettings:
    """When a person counts as riding. In doubt both boxes stay, so that no walker is lost."""

    min_overlap: float = 0.5
    """The share of the narrower box's width that the two have in common."""
    feet: tuple[float, float] = (0.03, 0.95)
    """How far above the bike's foot the person's box ends, as a share of the bike's height."""
    head: tuple[float, float] = (0.95, 3.2)
    """How far above it that box begins, in the same unit."""
    min_height: float = 0.45
    """The person's least height, in the same unit."""
    border: float = 0.02
    """Within this share of its height from the image's bottom, a box is cut off by it."""
    max_apart: float = 2.0
    """How far apart in range the scan may show the two [m]."""


_SETTINGS = RiderSettings()


def merge_riders(detections: Sequence[Detection], frame: SensorFrame) -> list[Detection]:
    """Join each two-wheeler with those who ride it, in the place of the first of them.

    Only a `NamedDetection` takes part, and the joined box has the two-wheeler's name.
    """
    persons, bikes = (
        {
            index: box
            for index, box in enumerate(detections)
            if isinstance(box, NamedDetection) and box.name.casefold() in names
        }
        for names in (PERSONS, TWO_WHEELERS)
    )
    rows = len(frame.image)
    pairs = [(p, b) for p in persons for b in bikes if _sits_on(persons[p], bikes[b], rows)]
    if not pairs:
        return list(detections)
    with np.errstate(invalid="ignore", over="ignore"):
        scan = frame.calibration.project(frame.points[:, :3])
    pairs = [(p, b) for p, b in pairs if not _seen_apart(persons[p], bikes[b], *scan)]
    pairs.sort(key=lambda pair: _misfit(persons[pair[0]], bikes[pair[1]]))
    rides: dict[int, int] = {}
    # Every bike gets its own rider before any gets a pillion.
    for taken in (0, 1):
        for person, bike in pairs:
            if person not in rides and list(rides.values()).count(bike) == taken:
                rides[person] = bike
    groups: dict[int, list[Detection]] = {}
    for index, box in enumerate(detections):
        groups.setdefault(rides.get(index, index), []).append(box)
    return [
        _union(group, bikes[key].name) if len(group) > 1 else group[0]
        for key, group in groups.items()
    ]


def _sits_on(person: Detection, bike: Detection, rows: int) -> bool:
    settings, height = _SETTINGS, bike.bottom - bike.top
    shared = min(person.right, bike.right) - max(person.left, bike.left)
    narrower = min(person.right - person.left, bike.right - bike.left)
    if not shared > settings.min_overlap * narrower > 0:
        return False
    if min(person.bottom, bike.bottom) > (1 - settings.border) * rows:
        return person.top < bike.top  # The image cuts off both, so their heights say nothing.
    return (
        settings.feet[0] * height < bike.bottom - person.bottom < settings.feet[1] * height
        and settings.head[0] * height < bike.bottom - person.top < settings.head[1] * height
        and person.bottom - person.top > settings.min_height * height
    )


def _misfit(person: Detection, bike: Detection) -> float:
    """How far the person is from the bike's middle, in its heights."""
    return abs(person.left + person.right - bike.left - bike.right) / (bike.bottom - bike.top)


def _seen_apart(person: Detection, bike: Detection, pixels: FloatArray, depths: FloatArray) -> bool:
    """Whether the scan puts the person's chest well before or behind the bike."""
    u, v = pixels.T
    ranges = []
    # The bike's lowest rows hold the road in front of it.
    for box, share in ((person, 0.5), (bike, 0.8)):
        inside = (depths > 0) & (u >= box.left) & (u <= box.right)
        inside &= (v >= box.top) & (v <= box.top + share * (box.bottom - box.top))
        if np.count_nonzero(inside) < 3:
            return False
        ranges.append(depths[inside])
    # Many rays pass through to the background, so only the nearer returns are the object's.
    chest, wheel = (np.quantile(each, 0.2, method="lower") for each in ranges)
    return bool(abs(chest - wheel) > _SETTINGS.max_apart)


def _union(boxes: Sequence[Detection], name: str) -> NamedDetection:
    return NamedDetection(
        min(box.left for box in boxes),
        min(box.top for box in boxes),
        max(box.right for box in boxes),
        max(box.bottom for box in boxes),
        name,
    )
