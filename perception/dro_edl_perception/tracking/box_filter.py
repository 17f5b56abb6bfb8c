"""The box filter: a track's position, velocity, angle and size, from two 1D Kalman filters."""

import cmath
import math

import numpy as np

from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_fit import BoxFit, Measurement
from dro_edl_perception.tracking.kalman import KalmanFilter
from dro_edl_perception.tracking.lidar_fallback import MAX_VRU_SIZE

_QUARTER = math.pi / 2
_MAX_WIDTH, _MAX_ASPECT, _MAX_LENGTH = 2.8, 5.0, 14.0  # of a road user: [m], length/width, [m]
_PEDESTRIAN_SIZE = 1.0  # [m] across, at most
_PROCESS_NOISE, _LATERAL_PROCESS_NOISE = 0.1, 0.015  # [m²/s³]
_ANGLE_NOISE = 0.1  # [rad/√s]: the process noise in a moving object's angle
# For a track without detections: λ and α of the out-of-distribution prior, and an added std [m].
_UNDETECTED_EVIDENCE, _UNDETECTED_STD = (1.0, 1.5), 0.15


class BoxFilter:
    """A box with an independent Kalman filter along each axis. Its track sets `moves`."""

    def __init__(self, fit: BoxFit | None, estimate: Estimate | None) -> None:
        self._origin = fit.centroid if fit else _centre(estimate)
        self.angle = Measurement(0.0, math.inf)
        self.filters = [KalmanFilter(Measurement(1.0, 1.0), 0.0) for _ in range(2)]
        self.moves = False
        self._diagonal = math.inf  # A bound on a small object's size, by its last unoccluded fit.

    @property
    def direction(self) -> complex:
        """The unit vector of the first axis."""
        return cmath.rect(1, self.angle.value)

    @property
    def velocity(self) -> complex:
        return complex(*(kalman.speed for kalman in self.filters)) * self.direction

    @property
    def position(self) -> complex:
        return self._origin + complex(*(kalman.centre for kalman in self.filters)) * self.direction

    @property
    def speed_std(self) -> float:
        return max(kalman.speed_std for kalman in self.filters)

    def rotate(self, angle: float) -> None:
        """Rotate the box and its velocity about its centre [rad]."""
        self._origin = self.position
        self.angle = self.angle._replace(value=self.angle.value + angle)
        for kalman in self.filters:
            kalman.centre = 0.0

    def predict(self, seconds: float) -> None:
        """The prediction step. A moving object has less process noise across its motion."""
        fastest = max(self.filters, key=lambda kalman: abs(kalman.speed))
        for kalman in self.filters:
            sideways = self.moves and kalman is not fastest
            kalman.predict(seconds, _LATERAL_PROCESS_NOISE if sideways else _PROCESS_NOISE)
        if self.moves:
            std = math.hypot(self.angle.std, _ANGLE_NOISE * math.sqrt(seconds))
            self.angle = self.angle._replace(std=std)

    def update_angle(self, fit: BoxFit | None, estimate: Estimate | None) -> None:
        """Correct the angle by the most certain of the box fit, the estimate and the velocity."""
        candidates = [fit.angle()] if fit else []
        if estimate:
            candidates.append(Measurement(estimate.heading, max(estimate.shape_std[2], 0.01)))
        if self.moves and (speed := abs(self.velocity)):
            std = 0.03 + self.speed_std / speed
            candidates.append(Measurement(cmath.phase(self.velocity), std))
        measured, own = min(candidates, key=lambda each: each.std), self.angle
        turn = math.remainder(measured.value - own.value, _QUARTER)
        if math.isinf(own.std):
            self.angle = measured
            return
        std = own.std
        if abs(turn) > 3 * (own.std + measured.std):
            std = abs(turn) / 3
        turn *= std**2 / (std**2 + measured.std**2)
        # The returns stay where they are, so the box rotates about them.
        first, second = self.filters
        pivot = fit.centroid if fit else _centre(estimate)
        centre = complex(first.centre, second.centre) + (self._origin - pivot) / self.direction
        velocity = complex(first.speed, second.speed) * cmath.rect(1, -turn)
        self._origin, self.angle = pivot, Measurement(own.value + turn, min(std, measured.std))
        first.centre, second.centre = centre.real, centre.imag
        first.speed, second.speed = velocity.real, velocity.imag
        for kalman, other in ((first, second), (second, first)):
            kalman.inflate(abs(turn) * other.min_size / 2, abs(turn) * other.speed_std)
            if abs(turn) > 0.15:
                kalman.reset_size()

    def update_size(self, estimate: Estimate) -> None:
        """Fuse an estimate's size, if its heading is aligned with an axis."""
        turns = (estimate.heading - self.angle.value) / _QUARTER
        if abs(turns - round(turns)) > 0.2:
            return
        halves = estimate.half_length, estimate.half_width
        # Where the returns fix the near side, uncertainty in the centre is uncertainty in size.
        stds = np.maximum(estimate.shape_std[:2], centre_stds(estimate, estimate.heading)).tolist()
        filters = self.filters[::-1] if round(turns) % 2 else self.filters
        for kalman, half, std in zip(filters, halves, stds, strict=True):
            kalman.fuse_size(Measurement(2 * half, 2 * std))

    def update_from_fit(self, fit: BoxFit, seconds: float) -> None:
        """Correct the size and the position by a box fit, `seconds` after the last update."""
        # A fit's positions are relative to the sensor.
        shift = (self._origin - fit.sensor) * self.direction.conjugate()
        self._origin = fit.sensor
        self.filters[0].centre += shift.real
        self.filters[1].centre += shift.imag
        extents = list(map(KalmanFilter.measure_size, self.filters, fit.extents(self.angle.value)))
        radial, tangential = (
            self.filters if abs(shift.real) > abs(shift.imag) else self.filters[::-1]
        )
        if fit.unoccluded or max(radial.min_size, tangential.min_size) > self._diagonal:
            self._diagonal = math.inf
        widest = (
            _size_limit(radial)
            if radial.has_measured_size
            else max(_MAX_WIDTH, tangential.min_size + 1)
        )
        tangential.choose_size(min(widest, self._diagonal))
        limit = min(_size_limit(tangential), self._diagonal)
        if self.moves and abs(tangential.speed) > 2 * abs(radial.speed):
            # An object that crosses the line of sight is rarely wider than it is long.
            limit = min(limit, max(tangential.max_size, _PEDESTRIAN_SIZE))
        radial.choose_size(limit)
        if fit.unoccluded and max(radial.min_size, tangential.min_size) < MAX_VRU_SIZE:
            self._diagonal = math.hypot(radial.max_size, tangential.max_size)
        for kalman, extent in zip(self.filters, extents, strict=True):
            if not kalman.update_side(extent, seconds) and not self.moves:
                kalman.speed = 0.0

    def update_from_centre(self, estimate: Estimate, seconds: float) -> None:
        """Correct the position by an estimate alone, `seconds` after the last update."""
        position = (_centre(estimate) - self._origin) * self.direction.conjugate()
        stds = centre_stds(estimate, self.angle.value)
        for kalman, value, std in zip(
            self.filters, (position.real, position.imag), stds, strict=True
        ):
            kalman.choose_size(_MAX_LENGTH)
            kalman.update_centre(Measurement(value, std), seconds)

    def belief(self, fit: BoxFit | None, evidence: tuple[float, float] | None) -> Estimate:
        """The state as an estimate. `evidence` is the λ and α of its best detection, if any."""
        (first, second), centre = self.filters, self.position
        angle_std = min(self.angle.std, 0.3)
        # An error in the angle moves the centre about the returns.
        arm = (centre - fit.centroid) / self.direction if fit else 0j
        floor = 0.0 if evidence else _UNDETECTED_STD
        stds = [
            math.hypot(kalman.centre_std, angle_std * lever, floor)
            for kalman, lever in ((first, arm.imag), (second, arm.real))
        ]
        lengthwise = [
            abs(kalman.speed) if self.moves else kalman.size.value for kalman in self.filters
        ]
        turns = int(lengthwise[1] > lengthwise[0])
        along, across = self.filters[turns], self.filters[1 - turns]
        turns += 2 * (self.moves and along.speed < 0)
        heading = math.remainder(self.angle.value + turns * _QUARTER, math.tau)
        velocity = self.moves * self.velocity * cmath.rect(1, -heading)
        lam, alpha = evidence or _UNDETECTED_EVIDENCE
        betas = [std**2 * (alpha - 1) * lam / (lam + 1) for std in stds]
        return Estimate(
            x=centre.real,
            y=centre.imag,
            heading=heading,
            half_length=along.size.value / 2,
            half_width=across.size.value / 2,
            axis_angle=heading,
            lam=(lam, lam),
            alpha=(alpha, alpha),
            beta=(betas[turns % 2], betas[1 - turns % 2]),
            speed=velocity.real,
            sideways_speed=velocity.imag,
            velocity_std=(self.moves * along.speed_std, self.moves * across.speed_std),
            shape_std=(along.size.std / 2, across.size.std / 2, angle_std),
        )


def centre_stds(estimate: Estimate, angle: float) -> tuple[float, float]:
    """The predictive standard deviations of the centre, along `angle` and across it [m]."""
    first, second = (
        beta / (alpha - 1) * (1 + 1 / lam)
        for lam, alpha, beta in zip(estimate.lam, estimate.alpha, estimate.beta, strict=True)
    )
    share = math.cos(angle - estimate.axis_angle) ** 2
    along = share * first + (1 - share) * second
    return math.sqrt(along), math.sqrt(first + second - along)


def _centre(estimate: Estimate | None) -> complex:
    assert estimate is not None
    return complex(estimate.x, estimate.y)


def _size_limit(other: KalmanFilter) -> float:
    """The greatest size of a road user along one axis, given the other [m]."""
    if other.min_size > _MAX_WIDTH:
        return _MAX_WIDTH
    return min(_MAX_ASPECT * min(other.max_size, _MAX_WIDTH), _MAX_LENGTH)
