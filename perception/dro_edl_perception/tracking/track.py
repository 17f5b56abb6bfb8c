"""One track: its box filter, its probability of existence, and the evidence behind both."""

import cmath
import math
from collections import deque
from typing import Self

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.lidar.scan import Scan, SortedRays
from dro_edl_perception.tracking.association import Claim
from dro_edl_perception.tracking.box_filter import AlignedEstimate, BoxFilter
from dro_edl_perception.tracking.box_fit import (
    REACHED,
    STD,
    Returns,
    fit_angle,
    fit_faces,
    free_breadth,
)
from dro_edl_perception.tracking.free_space import TOLERANCE, free_gaps, view
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.settings import TrackerSettings

CONFIRMED = 3
"""The updates after which a track is no longer tentative."""
_MEMORY = 0.7  # of the running means, for each update
_MAX_STAY = 1.0  # [s]: what stood when last seen has had no longer than this to set off
_BASELINE = 0.5  # [s] over which an object is compared with the free space
_STOPPED, _MOVED = 0.3, 0.7  # of the share of its contour that motion would put in free space
_CLEAR = 3.0  # standard deviations from which a speed is told from none
_CERTAIN = 0.98  # the probability of moving, from which half as many do
_HEADWAY = 2.5  # [m/s] from which an object is taken to point where it goes
_SEEN = 0.25  # [m] of standard deviation, up to which a face counts as seen
_ERRATIC = 2.0  # standard deviations of the innovations' running mean
_FEW = 20  # returns, which come and go by chance
_PERSON = 1.4  # [m] that one measures at most
_WIDER_THAN_ANYONE = 1.2  # [m]
_NARROWER = 2 / 3  # of an estimate's width, under which the scan refutes it
_HIDDEN = np.full((2, 2), np.inf)


