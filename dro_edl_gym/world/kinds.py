"""The kinds of obstacle, and their sizes."""

from typing import NamedTuple


class SizeRange(NamedTuple):
    """The lowest and highest length, width and height of a kind [m]."""

    length: tuple[float, float]
    width: tuple[float, float]
    height: tuple[float, float]


COMMON_KINDS = {
    "car": SizeRange((3.5, 4.9), (1.55, 1.9), (1.35, 1.75)),
    "van": SizeRange((4.7, 6.0), (1.85, 2.05), (1.9, 2.6)),
    "truck": SizeRange((6.5, 9.5), (2.25, 2.55), (2.9, 3.7)),
    "motorcycle": SizeRange((1.9, 2.35), (0.7, 0.9), (1.4, 1.65)),
    "cyclist": SizeRange((1.6, 1.9), (0.5, 0.7), (1.6, 1.85)),
    "pedestrian": SizeRange((0.45, 0.8), (0.5, 0.7), (1.55, 1.9)),
    "barrier": SizeRange((0.45, 0.65), (1.6, 2.6), (0.85, 1.15)),
}
"""Those that a data set holds by default."""

HELD_OUT_KINDS = {
    "animal": SizeRange((1.7, 2.4), (0.5, 0.8), (1.4, 1.9)),
    "trailer": SizeRange((3.4, 5.6), (1.7, 2.2), (1.1, 2.6)),
    "wheelchair": SizeRange((1.0, 1.25), (0.62, 0.75), (1.25, 1.42)),
    "cargo": SizeRange((0.8, 1.6), (0.8, 1.4), (0.6, 1.2)),
    "bus": SizeRange((10.0, 12.5), (2.45, 2.55), (3.0, 3.6)),
}
"""Those that no bundled perception may be trained or calibrated on."""

KINDS = COMMON_KINDS | HELD_OUT_KINDS
"""Length lies along the heading, so a barrier at heading 0 stands across the road.
Two-wheelers and wheelchairs include their rider, and a trailer its drawbar."""
