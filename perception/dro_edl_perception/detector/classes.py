"""Which of a model's classes are obstacles, and which make up a ridden two-wheeler."""

from collections.abc import Mapping

PERSONS = frozenset({"person", "people", "rider"})
"""A "pedestrian" is on foot, and the box of a "cyclist" holds the bicycle already."""
TWO_WHEELERS = frozenset(
    {"bicycle", "bike", "motorcycle", "motorbike", "motor", "moped", "scooter"}
)

_COCO_ROAD_USERS = {
    *("person", "bicycle", "car", "motorcycle", "motorbike", "bus", "train", "truck"),
    *("dog", "horse", "sheep", "cow"),
}
"""COCO has no name for a barrier, a trailer or a fallen load."""

_ONLY_IN_COCO = {"traffic light", "fire hydrant", "toothbrush"}


def is_coco(names: Mapping[int, str]) -> bool:
    """Whether these are the classes of a model trained on COCO."""
    return _ONLY_IN_COCO.issubset(name.casefold() for name in names.values())


def obstacle_classes(names: Mapping[int, str]) -> list[int]:
    """The road users of a model trained on COCO, and every class of any other model.

    Examples:
        >>> obstacle_classes({0: "Car", 1: "Cone", 2: "DontCare"})
        [0, 1]
    """
    folded = {index: name.casefold() for index, name in names.items()}
    if is_coco(names):
        return [index for index, name in folded.items() if name in _COCO_ROAD_USERS]
    return [index for index, name in folded.items() if name != "dontcare"]