class Track:
    """One obstacle over time. `box` is as of its last measurement, at `time`."""

    def __init__(self, time: float, box: BoxFilter, settings: TrackerSettings) -> None:
        self.time, self.box, self._settings = time, box, settings
        self.existence = settings.birth
        """As log-odds."""
        self.updates = self.hits = self.detections = 0
        """All its updates, those with returns, and those with an estimate."""
        self.detection_rate = 0.0
        """The running share of its updates with an estimate."""
        self.overhang = math.inf
        """How far off the road its last returns lay, or else its centre [m]."""
        self.moves = self.approaches = self.merged = False
        """Whether it counts as moving, will soon reach the road, and runs into something else."""
        self.last_hit = self.last_detected = -math.inf
        self.returns: Returns | None = None
        self.cluster = -1
        """The one that it took in the last scan, if any."""
        self.face_stds = _HIDDEN
        """As the last update measured them [m]."""
        self.extents = [0.0, 0.0]
        """The most that its returns have lately spanned along each axis [m]."""
        self.limits = [settings.max_size[0]] * 2
        """The most that any road user of its outline measures along each axis [m]."""
        self.count = self.top = self.roughness = self.surprise = 0.0
        self.sighting: AlignedEstimate | None = None
        """The estimates' running mean, with the centre as an offset from the box's."""
        self.intrusion = 0.0
        """The share of its contour that lay in free space, then or now."""
        self.gaps = _HIDDEN
        """From each face out to free space, at the last update [m]."""
        self._credit, self._occluded, self._refuted = 0, False, False
        self._history: deque[tuple[float, SortedRays, complex, Points]] = deque()

    @classmethod
    def from_estimate(cls, time: float, seen: Estimate, settings: TrackerSettings) -> Self:
        angle = seen.heading, min(seen.shape_std[2] + 0.05, math.pi / 4)
        centre = complex(seen.x, seen.y)
        own = AlignedEstimate.of(seen, centre, seen.heading)
        stds = (2 * own.centre_std[0], 2 * own.centre_std[1]), own.size_std
        most = [size + 2 * std for size, std in zip(own.size, own.size_std, strict=True)]
        person, vehicle = max(most) < _PERSON, own.size[0] > most[1] and seen.shape_std[2] < 0.2
        box = BoxFilter.around(centre, angle, own.size, stds, settings, (person, person or vehicle))
        track = cls(time, box, settings)
        track.sighting = own
        track.box.bound(track._plausible_size())
        return track

    @classmethod
    def from_returns(
        cls, time: float, returns: Returns, sensor: complex, settings: TrackerSettings
    ) -> Self:
        return cls(time, _box_round(returns, sensor, settings), settings)

    @property
    def velocity(self) -> complex:
        """As it is reported [m/s]."""
        return self.box.velocity if self.moves else 0j

    @property
    def restless(self) -> bool:
        """Whether it has entered or left free space, though its velocity is not yet clear."""
        return not self.moves and self.intrusion > _MOVED and self.count > _FEW

    def claim(self, time: float, road: Road | None) -> Claim:
        """Its prediction for `time`. It also lets go of the scans that are too old by then."""
        box, seconds, settings = self.box, time - self.time, self._settings
        while len(self._history) > 1 and time - self._history[1][0] >= _BASELINE:
            self._history.popleft()
        if seconds and self.moves:
            bend = road.bend(box.centre, box.velocity, seconds) if road else 0.0
            box = box.predicted(seconds, bend, settings)
        elif seconds:
            box = box.predicted(min(seconds, _MAX_STAY), 0.0, settings)
        # A new track probably stands, but its gate must allow for any speed.
        stds = box.face_stds(moving=self.updates == 1)
        if not self.hits:  # A vague estimate must not pick one of the many things on its bearing.
            stds = stds.clip(max=settings.max_search[0])
        elif self._occluded:  # It is more likely to be still hidden than to be something far off.
            stds = stds.clip(max=settings.max_search[1])
        return Claim(
            box,
            stds,
            self._gathering_size(),
            self.count,
            bool(self.sighting and self.sighting.tells_size),
        )

    def _camera_size(self, stds: float) -> list[float] | None:
        """So many standard deviations over the estimates' size, if they tell it [m]."""
        if not ((seen := self.sighting) and seen.tells_size):
            return None
        return [size + stds * std for size, std in zip(seen.size, seen.size_std, strict=True)]

    def _plausible_size(self) -> list[float]:
        """The most that any road user of this outline measures along each axis [m]."""
        (longest, widest), (short, narrow) = self._settings.max_size, self._settings.max_narrow
        sizes, local, most = self.box.size, self.velocity / self.box.direction, []
        told, (car, tallest) = self._camera_size(0.0) or [0.0, 0.0], self._settings.max_car
        for axis, other in enumerate(sizes[::-1]):
            limit = widest if other > max(sizes[axis], widest) else longest
            if 0 < self.top < tallest:
                limit = min(limit, max(car, told[axis]))
            if self.face_stds[1 - axis].max() < _SEEN:
                if max(other, told[1 - axis]) < narrow:
                    limit = short
                if abs(local.imag if axis else local.real) < abs(local) / 2:
                    # What moves is no wider than it is long, and if short it is no car.
                    limit = min(other, narrow if other < short else widest)
            most.append(min(max(limit, self.extents[axis]), longest))
        return most

    def _gathering_size(self) -> list[float]:
        """The most that its returns may span: near its own size, and the camera's [m]."""
        box, told = self.box, self._camera_size(0.0)
        most = [size + 3 * std for size, std in zip(box.size, box.size_stds, strict=True)]
        if told and (upper := self._camera_size(2.5)):
            most = [min(max(each[:2]), each[2]) for each in zip(most, told, upper, strict=True)]
        return list(map(min, most, self._plausible_size()))

    def update(
        self,
        time: float,
        box: BoxFilter,
        scan: Scan,
        returns: Returns | None,
        estimate: Estimate | None,
        truncated: bool = False,
    ) -> None:
        """Correct the predicted `box` by returns, an estimate, or both.

        The estimate is `truncated` if a part of the box lies outside the image.
        """
        if returns and estimate:
            self._test_size(estimate, returns, scan.rays, box)
        if returns and not self.hits and self.sighting and not self.sighting.tells_size:
            box = _box_round(returns, scan.sensor, self._settings)
        self.time, self.box, self.returns = time, box, returns
        before = box.size
        self._correct_angle(scan, returns, estimate if self.updates else None)
        self.face_stds = _HIDDEN
        if returns:
            faces = fit_faces(returns, box.angle, box.angle_std, scan.rays)
            surprise = box.correct_faces(
                faces, scan.sensor, self._camera_size(-2.0) or [0.0, 0.0], grows=not self.merged
            )
            if not self.hits:  # The step from an estimate to the first returns is no motion.
                box.stop(self._settings)
            self.surprise = _mean(self.surprise, surprise, self.hits)
            self.face_stds = faces[..., STD]
            for axis, (low, high) in enumerate(faces[..., REACHED].tolist()):
                self.extents[axis] = max(high - low, _mean(self.extents[axis], high - low, 1))
            self.count = _mean(self.count, returns.total, self.hits)
            self.top = max(returns.top, _mean(self.top, returns.top, self.hits))
            self.hits, self.last_hit = self.hits + 1, time
        if estimate:
            seen = AlignedEstimate.of(estimate, box.origin, box.angle)
            seen = seen.without_size() if self._refuted else seen
            if not self._knows_better(seen, truncated):
                if self.updates:
                    box.correct_by(seen, self.face_stds, self.extents)
                self.sighting = seen.about(box).blended(self.sighting, _MEMORY)
            self.detections, self.last_detected = self.detections + 1, time
        # It grows by no more than the camera or its returns vouch for.
        shown_now = [size + extent for size, extent in zip(before, self.extents, strict=True)]
        most = map(max, before, self._camera_size(2.5) or shown_now)
        self.limits = self._plausible_size()
        box.bound(list(map(min, most, self.limits)))
        shown = returns is not None and self._check_motion(scan, scan.sensor + returns.contour)
        self.gaps = _HIDDEN
        if returns:
            centre = box.centre - scan.sensor
            self.gaps = free_gaps(scan.rays, centre, box.direction, box.size, self.top)
        self.detection_rate = _mean(self.detection_rate, estimate is not None, self.updates)
        self.updates += 1
        clear = _CLEAR / (2 if box.moving > _CERTAIN else 1)
        if self._credit > 1 and self.intrusion > _STOPPED and self.count > _FEW:
            clear = 1.0  # A walker's speed stays near the filter's noise, but free space tells.
        speed, least = abs(box.velocity), max(self._settings.min_speed, clear * box.speed_std())
        if self.moves:
            self.moves = box.moving > 0.5 and speed > 2 / 3 * self._settings.min_speed
        else:
            # The pieces of a hedge seem to move too, but never steadily.
            steady = self.surprise < _ERRATIC or self.overhang < 0 or self.updates <= CONFIRMED
            self.moves = box.moving > 0.8 and speed > least and (shown or not self.hits) and steady

    def _test_size(
        self, estimate: Estimate, returns: Returns, rays: SortedRays, box: BoxFilter
    ) -> None:
        """Rays that pass through an estimate's body refute its size, as a car's round a person.

        It stays refuted until the returns span as much.
        """
        least = _NARROWER * 2 * min(estimate.half_length, estimate.half_width)
        if least < _NARROWER * _WIDER_THAN_ANYONE or max(self.extents) > least:
            self._refuted = False
        elif returns.total > _FEW / 2 and (breadth := free_breadth(returns, rays)) < least:
            self._refuted = True
            if self.sighting and self.sighting.tells_size:
                self.sighting = self.sighting.without_size()
                box.bound([breadth] * 2)

    def _knows_better(self, seen: AlignedEstimate, truncated: bool) -> bool:
        """Whether an estimate is of only a part of what the track has been seen to be."""
        if not (before := self.sighting) or self.hits <= CONFIRMED:
            return False
        now, then = ([a + 3 * b for a, b in zip(*each[2:], strict=True)] for each in (seen, before))
        return truncated or any(a < b <= c for a, b, c in zip(now, self.extents, then, strict=True))

    def vagueness(self, time: float) -> float:
        """About how far its nearest parts may be from where it is believed to be at `time` [m]."""
        if not self.hits and self.sighting:
            return max(self.sighting.centre_std)
        known = float(self.box.face_stds(moving=False).min(axis=1).max())
        return known + self.moves * (time - self.time) * self.box.speed_std()

    def weigh_existence(
        self, scan: Scan, claim: Claim, returns: Returns | None, detected: bool
    ) -> None:
        """Bayes' rule on this frame's evidence. What is occluded or out of sight gives none."""
        settings, box, self._occluded = self._settings, claim.box, False
        if returns:
            # Near the sensor even the smallest obstacle gives many, and a few are stray light.
            fewest = max((settings.one_return / abs(returns.contour[0])) ** 2, 1.0)
            evidence = settings.per_return * math.log(returns.total / fewest)
            evidence += detected * settings.detected
        else:
            if self._history:
                probes = self._history[-1][3] + (box.centre - self.box.centre)
            else:
                across = 1j * cmath.rect(min(box.size) / 3, cmath.phase(box.centre - scan.sensor))
                probes = box.centre + across * np.linspace(-1, 1, 5)
            depth = settings.padding if self._history else min(box.size) + claim.doubt
            seen = view(scan.rays, scan.sensor, probes, depth, self.top or settings.low)
            if seen.passed > 0.5:
                evidence = settings.seen_through
            elif seen.bare > 0.5:
                evidence = settings.detected if detected else settings.missed
            else:
                evidence, self._occluded = 0.0, True
        self.existence = min(self.existence + evidence, settings.surest)

    def turn(self, pivot: complex, angle: float) -> None:
        """Follow a new calibration, which turns all that was measured by `angle` about `pivot`."""
        self.box.origin = pivot + (self.box.origin - pivot) * cmath.rect(1, angle)
        self.box.angle += angle
        self.box.summarise()
        if abs(angle) * abs(self.box.centre - pivot) > TOLERANCE / 2:
            self._history.clear()

    def _correct_angle(
        self, scan: Scan, returns: Returns | None, estimate: Estimate | None
    ) -> None:
        box, angles, pivot = self.box, [], self.box.centre
        if estimate:
            angles.append((estimate.heading, 2 * estimate.shape_std[2] + 0.02))
        if self.moves and abs(box.velocity) > _HEADWAY:
            angles.append((cmath.phase(box.velocity), 0.05 + 0.5 / abs(box.velocity)))
        if returns:
            angle, std, roughness = fit_angle(returns.contour)
            self.roughness = _mean(self.roughness, roughness, self.hits)
            angles += [(angle, std)] * (std < math.pi / 4 and not self.merged)
            pivot = box.nearest(scan.sensor + returns.middle)
        box.correct_angle(angles, pivot)

    def _check_motion(self, scan: Scan, contour: Points) -> bool:
        """Whether the free space shows that it has moved as the filter says.

        If it shows the opposite, the box is stopped.
        """
        history, box = self._history, self.box
        history.append((self.time, scan.rays, scan.sensor, contour))
        then, rays, sensor, earlier = history[0]
        travel, self.intrusion = abs(box.velocity) * (self.time - then), 0.0
        if travel < TOLERANCE:
            return False
        before = view(rays, sensor, contour, TOLERANCE, self.top)
        now = view(scan.rays, scan.sensor, earlier, TOLERANCE, self.top)
        free, occupied = before.bare + now.bare, before.occupied + now.occupied
        self.intrusion = free / max(free + occupied, 1e-9)
        travel = min(travel, abs(contour.mean() - earlier.mean()) + TOLERANCE)
        expected = min((travel - 2 * TOLERANCE) / max(box.size), 1.0)
        local = box.velocity / box.direction
        # Of a long vehicle with both ends out of sight, only the unchanging side shows.
        judged = self.face_stds[int(abs(local.imag) > abs(local.real))].min() < np.inf
        # In a line of traffic, another vehicle was where it now is. A hedge fills both places.
        if self.moves and travel > max(box.size) and not (before.occupied and now.occupied):
            judged = False
        if self.intrusion > max(_MOVED * expected, _STOPPED / 2):
            self._credit = min(self._credit + 1, CONFIRMED)
            return True
        if occupied and judged and self.intrusion < _STOPPED * expected:
            # An occluder can hide the evidence for an update or two.
            self._credit = self._credit - 1 if self.moves else -1
            if self._credit < 0:
                self._credit = 0
                box.stop(self._settings)
        return not free + occupied


