"""A box's state, and how faces, angles and the estimator's boxes correct it."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking import imm
from dro_edl_perception.tracking.box_fit import FIRM, PLACE, STD
from dro_edl_perception.tracking.imm import ACCELERATION, HIGH, LOW, STANDING, STATES, VELOCITY, Imm
from dro_edl_perception.tracking.settings import TrackerSettings

_OUTLIER = 2.5  # standard deviations, from which a second face shows a change of size
_THINNEST, _LEAST_STD = 0.2, 0.1  # [m]: of a box, and of the size that an estimate gives
VAGUE_SIZE = 0.55  # [m] of standard deviation
_TURNING = (0.02, 0.25)  # [rad/√s] of the angle's process noise, standing and from 2 m/s


class AlignedEstimate(NamedTuple):
    """An estimate along a box's two axes, from that box's origin."""

    centre: tuple[float, float]
    centre_std: tuple[float, float]
    size: tuple[float, float]
    size_std: tuple[float, float]

    @classmethod
    def of(cls, estimate: Estimate, origin: complex, angle: float) -> Self:
        centre = (complex(estimate.x, estimate.y) - origin) * cmath.rect(1.0, -angle)
        (first, second), turn = estimate.centre_std, cmath.rect(1.0, estimate.axis_angle - angle)
        stds = (
            math.hypot(turn.real * first, turn.imag * second),
            math.hypot(turn.imag * first, turn.real * second),
        )
        sizes = 2 * estimate.half_length, 2 * estimate.half_width
        askew = math.remainder(estimate.heading - angle, math.pi)
        # The less the headings agree, the less is known of which side is the long one.
        unsure = math.hypot(math.remainder(askew, math.pi / 2), estimate.shape_std[2])
        doubt = abs(sizes[0] - sizes[1]) * math.sin(min(unsure, 1.5)) ** 2
        along, across = (math.hypot(2 * std, doubt, _LEAST_STD) for std in estimate.shape_std[:2])
        if abs(askew) > math.pi / 4:
            return cls((centre.real, centre.imag), stds, sizes[::-1], (across, along))
        return cls((centre.real, centre.imag), stds, sizes, (along, across))

    @property
    def tells_size(self) -> bool:
        """Not so where the estimator does not know the kind, or sees little of the object."""
        return min(self.size_std) < VAGUE_SIZE

    def without_size(self) -> Self:
        return self._replace(size_std=(4 * VAGUE_SIZE, 4 * VAGUE_SIZE))

    def about(self, box: "BoxFilter") -> Self:
        """With the centre as an offset from the box's."""
        (back, front), (right, left) = box.mean[:, :2].tolist()
        centre = self.centre[0] - (back + front) / 2, self.centre[1] - (right + left) / 2
        return self._replace(centre=centre)

    def blended(self, before: "AlignedEstimate | None", memory: float) -> "AlignedEstimate":
        """A running mean, in which the more certain of the two counts for more."""
        if before is None:
            return self
        rows = []
        for row in range(4):
            pairs = zip(self[row], before[row], self[row | 1], before[row | 1], strict=True)
            first, second = (
                old + (new - old) / (1 + memory / (1 - memory) * min(std / old_std, 2) ** 2)
                for new, old, std, old_std in pairs
            )
            rows.append((first, second))
        return AlignedEstimate(*rows)


