"""What the evidential head knows of a track: one row of features for each axis of its box."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.lidar.scan import Scan
from dro_edl_perception.tracking.alignment import Alignment
from dro_edl_perception.tracking.box_filter import AlignedEstimate
from dro_edl_perception.tracking.imm import ACCELERATION, HIGH, LOW, VELOCITY
from dro_edl_perception.tracking.track import Track

TARGETS = ("centre", "half_size", "near_face", "far_face", "velocity", "heading", "drift")
"""Whose standard deviations the head gives for an axis. The filter's own lead each row.

The drift is the error of the mean velocity over the next `LATE` seconds, also of what is reported
as standing. It tells how a belief widens while no frame comes.
"""
LATE = 0.6
FEATURES = 43
_UNKNOWN = 3.0  # [m] that stands for the standard deviation of what was not measured
_UNSEEN = AlignedEstimate((0.0, 0.0), (_UNKNOWN,) * 2, (0.0, 0.0), (_UNKNOWN,) * 2)
_NOISE = 0.1  # [m] of standard deviation in a size that is seen whole
_LONG_AGO = 3.0  # [s]
_FLOOR = 0.02  # added to each feature before its logarithm is taken


class Context(NamedTuple):
    """What all tracks of an update share."""

    time: float
    scan: Scan
    speed: float
    """The ego's [m/s]."""
    alignment: Alignment


class TrackState(NamedTuple):
    """A track's box at the time of an update, without its uncertainty."""

    centre: complex
    angle: float
    size: tuple[float, float]
    velocity: complex
    moves: bool
    near_sides: tuple[int, int]
    """For each axis, `LOW` or `HIGH`: the face that is nearer to the sensor."""
    restless: bool = False
    """Whether free space suggests that it moves, though its velocity is not yet clear."""
    acceleration: float = 0.0
    """Along the velocity [m/s²]."""

    def after(self, seconds: float) -> tuple[complex, complex]:
        """Its travel and its velocity. The acceleration lasts for `LATE`, or until it stops."""
        if not (speed := abs(self.velocity)):
            return 0j, 0j
        lasts = min(seconds, LATE, -speed / self.acceleration if self.acceleration < 0 else LATE)
        change = self.velocity / speed * self.acceleration * lasts
        return self.velocity * seconds + change * (seconds - lasts / 2), self.velocity + change


class TrackErrors(NamedTuple):
    """One drive's examples for the head, with a row for each axis of each track and update."""

    features: FloatArray
    errors: FloatArray
    """The truth less the track, for each of `TARGETS`; NaN where there is none."""


def describe(tracks: Sequence[Track], context: Context) -> tuple[list[TrackState], FloatArray]:
    """Their boxes, and their features: logarithms, of shape (2 × tracks, `FEATURES`)."""
    states, rows = [], []
    for track in tracks:
        box, coasted = track.box, context.time - track.time
        centre = box.centre + coasted * track.velocity
        sight = (centre - context.scan.sensor) / box.direction
        sides = int(sight.real < 0), int(sight.imag < 0)
        state = TrackState(
            centre, box.angle, box.size, track.velocity, track.moves, sides, track.restless
        )
        if track.moves and not coasted:
            state = state._replace(
                acceleration=(box.acceleration / box.velocity).real * abs(box.velocity)
            )
        states.append(state)
        shared = _shared(track, context, centre)
        axes = [_axis(track, axis, sides[axis], coasted, sight) for axis in range(2)]
        for own, other in (axes, axes[::-1]):
            rows.append([*own, *other[:2], *other[7:9], *shared])
    return states, np.log(np.array(rows, np.float32).reshape(-1, FEATURES) + _FLOOR)


def _axis(track: Track, axis: int, near: int, coasted: float, sight: complex) -> list[float]:
    box, seen = track.box, track.sighting or _UNSEEN
    own, measured = box.covariance[axis].tolist(), track.face_stds[axis].tolist()
    gaps = track.gaps[axis].tolist()
    speed_std = math.sqrt(own[VELOCITY][VELOCITY])
    drift = coasted * speed_std * track.moves
    centre_std = math.sqrt(max(own[LOW][LOW] + own[HIGH][HIGH] + 2 * own[LOW][HIGH], 0.0)) / 2
    # The filter does not know that a size lies between what the returns span and its limit.
    most = min(track.limits[axis], box.size[axis] + sum(gaps))
    size_std = min(box.size_stds[axis], max(most - track.extents[axis], 0.0) / 2 + _NOISE)
    known = math.sqrt(min(own[LOW][LOW], own[HIGH][HIGH]))
    return [
        min(centre_std, known + size_std / 2) + drift,
        size_std / 2,
        min(math.sqrt(own[near][near]), known + size_std) + drift,
        min(math.sqrt(own[1 - near][1 - near]), known + size_std) + drift,
        speed_std,
        box.angle_std,
        speed_std,
        box.size[axis],
        track.extents[axis] / box.size[axis],
        min(measured[near], _UNKNOWN),
        min(measured[1 - near], _UNKNOWN),
        abs(sight.imag if axis else sight.real) / max(abs(sight), 1e-3),
        min(gaps[near], _UNKNOWN),
        min(gaps[1 - near], _UNKNOWN),
        abs(float(box.mean[axis, VELOCITY])),
        abs(float(box.mean[axis, ACCELERATION])) + 0.2,
        abs(seen.centre[axis]),
        seen.centre_std[axis],
        abs(seen.size[axis] - box.size[axis]) * seen.tells_size,
        seen.size_std[axis],
    ]


def _shared(track: Track, context: Context, centre: complex) -> list[float]:
    time, scan, speed, alignment = context
    returns, (distance, bearing) = track.returns, cmath.polar(centre - scan.sensor)
    return [
        distance,
        min(abs(math.remainder(bearing - scan.heading, math.tau)), 1.0) + 0.3,
        min(returns.total, 300) + 1 if returns else 1,
        returns.bottom if returns else _UNKNOWN,
        min(track.top, 2.0) + 0.5,
        min(track.updates, 10),
        track.detection_rate,
        time - track.time,
        min(time - track.last_hit, _LONG_AGO),
        track.roughness,
        track.surprise + 0.3,
        track.merged,
        track.box.moving,
        track.moves,
        track.intrusion,
        speed + 3,
        distance * alignment.doubt,
        distance * abs(alignment.yaw),
        10 * scan.clutter,
    ]
