"""One obstacle over time: what it has been seen to do, and what each view is good for."""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_filter import BoxFilter, centre_stds
from dro_edl_perception.tracking.box_fit import BoxFit
from dro_edl_perception.tracking.clustering import NEAR_THE_ROAD
from dro_edl_perception.tracking.lidar_fallback import SLIM
from dro_edl_perception.tracking.road import Road

_WELL_SIZED = 0.3  # [m]
_MOVING, _FAST, _STANDING = 0.35, 2.0, 0.25  # [m/s]
_STEPPING = (0.25, 8.0)  # [m/s] towards the road; scenery that comes into view jumps


class Track:
    belief: Estimate
    """That at the time `seen`."""
    overhang = math.inf
    """How far off the road its last returns lay [m]."""
    approaches = False
    """Whether it has made for the road, and still moves."""

    def __init__(self, time: float, outline: BoxFit | None, estimate: Estimate | None) -> None:
        """At least one of `outline` and `estimate` is given."""
        self.seen, self.sightings, self.misses = time, 0, 0
        self.detections, self.last_detected = 0, -math.inf
        self._body = BoxFilter(outline, estimate)
        self._evidence: tuple[float, float] | None = None
        self._stirring = 0j  # The last look's velocity, if it hinted at motion.
        self._steps = 0  # Looks in a row at which it was nearer to the road.
        self.update(time, outline, estimate)

    def update(
        self,
        time: float,
        outline: BoxFit | None,
        estimate: Estimate | None,
        road: Road | None = None,
    ) -> None:
        if outline and self._has_nothing_to_learn(outline, time):
            self.seen, self.misses = time, 0
            return
        seconds, self.seen = time - self.seen, time
        self.sightings, self.misses = self.sightings + 1, 0
        body = self._body
        bend = road.bend(body.place, body.velocity, seconds) if road and body.moves else 0.0
        body.swing(bend / 2)
        # What stood when it went out of sight is taken to have stayed.
        body.predict(min(seconds, 0.5) if self._settled else seconds)
        body.swing(bend / 2)
        if not (outline and outline.under_the_beams and self._settled):
            body.turn(outline, estimate)
        if estimate:
            self.detections, self.last_detected = self.detections + 1, time
            body.take_size(estimate)
            evidence = min(zip(estimate.alpha, estimate.lam, strict=True))[::-1]
            self._evidence = max(self._evidence or evidence, evidence, key=lambda each: each[1])
        if outline:
            body.take_outline(outline, seconds)
        elif estimate:
            body.take_centre(estimate, seconds)
        self._judge_motion(outline is not None and outline.whole)
        self.belief = body.belief(outline, self._evidence)
        if outline:
            slowest, fastest = (speed * seconds for speed in _STEPPING)
            nearer = outline.whole and slowest < self.overhang - outline.overhang < fastest
            self.overhang, self._steps = outline.overhang, (self._steps + 1) * nearer
            self.approaches = body.moves and (self.approaches or self._steps >= 2)

    @property
    def on_road(self) -> bool:
        return self.overhang < NEAR_THE_ROAD

    @property
    def breadth(self) -> float:
        """The most that its returns have spanned along an axis [m]."""
        return max(axis.least for axis in self._body.axes)

    def glimpse(self, time: float, estimate: Estimate) -> None:
        """Take in an estimate that came without returns, unless the forecast is far surer."""
        own = self.belief.after(time - self.seen)
        self.misses = 0
        if max(centre_stds(estimate, 0.0)) < 2 * max(centre_stds(own, 0.0)):
            self.update(time, None, estimate)

    def distances(self, places: Points, time: float, generous: bool) -> FloatArray:
        """How far each place lies outside the box at `time`; if `generous`, outside its largest."""
        first, second = self._body.axes
        centre = self._body.place + (time - self.seen) * (
            self.belief.velocity if self.sightings > 2 else self._body.velocity
        )
        local = (places - centre) * self._body.direction.conjugate()
        outside = [
            np.maximum(abs(part) - axis.size.value / 2 - generous * 2 * axis.size.std, 0)
            for axis, part in ((first, local.real), (second, local.imag))
        ]
        return np.hypot(*outside)

    def gate(self, time: float) -> float:
        """How far it may have strayed from its forecast by `time` [m]."""
        settled = self._settled
        speed = 2.0 if settled else 1.5 + 2.5 * self._body.speed_std
        return 0.3 + min(speed * (time - self.seen), 1.0 if settled else 4.0)

    @property
    def _settled(self) -> bool:
        """Whether it is known to stand. From afar, that takes longer."""
        looks = 2 if self._body.speed_std < _FAST else 8
        return self.sightings > looks and not (self._body.moves or self._stirring)

    def _has_nothing_to_learn(self, outline: BoxFit, time: float) -> bool:
        """From alongside, a parked vehicle shows slivers, which would spoil a good belief."""
        return (
            outline.under_the_beams
            and self._settled
            and self.breadth > SLIM
            and max(axis.size.std for axis in self._body.axes) < _WELL_SIZED
            and bool(self.distances(outline.contour, time, True).max() < _WELL_SIZED / 2)
        )

    def _judge_motion(self, whole: bool) -> None:
        """One stray view must not set a parked vehicle moving, so it takes two that agree."""
        axes, velocity = self._body.axes, self._body.velocity
        clear = any(abs(axis.speed) > max(_MOVING, 2.5 * axis.speed_std) for axis in axes)
        credible = self.on_road or (self.detections > 1 and self.breadth < SLIM)
        if clear and (
            (velocity * self._stirring.conjugate()).real > 0
            or (abs(velocity) > _FAST and self.sightings <= 3 and credible)
        ):
            self._body.moves = True
        elif abs(velocity) < _STANDING:
            self._body.moves = False
        self._stirring = velocity if clear or (whole and abs(velocity) > _MOVING) else 0j
