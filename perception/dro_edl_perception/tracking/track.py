"""One obstacle over time."""

import cmath
import math

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.axis import Axis
from dro_edl_perception.tracking.net import SLIM
from dro_edl_perception.tracking.outline import Measured, Outline
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.view import NEAR_THE_ROAD

_QUARTER = math.pi / 2
_WIDEST, _SLIMMEST, _LONGEST = 2.8, 5.0, 14.0  # a road user: [m], length over width, [m]
_WELL_SIZED = 0.3  # [m]
_A_WALKER = 1.0  # [m] across, at most
_AGILITY, _AGILITY_SIDEWAYS = 0.1, 0.015  # [m²/s³]
_TURNING = 0.1  # [rad/√s] of a moving object
_MOVING, _FAST, _STANDING = 0.35, 2.0, 0.25  # [m/s]
_STEPPING = (0.25, 8.0)  # [m/s] towards the road; scenery that comes into view jumps
# For returns that no detection explains: the evidence that a wholly strange object is left with.
_UNDETECTED_EVIDENCE, _UNDETECTED_STD = (1.0, 1.5), 0.15


class Track:
    """A box whose two axes are filtered apart. `belief` is that at the time `seen`."""

    belief: Estimate
    overhang = math.inf
    """How far off the road its last returns lay [m]."""
    approaches = False
    """Whether it has made for the road, and still moves."""

    def __init__(self, time: float, outline: Outline | None, estimate: Estimate | None) -> None:
        """At least one of `outline` and `estimate` is given."""
        self.seen, self.sightings, self.misses = time, 0, 0
        self.detections, self.last_detected = 0, -math.inf
        self._origin = outline.middle if outline else _centre(estimate)
        self._angle = Measured(0.0, math.inf)
        self._axes = [Axis(Measured(1.0, 1.0), 0.0) for _ in range(2)]
        self._evidence: tuple[float, float] | None = None
        self._moves, self._stirring = False, 0j
        self._steps = 0  # Looks in a row at which it was nearer to the road.
        self.update(time, outline, estimate)

    def update(
        self,
        time: float,
        outline: Outline | None,
        estimate: Estimate | None,
        road: Road | None = None,
    ) -> None:
        if outline and self._has_nothing_to_learn(outline, time):
            self.seen, self.misses = time, 0
            return
        seconds, self.seen = time - self.seen, time
        self.sightings, self.misses = self.sightings + 1, 0
        bend = road.bend(self._place, self._velocity, seconds) if road and self._moves else 0.0
        self._swing(bend / 2)
        self._predict(seconds)
        self._swing(bend / 2)
        if not (outline and outline.under_the_beams and self._settled):
            self._turn(outline, estimate)
        if estimate:
            self.detections, self.last_detected = self.detections + 1, time
            self._take_size(estimate)
            evidence = min(zip(estimate.alpha, estimate.lam, strict=True))[::-1]
            self._evidence = max(self._evidence or evidence, evidence, key=lambda each: each[1])
        if outline:
            self._take_outline(outline, seconds)
        elif estimate:
            place = (_centre(estimate) - self._origin) * self._direction.conjugate()
            stds = centre_stds(estimate, self._angle.value)
            for axis, value, std in zip(self._axes, (place.real, place.imag), stds, strict=True):
                axis.resize(_LONGEST)
                axis.locate_centre(Measured(value, std), seconds)
        self._judge_motion(outline is not None and outline.whole)
        self.belief = self._belief(outline)
        if outline:
            slowest, fastest = (speed * seconds for speed in _STEPPING)
            nearer = outline.whole and slowest < self.overhang - outline.overhang < fastest
            self.overhang, self._steps = outline.overhang, (self._steps + 1) * nearer
            self.approaches = self._moves and (self.approaches or self._steps >= 2)

    @property
    def on_road(self) -> bool:
        return self.overhang < NEAR_THE_ROAD

    @property
    def breadth(self) -> float:
        """The most that its returns have spanned along an axis [m]."""
        return max(axis.least for axis in self._axes)

    def glimpse(self, time: float, estimate: Estimate) -> None:
        """Take in an estimate that came without returns, unless the forecast is far surer."""
        own = self.belief.after(time - self.seen)
        self.misses = 0
        if max(centre_stds(estimate, 0.0)) < 2 * max(centre_stds(own, 0.0)):
            self.update(time, None, estimate)

    def distances(self, places: Points, time: float, generous: bool) -> FloatArray:
        """How far each place lies outside the box at `time`; if `generous`, outside its largest."""
        first, second = self._axes
        centre = self._place + (time - self.seen) * (
            self.belief.velocity if self.sightings > 2 else self._velocity
        )
        local = (places - centre) * self._direction.conjugate()
        outside = [
            np.maximum(abs(part) - axis.size.value / 2 - generous * 2 * axis.size.std, 0)
            for axis, part in ((first, local.real), (second, local.imag))
        ]
        return np.hypot(*outside)

    def gate(self, time: float) -> float:
        """How far it may have strayed from its forecast by `time` [m]."""
        settled = self._settled
        speed = 2.0 if settled else 1.5 + 2.5 * max(axis.speed_std for axis in self._axes)
        return 0.3 + min(speed * (time - self.seen), 1.0 if settled else 4.0)

    @property
    def _direction(self) -> complex:
        return cmath.rect(1, self._angle.value)

    @property
    def _velocity(self) -> complex:
        return complex(*(axis.speed for axis in self._axes)) * self._direction

    @property
    def _settled(self) -> bool:
        return self.sightings > 2 and not (self._moves or self._stirring)

    @property
    def _place(self) -> complex:
        return self._origin + complex(*(axis.centre for axis in self._axes)) * self._direction

    def _has_nothing_to_learn(self, outline: Outline, time: float) -> bool:
        """From alongside, a parked vehicle shows slivers, which would spoil a good belief."""
        return (
            outline.under_the_beams
            and self._settled
            and self.breadth > SLIM
            and max(axis.size.std for axis in self._axes) < _WELL_SIZED
            and bool(self.distances(outline.contour, time, True).max() < _WELL_SIZED / 2)
        )

    def _swing(self, angle: float) -> None:
        """Turn the box and its velocity about its centre."""
        self._origin = self._place
        self._angle = self._angle._replace(value=self._angle.value + angle)
        for axis in self._axes:
            axis.centre = 0.0

    def _predict(self, seconds: float) -> None:
        fastest = max(self._axes, key=lambda axis: abs(axis.speed))
        for axis in self._axes:
            sideways = self._moves and axis is not fastest
            # What stood when it went out of sight is taken to have stayed.
            axis.predict(
                min(seconds, 0.5) if self._settled else seconds,
                _AGILITY_SIDEWAYS if sideways else _AGILITY,
            )
        if self._moves:
            std = math.hypot(self._angle.std, _TURNING * math.sqrt(seconds))
            self._angle = self._angle._replace(std=std)

    def _turn(self, outline: Outline | None, estimate: Estimate | None) -> None:
        """Take the surest word on the box's angle."""
        offers = [outline.angle()] if outline else []
        if estimate:
            offers.append(Measured(estimate.heading, max(estimate.shape_std[2], 0.01)))
        if self._moves and (speed := abs(self._velocity)):
            std = 0.03 + max(axis.speed_std for axis in self._axes) / speed
            offers.append(Measured(cmath.phase(self._velocity), std))
        offer, own = min(offers, key=lambda each: each.std), self._angle
        turn = math.remainder(offer.value - own.value, _QUARTER)
        if math.isinf(own.std):
            self._angle = offer
            return
        std = own.std
        if abs(turn) > 3 * (own.std + offer.std):
            std = abs(turn) / 3
        turn *= std**2 / (std**2 + offer.std**2)
        # The returns stay where they are, so the box turns about them.
        first, second = self._axes
        pivot = outline.middle if outline else _centre(estimate)
        centre = complex(first.centre, second.centre) + (self._origin - pivot) / self._direction
        velocity = complex(first.speed, second.speed) * cmath.rect(1, -turn)
        self._origin, self._angle = pivot, Measured(own.value + turn, min(std, offer.std))
        first.centre, second.centre = centre.real, centre.imag
        first.speed, second.speed = velocity.real, velocity.imag
        for axis, other in ((first, second), (second, first)):
            axis.loosen(abs(turn) * other.least / 2, abs(turn) * other.speed_std)
            if abs(turn) > 0.15:
                axis.forget_size()

    def _take_size(self, estimate: Estimate) -> None:
        turns = (estimate.heading - self._angle.value) / _QUARTER
        if abs(turns - round(turns)) > 0.2:
            return
        halves = estimate.half_length, estimate.half_width
        # Where the returns fix the near side, the network's doubt of the centre is one of size.
        stds = np.maximum(estimate.shape_std[:2], centre_stds(estimate, estimate.heading)).tolist()
        axes = self._axes[::-1] if round(turns) % 2 else self._axes
        for axis, half, std in zip(axes, halves, stds, strict=True):
            axis.offer_size(Measured(2 * half, 2 * std))

    def _take_outline(self, outline: Outline, seconds: float) -> None:
        # An outline's places count from the sensor.
        shift = (self._origin - outline.sensor) * self._direction.conjugate()
        self._origin = outline.sensor
        self._axes[0].centre += shift.real
        self._axes[1].centre += shift.imag
        extents = list(map(Axis.gauge, self._axes, outline.extents(self._angle.value)))
        deep, broad = self._axes if abs(shift.real) > abs(shift.imag) else self._axes[::-1]
        broad.resize(_greatest(deep) if deep.sized else max(_WIDEST, broad.least + 1))
        greatest = _greatest(broad)
        if self._moves and abs(broad.speed) > 2 * abs(deep.speed):
            greatest = min(greatest, max(broad.most, _A_WALKER))  # Little moves broadside on.
        deep.resize(greatest)
        for axis, extent in zip(self._axes, extents, strict=True):
            if not axis.locate(extent, seconds) and not self._moves:
                axis.speed = 0.0

    def _judge_motion(self, whole: bool) -> None:
        """One stray view must not set a parked vehicle moving, so it takes two that agree."""
        clear = any(abs(axis.speed) > max(_MOVING, 2.5 * axis.speed_std) for axis in self._axes)
        velocity = self._velocity
        credible = self.on_road or (self.detections > 1 and self.breadth < SLIM)
        if clear and (
            (velocity * self._stirring.conjugate()).real > 0
            or (abs(velocity) > _FAST and self.sightings <= 3 and credible)
        ):
            self._moves = True
        elif abs(velocity) < _STANDING:
            self._moves = False
        self._stirring = velocity if clear or (whole and abs(velocity) > _MOVING) else 0j

    def _belief(self, outline: Outline | None) -> Estimate:
        (first, second), centre = self._axes, self._place
        angle_std = min(self._angle.std, 0.3)
        # An error in the angle swings the centre about the returns.
        arm = (centre - outline.middle) / self._direction if outline else 0j
        floor = 0.0 if self.detections else _UNDETECTED_STD
        stds = [
            math.hypot(axis.centre_std, angle_std * lever, floor)
            for axis, lever in ((first, arm.imag), (second, arm.real))
        ]
        lengthwise = [abs(axis.speed) if self._moves else axis.size.value for axis in self._axes]
        turns = int(lengthwise[1] > lengthwise[0])
        along, across = self._axes[turns], self._axes[1 - turns]
        turns += 2 * (self._moves and along.speed < 0)
        heading = math.remainder(self._angle.value + turns * _QUARTER, math.tau)
        velocity = self._moves * self._velocity * cmath.rect(1, -heading)
        lam, alpha = self._evidence or _UNDETECTED_EVIDENCE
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
            velocity_std=(self._moves * along.speed_std, self._moves * across.speed_std),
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


def _greatest(other: Axis) -> float:
    """The most that a road user measures along one axis, given the other."""
    if other.least > _WIDEST:
        return _WIDEST
    return min(_SLIMMEST * min(other.most, _WIDEST), _LONGEST)