class BoxFilter:
    """Faces and velocities lie along `angle` and to its left, from `origin` in the fixed frame."""

    def __init__(self, origin: complex, angle: float, angle_std: float, state: Imm) -> None:
        self.origin, self.angle, self.angle_std, self.state = origin, angle, angle_std, state
        self.summarise()

    @classmethod
    def around(
        cls,
        centre: complex,
        angle: tuple[float, float],
        size: tuple[float, float],
        stds: tuple[tuple[float, float], tuple[float, float]],
        settings: TrackerSettings,
        slow: tuple[bool, bool] = (False, False),
    ) -> Self:
        """`angle` comes with its standard deviation, and `stds` are the centre's and the size's.

        It cannot be fast along an axis that is `slow`.
        """
        means, covariances = np.zeros((3, 2, STATES)), np.zeros((3, 2, STATES, STATES))
        for axis, (length, place_std, size_std) in enumerate(zip(size, *stds, strict=True)):
            means[:, axis, :2] = -length / 2, length / 2
            covariances[:, axis, :2, :2] = place_std**2 + size_std**2 / 4 * (2 * np.eye(2) - 1)
            covariances[1:, axis, VELOCITY, VELOCITY] = settings.first_speed[slow[axis]] ** 2
        return cls(centre, *angle, Imm(means, covariances, np.array(settings.first_modes)))

    def summarise(self) -> None:
        """Bring the attributes up to date with `state`."""
        self.mean, self.covariance = imm.mixture(self.state, self.state.weights)
        (back, front, along, _), (right, left, across, _) = self.mean.tolist()
        self.direction = cmath.rect(1.0, self.angle)
        self.centre = self.origin + complex(back + front, right + left) / 2 * self.direction
        self.size = max(front - back, _THINNEST), max(left - right, _THINNEST)
        self.size_stds = [
            math.sqrt(max(own[LOW][LOW] + own[HIGH][HIGH] - 2 * own[LOW][HIGH], 0.0))
            for own in self.covariance.tolist()
        ]
        self.velocity = complex(along, across) * self.direction
        self.moving = 1 - float(self.state.weights[STANDING])
        """The probability that it moves."""

    def face_stds(self, *, moving: bool) -> FloatArray:
        """(axes, faces): over all the models, or else if it is `moving` [m]."""
        covariance = self.state.covariances[imm.CRUISING] if moving else self.covariance
        return np.sqrt(covariance.diagonal(axis1=1, axis2=2)[:, :2])

    @property
    def acceleration(self) -> complex:
        return complex(*self.mean[:, ACCELERATION].tolist()) * self.direction

    def speed_std(self) -> float:
        """Along the less certain axis [m/s]."""
        return math.sqrt(self.covariance[:, VELOCITY, VELOCITY].max())

    def nearest(self, place: complex) -> complex:
        """The point of the box that is nearest to `place`."""
        local, (length, width) = (place - self.centre) / self.direction, self.size
        along = min(max(local.real, -length / 2), length / 2)
        across = min(max(local.imag, -width / 2), width / 2)
        return self.centre + complex(along, across) * self.direction

    def predicted(self, seconds: float, bend: float, settings: TrackerSettings) -> "BoxFilter":
        """A new filter, for `seconds` later. It has turned by `bend` [rad] on the way."""
        rates, noises = np.array(settings.switching, float), np.array(settings.accelerations)
        state = imm.predict(self.state, float(seconds), rates, noises, settings.wander)
        turning = max(_TURNING[0], _TURNING[1] * min(abs(self.velocity) / 2, 1.0) ** 2)
        angle_std = min(math.hypot(self.angle_std, turning * math.sqrt(seconds)), math.pi / 4)
        # An arc is a turn about where its end tangents meet.
        pivot = self.centre + seconds / 2 * self.velocity
        origin = pivot + (self.origin - pivot) * cmath.rect(1.0, bend)
        return BoxFilter(origin, self.angle + bend, angle_std, state)

    def correct_angle(self, measured: list[tuple[float, float]], pivot: complex) -> None:
        """Fuse angles modulo π/2, with their standard deviations, and turn about `pivot`.

        That is where the box is seen, so a better angle does not move what is known.
        """
        turn, variance = 0.0, self.angle_std**2
        for angle, std in measured:
            surprise = math.remainder(angle - self.angle - turn, math.pi / 2)
            # An outlier counts less, but enough to overturn a wrong angle in time.
            gain = variance / (variance + max(std**2, min(surprise / _OUTLIER, 3 * std) ** 2))
            turn, variance = (
                turn + gain * surprise,
                (1 - gain) * variance + (gain * surprise / 2) ** 2,
            )
        self.angle_std = max(
            math.sqrt(variance), min([self.angle_std, *(s for _, s in measured)]) / 2
        )
        offset = (pivot - self.origin) / self.direction
        _turn(self.state, offset.real, offset.imag, turn)
        self.origin, self.angle = pivot, self.angle + turn
        self.direction = cmath.rect(1.0, self.angle)

    def correct_faces(
        self, faces: FloatArray, sensor: complex, least: Sequence[float], *, grows: bool
    ) -> float:
        """`faces` are from `fit_faces`. It gives the largest innovation, in standard deviations.

        If it `grows`, returns push a hidden face outwards. No face makes it smaller than `least`.
        """
        offset = (sensor - self.origin) / self.direction
        surprise = max(
            _correct_axis(self.state, 0, faces[0], offset.real, least[0], grows),
            _correct_axis(self.state, 1, faces[1], offset.imag, least[1], grows),
        )
        self.summarise()
        return surprise

    def correct_by(
        self, seen: AlignedEstimate, face_stds: FloatArray, extents: list[float]
    ) -> None:
        """`face_stds` are of what this scan measured, and `extents` the spans of the returns.

        The estimator errs alike from frame to frame, so it counts only where it knows better.
        """
        for axis in range(2):
            surprise, variance = imm.innovation(self.state, axis, -1.0, 1.0, seen.size[axis])
            low, high = face_stds[axis].tolist()
            # A size gives way sooner if the scan cannot confirm it, and at once if it never has.
            limit = seen.size_std[axis] * (_OUTLIER if max(low, high) < _THINNEST else 1.5)
            guessed = surprise > 0 and self.size_stds[axis] > _THINNEST
            possible = surprise > 0 or seen.size[axis] > extents[axis] - limit
            if seen.tells_size and possible and abs(surprise) > limit / (1 + 2 * guessed):
                own, doubt = self.covariance[axis], 4 * seen.size_std[axis] ** 2
                side = int((high, own[HIGH, HIGH]) > (low, own[LOW, LOW]))
                self.state.covariances[:, axis, side, side] += doubt
                variance += doubt
            if variance > 1.2 * seen.size_std[axis] ** 2:
                std = seen.size_std[axis] / math.sqrt(1 - seen.size_std[axis] ** 2 / variance)
                imm.correct(self.state, axis, -1.0, 1.0, seen.size[axis], std, False)
            if (std := seen.centre_std[axis]) < min(low, high):
                imm.correct(self.state, axis, 0.5, 0.5, seen.centre[axis], 2 * std, True)
        self.summarise()

    def stop(self, settings: TrackerSettings) -> None:
        """Have it stand where it now is."""
        means, covariances, weights = self.state
        means[:], covariances[:], weights[:] = self.mean, self.covariance, settings.first_modes
        means[..., VELOCITY:] = 0
        covariances[..., VELOCITY:, :2] = covariances[..., :2, VELOCITY:] = 0
        self.summarise()

    def bound(self, most: Sequence[float]) -> None:
        """Keep the size along each axis within `most`, by moving the less certain faces."""
        for axis, (low, high) in enumerate(self.mean[:, :2].tolist()):
            if excess := high - low - min(max(high - low, _THINNEST), most[axis]):
                low, high = self.covariance[axis].diagonal()[:2]
                self.state.means[:, axis, :2] += excess / (low + high) * np.array([low, -high])
                self.summarise()


