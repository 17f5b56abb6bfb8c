"""tracklet_labels.xml of KITTI's raw data: each object's size, and its pose in a run of frames."""

import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box
from dro_edl_perception.kitti.labels import class_name
from dro_edl_perception.kitti.text import parse_count, parse_number
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_xml

_MAX_XML_BYTES = 50_000_000


class TrackletPose(NamedTuple):
    """One object in one frame."""

    track: int
    kind: str
    box: Box
    occlusion: int


def read_tracklets(path: Path, axes: FloatArray) -> dict[int, list[TrackletPose]]:
    """The objects by frame number. `axes` (4, 4) leads from the file's LiDAR frame to ours."""
    frames = defaultdict(list)
    for track, item in enumerate(_items(read_xml(path, _MAX_XML_BYTES), "tracklets", str(path))):
        place = f"{path}: tracklet {track}"
        kind = class_name(_text(item, "objectType", place))
        length, width, height = (_number(item, tag, place) / 2 for tag in "lwh")
        if min(length, width, height) <= 0:
            raise InputError(f"{place}: h, w or l is not above 0. Give the size in metres.")
        first = parse_count(_text(item, "first_frame", place), f"{place}: first_frame")
        for frame, pose in enumerate(_items(item, "poses", place), start=first):
            at = f"{place}, frame {frame}"
            *bottom, yaw = (_number(pose, tag, at) for tag in ("tx", "ty", "tz", "rz"))
            x, y, z = (axes[:3, :3] @ bottom).tolist()
            forward = axes[:2, :2] @ (math.cos(yaw), math.sin(yaw))
            box = Box(x, y, z + height, length, width, height, math.atan2(forward[1], forward[0]))
            occlusion = round(_number(pose, "occlusion", at, default=-1))
            frames[frame].append(
                TrackletPose(track, kind, box, occlusion if occlusion in (0, 1, 2) else 3)
            )
    return dict(frames)


def _items(parent: Element, tag: str, place: str) -> list[Element]:
    if (listing := next(parent.iter(tag), None)) is None:
        raise InputError(f"{place}: <{tag}> is missing. Give KITTI's tracklet file.")
    items = listing.findall("item")
    if (count := _number(listing, "count", place, default=len(items))) != len(items):
        raise InputError(
            f"{place}: <{tag}> has {len(items):,} items, but its <count> is {count:g}. Correct it."
        )
    return items


def _text(parent: Element, tag: str, place: str) -> str:
    if text := parent.findtext(tag.casefold(), "").strip():
        return text
    raise InputError(f"{place}: <{tag}> is missing. Give KITTI's tracklet file.")


def _number(parent: Element, tag: str, place: str, default: float | None = None) -> float:
    if default is not None and parent.find(tag) is None:
        return default
    return parse_number(_text(parent, tag, place), f"{place}: {tag}")
