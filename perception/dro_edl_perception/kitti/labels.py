"""label_2/ and label_02/: an object a line, with its 3D box in the rectified camera frame."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box
from dro_edl_perception.frame import Calibration, Detection
from dro_edl_perception.kitti.text import MAX_TABLE_BYTES, parse_count, parse_number, read_lines
from dro_edl_perception.validation.errors import InputError

_NUMBERS = (
    *("truncated", "occluded", "alpha", "left", "top", "right", "bottom"),
    *("height", "width", "length", "x", "y", "z", "rotation_y", "score"),
)
_UNKNOWN_POSITION = -1000.0
_UNKNOWN_ANGLE = -10.0


@dataclass(frozen=True, kw_only=True)
class Label:
    """The ground truth of one object in a frame. All fields are given by keyword."""

    index: int
    """Its line in the file, from 0. `DontCare` lines count; blank ones do not.

    For a tracklet, it is the `track`.
    """
    kind: str
    """Its class, in lower case."""
    detection: Detection
    """Its 2D box [pixels]."""
    box: Box | None
    """Its 3D box in the LiDAR's frame, or None where the file has KITTI's "unknown" placeholders.

    It has the centre's `x`, `y` and `z`, `half_length`, `half_width` and `half_height` in metres,
    and `heading` in radians.
    """
    truncation: float = 0.0
    """The share of the object that lies outside the image, from 0 to 1."""
    occlusion: int = 0
    """0 fully visible, 1 partly occluded, 2 largely occluded, 3 unknown."""
    track: int | None = None
    """The object's ID throughout its sequence, in the tracking and raw layouts."""
    projected: bool = False
    """Whether `detection` is the projection of `box`, since the file has no 2D box for it."""


class LabelLine(NamedTuple):
    """One line, without the frame and the track that the tracking benchmark puts first."""

    position: int
    place: str
    words: list[str]
    track: int | None = None

    @property
    def is_region(self) -> bool:
        return class_name(self.words[0]) == "dontcare"


def class_name(text: str) -> str:
    """One word in lower case, so that the raw data's "Person (sitting)" is person_sitting."""
    words = re.sub(r" \((\w+)\)$", r" \1", text.strip("\"'")).split()
    return unicodedata.normalize("NFC", "_".join(words).casefold())


def read_label_lines(path: Path) -> list[LabelLine]:
    """The lines of one frame's file."""
    lines = enumerate(read_lines(path))
    return [LabelLine(index, place, line.split()) for index, (place, line) in lines]


def read_track_lines(path: Path) -> dict[int, list[LabelLine]]:
    """The lines of a sequence's file, by frame number."""
    frames = defaultdict(list)
    for index, (place, line) in enumerate(read_lines(path, MAX_TABLE_BYTES)):
        words = line.split()
        if len(words) - 2 not in (len(_NUMBERS), len(_NUMBERS) + 1):
            raise InputError(
                f"{place}: found {len(words)} fields. Give the frame, the track and KITTI's 15 "
                "fields, with spaces between them (a score may follow)."
            )
        track = parse_count(words[1], f"{place}: track", least=-1)
        frames[parse_count(words[0], f"{place}: frame")].append(
            LabelLine(index, place, words[2:], track if track >= 0 else None)
        )
    if not frames:
        raise InputError(f"{path}: there are no labels. Copy it again, or remove it.")
    return dict(frames)


def parse_labels(lines: Iterable[LabelLine], calibration: Calibration) -> list[Label]:
    """The objects. A `DontCare` line marks a region, not an object, and is left out."""
    return [_parse(line, calibration) for line in lines if not line.is_region]


def parse_regions(lines: Iterable[LabelLine]) -> FloatArray:
    """(N, 4): the left, top, right and bottom of each `DontCare` region [pixels]."""
    regions = [
        [parse_number(word, line.place) for word in line.words[4:8]]
        for line in lines
        if line.is_region and len(line.words) >= 8
    ]
    return np.reshape(regions, (-1, 4))


def write_labels(path: Path, labels: Iterable[Label], calibration: Calibration) -> None:
    """Write a line for each label, with its 3D box in the rectified camera frame."""
    lines = (_format(label, calibration) for label in labels)
    path.write_text("".join(lines), encoding="utf-8", newline="\n")


def _parse(line: LabelLine, calibration: Calibration) -> Label:
    index, place, (kind, *words), track = line
    if len(words) not in (len(_NUMBERS) - 1, len(_NUMBERS)):
        problem = f"{_NUMBERS[len(words)]} is missing" if len(words) < len(_NUMBERS) else "too long"
        raise InputError(
            f"{place}: {problem}. Give KITTI's 15 fields with spaces between them (a score may "
            f"follow), not {len(words) + 1}."
        )
    if not any(character.isalpha() for character in kind):
        raise InputError(f'{place}: type: "{kind[:30]}" is no class. Begin with one, such as Car.')
    truncation, occlusion, _, left, top, right, bottom, *box_3d = (
        parse_number(word, f"{place}: {name}") for name, word in zip(_NUMBERS, words, strict=False)
    )
    if right < left or bottom < top:
        problem = "right is less than left" if right < left else "bottom is less than top"
        raise InputError(f"{place}: {problem}. Give the 2D box as left, top, right, bottom.")
    box = _to_lidar(box_3d[:7], calibration)
    if box is None and left == top == right == bottom <= 0:
        raise InputError(f"{place}: there is neither a 2D nor a 3D box. Give one, or remove it.")
    return Label(
        index=index,
        kind=class_name(kind),
        detection=Detection(left, top, right, bottom),
        box=box,
        truncation=truncation,
        occlusion=round(occlusion),
        track=track,
    )


def _to_lidar(fields: list[float], calibration: Calibration) -> Box | None:
    height, width, length, x, y, z, rotation = fields
    if min(height, width, length) <= 0 or _UNKNOWN_POSITION in (x, y, z):
        return None
    if rotation == _UNKNOWN_ANGLE:
        return None
    # KITTI gives the middle of the bottom face, and its y points down.
    in_camera = [[x, y - height / 2, z, 1], [math.cos(rotation), 0, -math.sin(rotation), 0]]
    centre, forward = np.linalg.solve(calibration.lidar_to_camera, np.transpose(in_camera)).T
    x, y, z = centre[:3].tolist()
    return Box(x, y, z, length / 2, width / 2, height / 2, math.atan2(forward[1], forward[0]))


def _format(label: Label, calibration: Calibration) -> str:
    alpha, box_3d = _UNKNOWN_ANGLE, [-1.0] * 3 + [_UNKNOWN_POSITION] * 3 + [_UNKNOWN_ANGLE]
    if box := label.box:
        x, y, z, _ = calibration.lidar_to_camera @ [box.x, box.y, box.z, 1]
        forward = calibration.lidar_to_camera @ [math.cos(box.heading), math.sin(box.heading), 0, 0]
        rotation = math.atan2(-forward[2], forward[0])
        alpha = math.remainder(rotation - math.atan2(x, z), math.tau)
        box_3d = [*(2 * box.half_size[::-1]), x, y + box.half_height, z, rotation]
    numbers = " ".join(f"{value:.4f}" for value in (alpha, *astuple(label.detection), *box_3d))
    return f"{label.kind.capitalize()} {label.truncation:.2f} {label.occlusion} {numbers}\n"
