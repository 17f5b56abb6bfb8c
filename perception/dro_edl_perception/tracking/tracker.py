"""The multi-object tracker: one perception update, and track initiation and deletion."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.frame import SensorFrame
from dro_edl_perception.tracking import head
from dro_edl_perception.tracking.association import Association, Claim, match_estimates
from dro_edl_perception.tracking.box_fit import Returns, fit_angle
from dro_edl_perception.tracking.clustering import groups
from dro_edl_perception.tracking.motion import FreeSpace, share_in
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.scan import MAX_RANGE, Scan
from dro_edl_perception.tracking.settings import TrackerSettings
from dro_edl_perception.tracking.track import Track
from dro_edl_perception.validation.errors import InputError

_FEWEST_RETURNS = 3  # that start a track without a detection
_CONFIRMED = 3  # updates, or detections


class Tracker:
    """A multi-object tracker. It uses sensor data, the sensor's pose and the road, and no labels.

    Call `update` for each frame, and `beliefs` for any time from then on. Poses, the road and the
    beliefs are in one fixed frame, such as the odometry's. docs/method/tracking.md has the method.

    Args:
        body: The ego's half length and half width about the sensor [m]. Returns from there are
            its own.
    """

    def __init__(self, *, body: tuple[float, float] = TrackerSettings.body) -> None:
        self._settings = replace(TrackerSettings(), body=body)
        self._tracks: dict[int, Track] = {}
        self._begun, self._time = 0, -math.inf
        self._plane: FloatArray | None = None
        self._spaces: deque[FreeSpace] = deque(maxlen=2)

    def update(
        self,
        time: float,
        pose: tuple[float, float, float],
        frame: SensorFrame,
        estimates: Sequence[Estimate],
        road: Road | None = None,
        *,
        net: bool = True,
    ) -> None:
        """Run one perception update.

        Args:
            time: The frame's time, later than the last one's [s].
            pose: The LiDAR's x [m], y [m] and heading [rad] in the fixed frame. It must be about
                level.
            frame: The sensor data, of which only the scan is used.
            estimates: The estimator's output for this frame, in the LiDAR's frame.
            road: The road nearby, in the fixed frame. Without it, everything counts as off the
                road, and only estimates start tracks.
            net: Whether the LiDAR-only fallback detector is on. It starts tracks from clusters on
                or near the road that no estimate explains.

        Raises:
            InputError: If the time is out of order, or the pose or the road is malformed. The
                tracker is then unchanged.
        """
        if not (math.isfinite(time) and time > self._time):
            raise InputError(
                f"time: {time} does not come after {self._time}. Keep frames in order."
            )
        if len(pose) != 3 or not all(map(math.isfinite, pose)):
            raise InputError(f"pose: {pose} is no pose. Give a finite x, y and heading.")
        if road:
            road.check()
        scan = Scan(frame.points, pose, self._settings, self._plane)
        self._time, self._plane, settings = time, scan.plane, self._settings
        overhangs = road.overhang(scan.points) if road else np.full(len(scan.points), np.inf)
        tracks, association = list(self._tracks.values()), Association(scan, settings)
        claims = [Claim(each.predicted(time, road), each.detections > 1) for each in tracks]
        association.align(claims)

        in_world = [each.to_world(*pose) for each in estimates]
        seen = {
            index: in_world[number]
            for index, number in match_estimates(in_world, claims, settings.gate).items()
        }
        for estimate in in_world:
            if not any(estimate is each for each in seen.values()):
                track = Track.from_estimate(time, estimate, settings)
                claim = Claim(track.box, True)
                association.align([claim])
                if not any(c.overlaps(claim) for c in claims if c.cluster is not None):
                    seen[len(tracks)] = estimate
                    tracks.append(self._add(track))
                    claims.append(claim)

        owned, unexplained = association.gather(claims)
        for index, (track, claim) in enumerate(zip(tracks, claims, strict=True)):
            returns = Returns.of(scan, owned[index]) if index in owned else None
            track.weigh_existence(scan, returns, index in seen, claim.box)
            if returns or index in seen:
                track.update(time, claim.box, scan, returns, seen.get(index))
                if returns:
                    self._place(track, float(overhangs[owned[index]].min()))
                elif road:
                    self._place(track, float(road.overhang(np.array([track.box.centre]))[0]))
        born: list[Claim] = []
        found = self._candidates(scan, unexplained, overhangs) if net else ()
        for indices in sorted(found, key=lambda each: abs(scan.points[each[0]] - scan.sensor)):
            middle = complex(scan.points[indices].mean())
            if any(abs(claim.gap(middle)) < settings.padding for claim in born):
                continue  # such as a roof, which lies apart from the near face
            returns = Returns.of(scan, indices)
            track = self._add(Track.from_returns(time, returns, scan.sensor, settings))
            track.weigh_existence(scan, returns, False, track.box)
            track.update(time, track.box, scan, returns, None)
            self._place(track, float(overhangs[indices].min()))
            born.append(Claim(track.box, False))
        self._spaces.append(FreeSpace.of(scan))

        head.beliefs([each for each in self._tracks.values() if each.time == time], scan)
        self._tracks = {key: each for key, each in self._tracks.items() if self._lives(each, scan)}
        for key in set(self._duplicates()):
            del self._tracks[key]

    def beliefs(self, time: float) -> dict[int, Estimate]:
        """Predict the obstacles at constant velocity. This does not change the tracker.

        Args:
            time: When to predict for, on the clock of `update` [s]. No track is predicted back to
                before its last measurement.

        Returns:
            The obstacles in the fixed frame, by track ID. An ID is never used again.
        """
        return {
            key: track.belief.after(max(time - track.time, 0.0))
            for key, track in self._tracks.items()
            if track.existence > 0 and self._matters(track)
        }

    def _add(self, track: Track) -> Track:
        self._tracks[self._begun] = track
        self._begun += 1
        return track

    def _place(self, track: Track, overhang: float) -> None:
        nearer = track.updates >= _CONFIRMED and overhang < track.overhang
        track.overhang, track.approaches = overhang, track.moves and (track.approaches or nearer)

    def _matters(self, track: Track) -> bool:
        """The LiDAR also shows all the scenery, which is no obstacle."""
        on_road = track.overhang < self._settings.road_margin
        return on_road or track.approaches or track.detections >= min(track.updates, 2)

    def _candidates(
        self, scan: Scan, clusters: Sequence[IntArray], overhangs: FloatArray
    ) -> Iterator[IntArray]:
        """The LiDAR-only fallback: what stands on the road, and small things that move beside it."""
        settings = self._settings
        for indices in clusters:
            if len(indices) < _FEWEST_RETURNS and scan.stacks[indices, 0].sum() < _FEWEST_RETURNS:
                continue
            if (overhang := overhangs[indices].min()) > settings.verge:
                continue
            points = scan.points[indices]
            if overhang > settings.road_margin and not (
                self._spaces and share_in(self._spaces[0], points) > 0.25
            ):
                continue
            if math.hypot(np.ptp(points.real), np.ptp(points.imag)) < settings.max_small:
                yield indices
            elif overhang < settings.road_margin:
                local = points * np.exp(-1j * fit_angle(Returns.of(scan, indices).contour)[0])
                width, length = sorted([np.ptp(local.real), np.ptp(local.imag)])
                if length < settings.max_size[0] and width < settings.max_size[1]:
                    yield indices
                else:  # It is no one vehicle, so its part on the road is tiled.
                    on_road = overhangs[indices] < settings.road_margin
                    tiles = np.floor(local[on_road].view(float) / settings.max_small).astype(int)
                    yield from groups(tiles[::2] * 1000 + tiles[1::2], indices[on_road]).values()

    def _lives(self, track: Track, scan: Scan) -> bool:
        settings, coasted = self._settings, self._time - track.time
        if track.existence < settings.birth:
            return False
        if track.updates < _CONFIRMED or track.moves:
            if coasted > settings.max_coast[track.updates >= _CONFIRMED]:
                return False
        if not self._matters(track):
            small = track.overhang < settings.verge and track.extents.max() < settings.max_small
            idle = not track.moves and track.updates > 2 * _CONFIRMED
            if coasted > settings.max_coast[0] or idle or not (small or track.detections):
                return False
        centre = track.box.centre + coasted * track.belief.velocity
        behind = scan.is_behind(centre, settings.left_behind + max(track.box.size) / 2)
        return not behind and abs(centre - scan.sensor) < MAX_RANGE

    def _duplicates(self) -> Iterator[int]:
        """Of two tracks in one place, the one with less behind it. Two detections are two things."""
        tracks, time = self._tracks, self._time
        keys = list(tracks)
        centres = np.array([t.box.centre + (time - t.time) * t.belief.velocity for t in tracks.values()])
        local = (centres - centres[:, None]) / np.array([[t.box.direction] for t in tracks.values()])
        halves = np.array([t.box.size for t in tracks.values()]).reshape(-1, 2, 1) / 2 + 0.1
        holds = (np.abs(local.real) < halves[:, 0]) & (np.abs(local.imag) < halves[:, 1])
        for row, column in np.argwhere(np.triu(holds | holds.T, 1)).tolist() if keys else ():
            pair = sorted((keys[row], keys[column]), key=lambda key: self._standing(tracks[key]))
            weaker, stronger = (tracks[key] for key in pair)
            apart = abs(weaker.belief.velocity - stronger.belief.velocity) > 1
            passing = apart and weaker.updates > _CONFIRMED and weaker.time == time
            if not (passing or weaker.last_detected == stronger.last_detected == time):
                yield pair[0]

    def _standing(self, track: Track) -> tuple[float, ...]:
        return min(track.detections, _CONFIRMED), track.time, track.updates, max(track.box.size)