@compiled
def _turn(state: Imm, along: float, across: float, turn: float) -> None:
    """Move the origin, and turn the box about it. The motion keeps its direction."""
    for model in range(3):
        mean = state.means[model]
        for rate in (VELOCITY, ACCELERATION):
            turned = complex(mean[0, rate], mean[1, rate]) * cmath.rect(1.0, -turn)
            mean[0, rate], mean[1, rate] = turned.real, turned.imag
        for side in range(2):
            mean[0, side] -= along
            mean[1, side] -= across
        for axis, side in np.ndindex(2, 2):
            lever = (mean[1 - axis, HIGH] - mean[1 - axis, LOW]) / 3
            state.covariances[model, axis, side, side] += (turn * lever) ** 2


@compiled
def _correct_axis(
    state: Imm, axis: int, faces: FloatArray, offset: float, least: float, grows: bool
) -> float:
    """The face that agrees better moves the box. If the other still disagrees, it resizes it."""
    misfit = np.empty(2)
    for side in range(2):
        surprise, _ = imm.innovation(
            state, axis, 1.0 - side, 1.0 * side, faces[side, PLACE] + offset
        )
        misfit[side] = math.hypot(surprise, 2 * faces[side, STD])
    first, largest, led = int(misfit.argmin()), 0.0, False
    for side in (first, 1 - first):
        low, high, outwards = 1.0 - side, 1.0 * side, 2 * side - 1
        place, std = faces[side, PLACE] + offset, faces[side, STD]
        surprise, variance = imm.innovation(state, axis, low, high, place)
        hidden = std == np.inf
        if hidden:
            if outwards * surprise <= 0 or not grows:
                continue
            std = _THINNEST  # The returns reach past it, and it is at least there.
        score = abs(surprise) / math.sqrt(variance + std**2)
        outlier = score > _OUTLIER and (led or hidden)
        small = faces[HIGH, PLACE] - faces[LOW, PLACE] < least
        if outwards * surprise < 0:
            # An edge that something else has cut is no sign that a standing box has shrunk.
            cut = not faces[side, FIRM] and (led or (score > 1 and state.weights[STANDING] > 0.9))
            if cut or (led and small):
                continue
        if outlier:
            for model in range(3):
                state.covariances[model, axis, side, side] += surprise**2
        imm.correct(state, axis, low, high, place, std, not (outlier or hidden))
        if hidden:  # A bound makes it no more certain.
            for model in range(3):
                own = state.covariances[model, axis]
                own[side, side] = max(own[side, side], variance)
        else:
            led, largest = True, max(largest, score)
    return largest
