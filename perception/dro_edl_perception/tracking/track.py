"""One track: its box filter, its probability of existence, and the evidence behind both."""

import cmath
import math
from collections import deque
from typing import Self

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking import imm
from dro_edl_perception.tracking.box_filter import BoxFilter, Sighting
from dro_edl_perception.tracking.box_fit import REACHED, STD, Returns, fit_angle, fit_faces
from dro_edl_perception.tracking.motion import TOLERANCE, FreeSpace, share_in
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.scan import Scan
from dro_edl_perception.tracking.settings import TrackerSettings

_MEMORY = 0.7  # of the running means, for each update
_MAX_STAY = 1.0  # [s]: what stood when last seen has had no longer than this to set off
_BASELINE = 0.5  # [s] over which an object is compared with the free space
_INTRUDING = 0.1  # the least share of its contour that one which has moved has in free space
_HEADWAY = 2.5  # [m/s] from which an object is taken to point where it goes


class Track:
    """One obstacle over time. `box` is as of its last measurement, at `time`."""

    belief: Estimate

    def __init__(self, time: float, box: BoxFilter, settings: TrackerSettings) -> None:
        self.time, self.box, self._settings = time, box, settings
        self.existence = settings.birth
        """As log-odds."""
        self.updates = self.hits = self.detections = 0
        """All its updates, those with returns, and those with an estimate."""
        self.overhang = math.inf
        """How far off the road its last returns lay, or else its centre [m]."""
        self.moves = self.approaches = False
        """Whether it is reported as moving; and whether it has moved towards the road."""
        self.last_hit = self.last_detected = -math.inf
        self.returns: Returns | None = None
        self.face_stds = np.full((2, 2), np.inf)
        """As the last update measured them [m]."""
        self.extents = np.zeros(2)
        """The most that its returns have lately spanned along each axis [m]."""
        self.top = self.roughness = self.surprise = 0.0
        self.sighting: Sighting | None = None
        """The estimates' running mean, with the centre as an offset from the box's."""
        self.evidence = 0.0
        """The last estimate's least α."""
        self.intrusion = 0.0
        """The share of its contour that lay in free space, then or now."""
        self._history: deque[tuple[float, FreeSpace, Points]] = deque()

    @classmethod
    def from_estimate(cls, time: float, seen: Estimate, settings: TrackerSettings) -> Self:
        angle = seen.heading, min(seen.shape_std[2] + 0.05, math.pi / 4)
        centre, unit = complex(seen.x, seen.y), (1.0, 1.0)
        own = BoxFilter.around(centre, angle, unit, (unit, unit), settings).sighting(seen)
        stds = (2 * own.centre_std[0], 2 * own.centre_std[1]), own.size_std
        return cls(time, BoxFilter.around(centre, angle, own.size, stds, settings), settings)

    @classmethod
    def from_returns(
        cls, time: float, returns: Returns, sensor: complex, settings: TrackerSettings
    ) -> Self:
        angle, angle_std, _ = fit_angle(returns.contour)
        local = returns.points * cmath.rect(1, -angle)
        spans = float(np.ptp(local.real)), float(np.ptp(local.imag))
        (length, length_std), (width, width_std) = _depth(*spans), _depth(*spans[::-1])
        middle = complex(_middle(local.real, length), _middle(local.imag, width))
        box = BoxFilter.around(
            sensor + middle * cmath.rect(1, angle),
            (angle, angle_std),
            (length, width),
            ((length_std / 2, width_std / 2), (length_std, width_std)),
            settings,
        )
        return cls(time, box, settings)

    def predicted(self, time: float, road: Road | None) -> BoxFilter:
        box, seconds = self.box, time - self.time
        if not self.moves:
            return box.predicted(min(seconds, _MAX_STAY), 0.0, self._settings)
        bend = road.bend(box.centre, box.velocity, seconds) if road else 0.0
        return box.predicted(seconds, bend, self._settings)

    def update(
        self,
        time: float,
        box: BoxFilter,
        scan: Scan,
        returns: Returns | None,
        estimate: Estimate | None,
    ) -> None:
        """Correct the predicted `box` by returns, an estimate, or both."""
        self.time, self.box, self.returns = time, box, returns
        angles, pivot = [], box.centre
        if estimate and self.updates:
            angles.append((estimate.heading, 2 * estimate.shape_std[2] + 0.02))
        if self.moves and abs(box.velocity) > _HEADWAY:
            angles.append((cmath.phase(box.velocity), 0.05 + 0.5 / abs(box.velocity)))
        if returns:
            angle, std, roughness = fit_angle(returns.contour)
            self.roughness = _mean(self.roughness, roughness, self.hits)
            angles += [(angle, std)] * (std < math.pi / 4)
            pivot = scan.sensor + complex(returns.contour.mean())
            # What has come a long way since its prediction turns about its own place there.
            if not self.moves:
                pivot = _within(box, pivot)
        box.correct_angle(angles, pivot)
        self.face_stds = np.full((2, 2), np.inf)
        if returns:
            faces = fit_faces(returns, box.angle, box.angle_std, scan.rays)
            self.surprise = _mean(self.surprise, box.correct_faces(faces, scan.sensor), self.hits)
            self.face_stds, spans = faces[..., STD], np.diff(faces[..., REACHED])[:, 0]
            self.extents = np.maximum(spans, np.minimum(self.extents, box.size))
            self.top = max(returns.top, _mean(self.top, returns.top, self.hits))
            self.hits, self.last_hit = self.hits + 1, time
        seen = box.sighting(estimate) if estimate else None
        if seen and self.updates:
            box.correct_by(seen, self.face_stds.min(axis=1), self.extents)
        box.bound(self._settings.max_size)
        if returns:
            self._check_motion(FreeSpace.of(scan), scan.sensor + returns.contour)
        if seen and estimate:
            self._remember(seen)
            self.evidence = min(estimate.alpha)
            self.detections, self.last_detected = self.detections + 1, time
        self.updates += 1
        shown = box.moving > 0.9 and (self.intrusion > 0 or not returns or len(self._history) < 2)
        self.moves = abs(box.velocity) > self._settings.min_speed and (
            box.moving > 0.5 if self.moves else shown
        )

    def weigh_existence(self, scan: Scan, returns: Returns | None, detected: bool, box: BoxFilter) -> None:
        """Bayes' rule on this frame's evidence. What is occluded or out of sight gives none."""
        settings, evidence = self._settings, detected * self._settings.detected
        if returns:
            # Near the sensor even the smallest obstacle gives many, and a few are stray light.
            fewest = max((settings.one_return / abs(returns.contour[0])) ** 2, 1.0)
            evidence += settings.per_return * math.log(returns.total / fewest)
        else:
            depth = math.hypot(*box.size) / 2 + 2 * math.sqrt(box.covariance[:, 0, 0].max())
            through, visible = scan.look_at(box.centre, min(box.size) / 3, depth, self.top or 0.8)
            if visible and through > 2 and depth < max(box.size) + 1:
                evidence += settings.seen_through
            elif visible and not detected:
                evidence += settings.missed
        self.existence = min(self.existence + evidence, settings.surest)

    def _check_motion(self, space: FreeSpace, contour: Points) -> None:
        """Stop the box if the free space shows that it cannot have moved as the filter says."""
        history = self._history
        while len(history) > 1 and self.time - history[1][0] >= _BASELINE:
            history.popleft()
        if history:
            then, earlier_space, earlier = history[0]
            travel = abs(self.box.velocity) * (self.time - then)
            self.intrusion = 0.0
            if travel > TOLERANCE:
                self.intrusion = max(share_in(earlier_space, contour), share_in(space, earlier))
                least = min(_INTRUDING, (travel - 2 * TOLERANCE) / max(self.box.size) / 2)
                if self.intrusion < least:
                    self.box.stop(self._settings)
        history.append((self.time, space, contour))

    def _remember(self, seen: Sighting) -> None:
        centres = self.box.mean[:, : imm.VELOCITY].mean(axis=1)
        now = np.array(seen._replace(centre=tuple(seen.centre - centres)))
        if self.sighting:
            before = np.array(self.sighting)
            # The more certain of the two counts for more.
            share = 1 / (1 + _MEMORY / (1 - _MEMORY) * (now[1::2] / before[1::2]) ** 2)
            now = before + share.repeat(2, axis=0) * (now - before)
        self.sighting = Sighting(*map(tuple, now.tolist()))


def _mean(before: float, value: float, count: int) -> float:
    return _MEMORY * before + (1 - _MEMORY) * value if count else value


def _within(box: BoxFilter, place: complex) -> complex:
    """The point of the box that is nearest to `place`."""
    local, (length, width) = (place - box.centre) / box.direction, box.size
    along, across = min(max(local.real, -length / 2), length / 2), local.imag
    return box.centre + complex(along, min(max(across, -width / 2), width / 2)) * box.direction


def _depth(span: float, breadth: float) -> tuple[float, float]:
    """The prior of a size of which `span` shows, behind a face of `breadth` [m]; and its doubt."""
    if breadth > 3:  # a vehicle's side
        return max(span, 1.9), 0.4
    if breadth > 1.3:  # a vehicle's end, or a two-wheeler's side
        return max(span, 3.5), 1.5
    return max(span, breadth, 0.4), 0.7


def _middle(places: FloatArray, size: float) -> float:
    """Of a box of `size` round `places` from the sensor, whose hidden part lies away from it."""
    low, high = float(places.min()), float(places.max())
    return low + size / 2 if low > 0 else high - size / 2 if high < 0 else (low + high) / 2