def _mean(before: float, value: float, count: int) -> float:
    return _MEMORY * before + (1 - _MEMORY) * value if count else float(value)


def _box_round(returns: Returns, sensor: complex, settings: TrackerSettings) -> BoxFilter:
    angle, angle_std, _ = fit_angle(returns.contour)
    local = returns.points * cmath.rect(1, -angle)
    spans = float(np.ptp(local.real)), float(np.ptp(local.imag))
    sight = complex(local.mean())
    deep = int(abs(sight.imag) > abs(sight.real))  # the axis along which it hides itself
    priors = [(max(span, 0.3), 0.3) for span in spans]
    priors[deep] = _depth(spans[deep], spans[1 - deep], returns.top)
    (length, length_std), (width, width_std) = priors
    middle = complex(_middle(local.real, length), _middle(local.imag, width))
    return BoxFilter.around(
        sensor + middle * cmath.rect(1, angle),
        (angle, angle_std),
        (length, width),
        ((length_std / 2, width_std / 2), (length_std, width_std)),
        settings,
    )


def _depth(span: float, breadth: float, top: float) -> tuple[float, float]:
    """The prior of a size of which `span` shows, behind a face of `breadth` [m]; and its doubt."""
    if breadth > 3:  # a vehicle's side
        return max(span, 1.9), 0.4
    if breadth > 2.2 and top > 2:  # a truck's end
        return max(span, 7.0), 2.0
    if breadth > 1.3 and top > 0.8:  # a vehicle's end, or a two-wheeler's side
        return max(span, 3.5), 1.5
    return max(span, min(breadth, 1.0), 0.4), 0.7


def _middle(places: FloatArray, size: float) -> float:
    """Of a box of `size` round `places` from the sensor, whose hidden part lies away from it."""
    low, high = float(places.min()), float(places.max())
    return low + size / 2 if low > 0 else high - size / 2 if high < 0 else (low + high) / 2
