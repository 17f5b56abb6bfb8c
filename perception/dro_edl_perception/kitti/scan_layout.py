"""How many numbers of which type a point takes in a .bin scan, which has no header to say so.

Deal the points of a scan out in turn, as cards into hands. Each hand then shows the same scene.
With a wrong width, the rows slip through the fields, so that one hand has x and y where another has
z and the intensity. The layout is the narrowest whose hands agree, where all others clearly do not.
"""

import math
import re
from typing import NamedTuple, Self

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray
from dro_edl_perception.validation.errors import InputError

MAX_COORDINATE = 1000.0
"""No LiDAR reaches further [m]."""
_WIDTHS, _HANDS = range(3, 9), range(2, 9)
_ROUND = math.lcm(*_HANDS)  # rows, after which every deal is back at its first hand
_ROUNDS = 12  # that are looked at
_MIN_BYTES = 8000  # for the hands to mean anything
_SECTORS = 12
_AGREE, _DISAGREE = 0.2, 0.45  # total variation distances between hands


class ScanLayout(NamedTuple):
    """Little-endian floats: x, y, z, the intensity if there are four or more, and any others."""

    width: int
    bits: int

    @classmethod
    def parse(cls, text: str) -> Self:
        given = re.fullmatch(r"(\d\d?)(?:[x×]float(32|64))?", "".join(str(text).lower().split()))
        if not given or int(given[1]) < 3:
            raise InputError(
                f'--scan-layout: "{str(text)[:30]}" is no layout. Give the 3 or more numbers of a '
                "point and their type, such as 5xfloat32 or 4xfloat64."
            )
        return cls(int(given[1]), int(given[2] or 32))

    def __str__(self) -> str:
        return f"{self.width}xfloat{self.bits}"

    @property
    def point_bytes(self) -> int:
        return self.width * self.bits // 8

    def rows(self, content: bytes) -> FloatArray:
        """(N, width): the whole points in `content`."""
        count = len(content) // self.point_bytes * self.width
        return np.frombuffer(content, f"<f{self.bits // 8}", count).reshape(-1, self.width)


KITTI = ScanLayout(4, 32)


class _Distances(NamedTuple):
    """How far the hands differ beyond chance, up to 1, which is also for rows that are no scan."""

    azimuth: float = 1.0
    """Near 0 for the true width, even where a LiDAR fires its high and low beams in turn."""
    size: float = 1.0
    """By whether each coordinate is negative, up to 1, or more. It only compares two widths."""


def evident_layout(content: bytes) -> ScanLayout | None:
    """The layout that the numbers show beyond doubt, if there is one."""
    if len(content) < _MIN_BYTES:
        return None
    for bits in (32, 64):
        tried = {width: _distances(ScanLayout(width, bits).rows(content)) for width in _WIDTHS}
        if found := next((width for width in tried if tried[width].azimuth < _AGREE), None):
            in_doubt = any(
                rival.azimuth <= _DISAGREE
                and (found % width == 0 or rival.size < tried[found].size + _AGREE)
                for width, rival in tried.items()
                if width % found
            )
            return None if in_doubt else ScanLayout(found, bits)
    return None


def could_be(content: bytes, layout: ScanLayout) -> bool:
    """Whether nothing in the numbers speaks against `layout`."""
    rows = layout.rows(content)
    if len(content) < _MIN_BYTES:
        return _in_reach(_returns(rows)[1])
    return _distances(rows).azimuth <= _DISAGREE


def _distances(rows: FloatArray) -> _Distances:
    indices = np.arange(len(rows))
    if (rounds := len(rows) // _ROUND) > _ROUNDS:
        starts = np.linspace(0, rounds - 1, _ROUNDS).astype(int) * _ROUND
        indices = (starts[:, None] + np.arange(_ROUND)).ravel()
    rows = rows[indices]
    kept, points = _returns(rows)
    indices, negative = indices[kept], np.signbit(rows[kept])
    if not (points[:, 0].any() and _in_reach(points)):
        return _Distances()
    if rows.shape[1] > 3 and not negative[:, 0].any() and negative[:, 3].mean() > 0.5:
        return _Distances()  # The intensity comes first.
    azimuths = np.arctan2(points[:, 1], points[:, 0]) / math.tau + 0.5
    sectors = (azimuths * _SECTORS).astype(int) % _SECTORS
    sectors[np.abs(points).max(axis=1) <= 1] = _SECTORS  # Normals and colours are short.
    azimuth = _between_hands(indices, sectors)
    # Every other row may be intensity, beam and time, which are never negative. Nor is a high
    # beam's z.
    if not negative[indices % 2 == 1, :3].any() and negative[:, :3].any():
        azimuth = 1.0 if negative[:, :2].mean() > 0.02 else max(azimuth, _AGREE)
    return _Distances(azimuth, _between_hands(indices, np.digitize(points, (0, 1)) @ (1, 3, 9)))


def _between_hands(indices: IntArray, classes: IntArray) -> float:
    """The largest total variation distance between two hands' classes, less that of chance."""
    count, worst = int(classes.max()) + 1, 0.0
    whole = np.bincount(indices % _ROUND * count + classes, minlength=_ROUND * count)
    for hands in _HANDS:
        table = whole.reshape(-1, hands, count).sum(axis=0)
        if not (sizes := table.sum(axis=1)).all():
            return 1.0
        shares = table / sizes[:, None]
        distance = np.abs(shares[:, None] - shares).sum(axis=2).max() / 2
        worst = max(worst, distance - 0.75 * math.sqrt(_SECTORS / sizes.min()))
    return worst


def _returns(rows: FloatArray) -> tuple[BoolArray, FloatArray]:
    """Which rows are neither NaN nor zero, and their x, y and z."""
    kept = np.asarray(np.isfinite(rows[:, :3]).all(axis=1))
    kept[kept] = rows[kept, :3].any(axis=1)
    return kept, rows[kept, :3]


def _in_reach(points: FloatArray) -> bool:
    """Whether nearly all are coordinates. Bytes of another type read as huge or tiny numbers."""
    sizes = np.abs(points)
    wild = (sizes > MAX_COORDINATE) | ((sizes > 0) & (sizes < 1e-18))
    return bool(wild.any(axis=1).sum() <= 0.1 * len(points))
