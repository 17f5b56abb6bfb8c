"""One track: its box filter, its hit and miss counts, and whether it moves."""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_filter import BoxFilter, centre_stds
from dro_edl_perception.tracking.box_fit import BoxFit
from dro_edl_perception.tracking.clustering import ROAD_MARGIN
from dro_edl_perception.tracking.lidar_fallback import MAX_VRU_SIZE
from dro_edl_perception.tracking.road import Road

_WELL_SIZED = 0.3  # [m]
_MOVING, _FAST, _STANDING = 0.35, 2.0, 0.25  # [m/s]
_APPROACH_SPEEDS = (0.25, 8.0)  # [m/s] towards the road; scenery that comes into view jumps


class Track:
    """One obstacle over time. It starts from a box fit, an estimate, or both."""

    belief: Estimate
    """The belief at the time `last_update`."""
    overhang = math.inf
    """How far off the road its last returns lay [m]."""
    approaches = False
    """Whether it has approached the road, and still moves."""

    def __init__(self, time: float, fit: BoxFit | None, estimate: Estimate | None) -> None:
        self.last_update, self.hits, self.misses = time, 0, 0
        self.detections, self.last_detected = 0, -math.inf
        self._box = BoxFilter(fit, estimate)
        self._evidence: tuple[float, float] | None = None
        self._motion_hint = 0j  # The last update's velocity, if it suggested motion.
        self._approach_count = 0  # Updates in a row that brought it nearer to the road.
        self.update(time, fit, estimate)

    def update(
        self,
        time: float,
        fit: BoxFit | None,
        estimate: Estimate | None,
        road: Road | None = None,
    ) -> None:
        """Predict to `time`, and correct by a box fit, an estimate, or both."""
        if fit and self._should_skip(fit, time):
            self.last_update, self.misses = time, 0
            return
        seconds, self.last_update = time - self.last_update, time
        self.hits, self.misses = self.hits + 1, 0
        box = self._box
        bend = road.bend(box.position, box.velocity, seconds) if road and box.moves else 0.0
        box.rotate(bend / 2)
        # An object that was stationary when last seen is assumed to have stayed.
        box.predict(min(seconds, 0.5) if self._stationary else seconds)
        box.rotate(bend / 2)
        if not (fit and fit.in_blind_zone and self._stationary):
            box.update_angle(fit, estimate)
        if estimate:
            self.detections, self.last_detected = self.detections + 1, time
            box.update_size(estimate)
            evidence = min(zip(estimate.alpha, estimate.lam, strict=True))[::-1]
            self._evidence = max(self._evidence or evidence, evidence, key=lambda each: each[1])
        if fit:
            box.update_from_fit(fit, seconds)
        elif estimate:
            box.update_from_centre(estimate, seconds)
        self._classify_motion(fit is not None and fit.unoccluded)
        self.belief = box.belief(fit, self._evidence)
        if fit:
            slowest, fastest = (speed * seconds for speed in _APPROACH_SPEEDS)
            nearer = fit.unoccluded and slowest < self.overhang - fit.overhang < fastest
            self.overhang, self._approach_count = fit.overhang, (self._approach_count + 1) * nearer
            self.approaches = box.moves and (self.approaches or self._approach_count >= 2)

    @property
    def on_road(self) -> bool:
        return self.overhang < ROAD_MARGIN

    @property
    def span(self) -> float:
        """The most that its returns have spanned along an axis [m]."""
        return max(kalman.min_size for kalman in self._box.filters)

    def update_from_estimate(self, time: float, estimate: Estimate) -> None:
        """Use an estimate that came without returns, unless the prediction is far more certain."""
        predicted = self.belief.after(time - self.last_update)
        self.misses = 0
        if max(centre_stds(estimate, 0.0)) < 2 * max(centre_stds(predicted, 0.0)):
            self.update(time, None, estimate)

    def distances(self, positions: Points, time: float, inflated: bool) -> FloatArray:
        """How far each position lies outside the predicted box [m], `inflated` by 2σ if asked."""
        first, second = self._box.filters
        centre = self._box.position + (time - self.last_update) * (
            self.belief.velocity if self.hits > 2 else self._box.velocity
        )
        local = (positions - centre) * self._box.direction.conjugate()
        outside = [
            np.maximum(abs(part) - kalman.size.value / 2 - inflated * 2 * kalman.size.std, 0)
            for kalman, part in ((first, local.real), (second, local.imag))
        ]
        return np.hypot(*outside)

    def gate(self, time: float) -> float:
        """The association gate: how far it may be from its prediction at `time` [m]."""
        stationary = self._stationary
        speed = 2.0 if stationary else 1.5 + 2.5 * self._box.speed_std
        return 0.3 + min(speed * (time - self.last_update), 1.0 if stationary else 4.0)

    @property
    def _stationary(self) -> bool:
        """Whether it is known to be stationary. At long range, that takes more updates."""
        min_hits = 2 if self._box.speed_std < _FAST else 8
        return self.hits > min_hits and not (self._box.moves or self._motion_hint)

    def _should_skip(self, fit: BoxFit, time: float) -> bool:
        """From alongside, only slivers of a parked vehicle show, which would spoil its belief."""
        return (
            fit.in_blind_zone
            and self._stationary
            and self.span > MAX_VRU_SIZE
            and max(kalman.size.std for kalman in self._box.filters) < _WELL_SIZED
            and bool(self.distances(fit.contour, time, True).max() < _WELL_SIZED / 2)
        )

    def _classify_motion(self, unoccluded: bool) -> None:
        """Set `moves`, with hysteresis. Two updates must agree, since one may be an outlier."""
        filters, velocity = self._box.filters, self._box.velocity
        significant = any(
            abs(kalman.speed) > max(_MOVING, 2.5 * kalman.speed_std) for kalman in filters
        )
        credible = self.on_road or (self.detections > 1 and self.span < MAX_VRU_SIZE)
        if significant and (
            (velocity * self._motion_hint.conjugate()).real > 0
            or (abs(velocity) > _FAST and self.hits <= 3 and credible)
        ):
            self._box.moves = True
        elif abs(velocity) < _STANDING:
            self._box.moves = False
        self._motion_hint = (
            velocity if significant or (unoccluded and abs(velocity) > _MOVING) else 0j
        )
