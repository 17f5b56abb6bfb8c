"""The filter of a track's box: its place, angle, size and velocity."""

import cmath
import math

import numpy as np

from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_fit import BoxFit, Measured
from dro_edl_perception.tracking.kalman import KalmanFilter
from dro_edl_perception.tracking.lidar_fallback import SLIM

_QUARTER = math.pi / 2
_WIDEST, _SLIMMEST, _LONGEST = 2.8, 5.0, 14.0  # a road user: [m], length over width, [m]
_A_WALKER = 1.0  # [m] across, at most
_AGILITY, _AGILITY_SIDEWAYS = 0.1, 0.015  # [m²/s³]
_TURNING = 0.1  # [rad/√s] of a moving object
# For returns that no detection explains: the evidence that a wholly strange object is left with.
_UNDETECTED_EVIDENCE, _UNDETECTED_STD = (1.0, 1.5), 0.15


class BoxFilter:
    """A box whose two axes are filtered apart. Its owner says whether it `moves`."""

    def __init__(self, outline: BoxFit | None, estimate: Estimate | None) -> None:
        self._origin = outline.middle if outline else _centre(estimate)
        self.angle = Measured(0.0, math.inf)
        self.axes = [KalmanFilter(Measured(1.0, 1.0), 0.0) for _ in range(2)]
        self.moves = False
        self._diagonal = math.inf  # The most that a slim one measures, by the last whole view.

    @property
    def direction(self) -> complex:
        return cmath.rect(1, self.angle.value)

    @property
    def velocity(self) -> complex:
        return complex(*(axis.speed for axis in self.axes)) * self.direction

    @property
    def place(self) -> complex:
        return self._origin + complex(*(axis.centre for axis in self.axes)) * self.direction

    @property
    def speed_std(self) -> float:
        return max(axis.speed_std for axis in self.axes)

    def swing(self, angle: float) -> None:
        """Turn the box and its velocity about its centre."""
        self._origin = self.place
        self.angle = self.angle._replace(value=self.angle.value + angle)
        for axis in self.axes:
            axis.centre = 0.0

    def predict(self, seconds: float) -> None:
        fastest = max(self.axes, key=lambda axis: abs(axis.speed))
        for axis in self.axes:
            sideways = self.moves and axis is not fastest
            axis.predict(seconds, _AGILITY_SIDEWAYS if sideways else _AGILITY)
        if self.moves:
            std = math.hypot(self.angle.std, _TURNING * math.sqrt(seconds))
            self.angle = self.angle._replace(std=std)

    def turn(self, outline: BoxFit | None, estimate: Estimate | None) -> None:
        """Take the surest word on the box's angle."""
        offers = [outline.angle()] if outline else []
        if estimate:
            offers.append(Measured(estimate.heading, max(estimate.shape_std[2], 0.01)))
        if self.moves and (speed := abs(self.velocity)):
            std = 0.03 + self.speed_std / speed
            offers.append(Measured(cmath.phase(self.velocity), std))
        offer, own = min(offers, key=lambda each: each.std), self.angle
        turn = math.remainder(offer.value - own.value, _QUARTER)
        if math.isinf(own.std):
            self.angle = offer
            return
        std = own.std
        if abs(turn) > 3 * (own.std + offer.std):
            std = abs(turn) / 3
        turn *= std**2 / (std**2 + offer.std**2)
        # The returns stay where they are, so the box turns about them.
        first, second = self.axes
        pivot = outline.middle if outline else _centre(estimate)
        centre = complex(first.centre, second.centre) + (self._origin - pivot) / self.direction
        velocity = complex(first.speed, second.speed) * cmath.rect(1, -turn)
        self._origin, self.angle = pivot, Measured(own.value + turn, min(std, offer.std))
        first.centre, second.centre = centre.real, centre.imag
        first.speed, second.speed = velocity.real, velocity.imag
        for axis, other in ((first, second), (second, first)):
            axis.loosen(abs(turn) * other.least / 2, abs(turn) * other.speed_std)
            if abs(turn) > 0.15:
                axis.forget_size()

    def take_size(self, estimate: Estimate) -> None:
        turns = (estimate.heading - self.angle.value) / _QUARTER
        if abs(turns - round(turns)) > 0.2:
            return
        halves = estimate.half_length, estimate.half_width
        # Where the returns fix the near side, the network's doubt of the centre is one of size.
        stds = np.maximum(estimate.shape_std[:2], centre_stds(estimate, estimate.heading)).tolist()
        axes = self.axes[::-1] if round(turns) % 2 else self.axes
        for axis, half, std in zip(axes, halves, stds, strict=True):
            axis.offer_size(Measured(2 * half, 2 * std))

    def take_outline(self, outline: BoxFit, seconds: float) -> None:
        # An outline's places count from the sensor.
        shift = (self._origin - outline.sensor) * self.direction.conjugate()
        self._origin = outline.sensor
        self.axes[0].centre += shift.real
        self.axes[1].centre += shift.imag
        extents = list(map(KalmanFilter.gauge, self.axes, outline.extents(self.angle.value)))
        deep, broad = self.axes if abs(shift.real) > abs(shift.imag) else self.axes[::-1]
        if outline.whole or max(deep.least, broad.least) > self._diagonal:
            self._diagonal = math.inf
        widest = _greatest(deep) if deep.sized else max(_WIDEST, broad.least + 1)
        broad.resize(min(widest, self._diagonal))
        greatest = min(_greatest(broad), self._diagonal)
        if self.moves and abs(broad.speed) > 2 * abs(deep.speed):
            greatest = min(greatest, max(broad.most, _A_WALKER))  # Little moves broadside on.
        deep.resize(greatest)
        if outline.whole and max(deep.least, broad.least) < SLIM:
            self._diagonal = math.hypot(deep.most, broad.most)
        for axis, extent in zip(self.axes, extents, strict=True):
            if not axis.locate(extent, seconds) and not self.moves:
                axis.speed = 0.0

    def take_centre(self, estimate: Estimate, seconds: float) -> None:
        place = (_centre(estimate) - self._origin) * self.direction.conjugate()
        stds = centre_stds(estimate, self.angle.value)
        for axis, value, std in zip(self.axes, (place.real, place.imag), stds, strict=True):
            axis.resize(_LONGEST)
            axis.locate_centre(Measured(value, std), seconds)

    def belief(self, outline: BoxFit | None, evidence: tuple[float, float] | None) -> Estimate:
        """`evidence` is the λ and α of its best detection, if it has had one."""
        (first, second), centre = self.axes, self.place
        angle_std = min(self.angle.std, 0.3)
        # An error in the angle swings the centre about the returns.
        arm = (centre - outline.middle) / self.direction if outline else 0j
        floor = 0.0 if evidence else _UNDETECTED_STD
        stds = [
            math.hypot(axis.centre_std, angle_std * lever, floor)
            for axis, lever in ((first, arm.imag), (second, arm.real))
        ]
        lengthwise = [abs(axis.speed) if self.moves else axis.size.value for axis in self.axes]
        turns = int(lengthwise[1] > lengthwise[0])
        along, across = self.axes[turns], self.axes[1 - turns]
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
    """Along the axis at `angle`, and across it."""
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


def _greatest(other: KalmanFilter) -> float:
    """The most that a road user measures along one axis, given the other."""
    if other.least > _WIDEST:
        return _WIDEST
    return min(_SLIMMEST * min(other.most, _WIDEST), _LONGEST)
