"""Which of two tracks in one place is to end."""

from collections.abc import Iterator

import numpy as np

from dro_edl_perception.tracking.track import CONFIRMED, Track

_FRAGMENT = 1 / 3  # of another's returns, under which a track may be a piece of it
_THIN, _AS_HIGH = 0.35, 0.5  # [m]: of a piece of a vehicle's side


def duplicates(by_key: dict[int, Track], time: float) -> Iterator[int]:
    """Of each such pair, the one with less behind it. Unless it is a thing apart."""
    keys, tracks = list(by_key), list(by_key.values())
    centres = np.array([each.box.centre + (time - each.time) * each.velocity for each in tracks])
    local = (centres - centres[:, None]) / np.c_[[each.box.direction for each in tracks]]
    halves = np.reshape([each.box.size for each in tracks], (-1, 2, 1)) / 2 + 0.1
    holds = (np.abs(local.real) < halves[:, 0]) & (np.abs(local.imag) < halves[:, 1])
    for pair in np.argwhere(np.triu(holds | holds.T, 1)).tolist():
        first, second = sorted(pair, key=lambda index: _standing(tracks[index]))
        weaker, stronger = tracks[first], tracks[second]
        apart = abs(weaker.velocity - stronger.velocity) > 1
        # What has long been followed may pass, unseen, a scrap that seems to stand.
        known = weaker.time == time or (weaker.moves and weaker.count > 2 * stronger.count)
        passing = apart and weaker.updates > CONFIRMED and known
        own = weaker.last_detected == time and weaker.cluster not in (-1, stronger.cluster)
        if holds[first, second] and _is_piece(stronger, weaker, time):
            if not apart and _is_side(stronger, weaker, time):
                yield keys[second]
        elif not passing and (not own or _is_side(weaker, stronger, time)):
            yield keys[first]


def _is_piece(piece: Track, whole: Track, time: float) -> bool:
    return piece.last_hit == whole.last_hit == time and piece.count < _FRAGMENT * whole.count


def _is_side(piece: Track, whole: Track, time: float) -> bool:
    """A side that is seen at a grazing angle breaks into slivers, which attract vague estimates."""
    alike = min(piece.extents) < _THIN and abs(piece.top - whole.top) < _AS_HIGH
    return alike and whole.box.size[0] * whole.box.size[1] > 4 and _is_piece(piece, whole, time)


def _standing(track: Track) -> tuple[float, ...]:
    return (
        track.cluster >= 0,
        min(track.detections, CONFIRMED),
        track.time,
        track.hits,
        max(track.box.size),
    )
