"""The multi-object tracker: one perception update, and track initiation and deletion."""

import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.lidar.scan import MAX_RANGE, Scan, ScanSettings, SortedRays
from dro_edl_perception.lidar.visibility import SECTORS, FreeSpace
from dro_edl_perception.tracking.alignment import Alignment
from dro_edl_perception.tracking.association import Association, match_estimates
from dro_edl_perception.tracking.box_fit import Returns
from dro_edl_perception.tracking.camera_view import CameraView
from dro_edl_perception.tracking.duplicates import duplicates
from dro_edl_perception.tracking.features import Context
from dro_edl_perception.tracking.head import Belief, Head, load_head
from dro_edl_perception.tracking.lidar_fallback import candidates, is_on_road, is_part_of
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.settings import TrackerSettings
from dro_edl_perception.tracking.track import CONFIRMED, Track
from dro_edl_perception.validation.errors import InputError


class Tracker:
    """A multi-object tracker. It uses sensor data, the sensor's pose and the road, and no labels.

    Call `update` for each frame, and `beliefs` for any time from then on. Poses, the road and the
    beliefs are in one fixed frame, such as the odometry's. docs/method/tracking.md has the method.

    Args:
        body: The ego's half length and half width about the sensor [m]. Returns from there are
            its own.
        head: A file made by `dro-edl train tracker`, which tells how wide the beliefs are. The
            default is the bundled one.

    Raises:
        InputError: If that file is missing, damaged, too new or no tracker's.
    """

    def __init__(
        self,
        *,
        body: tuple[float, float] = ScanSettings.body,
        head: str | Path | Head | None = None,
    ) -> None:
        self._settings = TrackerSettings(scan=ScanSettings(body=body))
        self._head, self._alignment = load_head(head), Alignment()
        self._tracks: dict[int, Track] = {}
        self._beliefs: dict[int, Belief] = {}
        self._begun, self._time = 0, -math.inf
        self._scan: Scan | None = None
        self._free_space: FreeSpace | None = None
        self._earlier: deque[tuple[SortedRays, complex]] = deque(maxlen=2)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that version 0.1 pickled has no settings, and starts afresh."""
        vars(self).update(state if "_settings" in state else vars(Tracker()))

    def aligned(self, frame: SensorFrame) -> SensorFrame:
        """The frame for the estimator, if `update` gets the detections.

        Args:
            frame: As the sensors gave it.

        Returns:
            The same frame, or one with its scan turned back if the LiDAR was found out of true.
        """
        return self._alignment.aligned(frame)

    def update(
        self,
        time: float,
        pose: tuple[float, float, float],
        frame: SensorFrame,
        estimates: Sequence[Estimate],
        road: Road | None = None,
        *,
        net: bool = True,
        detections: Sequence[Detection] = (),
    ) -> None:
        """Run one perception update.

        Args:
            time: The frame's time, later than the last one's [s].
            pose: The LiDAR's x [m], y [m] and heading [rad] in the fixed frame. It must be about
                level.
            frame: The sensor data, as the sensors gave it. The image is not looked at.
            estimates: The estimator's output for this frame, in the LiDAR's frame.
            road: The road nearby, in the fixed frame. Without it, everything counts as off the
                road, and only estimates start tracks.
            net: Whether the LiDAR-only fallback detector is on. It starts tracks from clusters on
                or near the road that no estimate explains.
            detections: The 2D boxes behind the estimates. With them, the frame's calibration is
                used and checked against the scan. Give the estimator `aligned(frame)` then.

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
        last, yaw = self._scan, self._alignment.yaw
        turned = pose[0], pose[1], pose[2] + yaw
        scan = Scan(frame.points, turned, self._settings.scan, last.plane if last else None)
        speed = abs(scan.sensor - last.sensor) / (time - self._time) if last else 0.0
        self._time, self._scan, self._free_space = time, scan, None
        placed = [each.to_world(*pose) for each in estimates]
        view = CameraView.of(frame.calibration, pose) if len(detections) else None
        # After a gap in the frames, a tentative track would take anything for its own.
        self._tracks = {key: each for key, each in self._tracks.items() if not self._lapsed(each)}
        objects = self._measure(scan, placed, view, road, net)
        self._earlier.append((scan.rays, scan.sensor))
        self._tracks = {key: each for key, each in self._tracks.items() if self._lives(each, scan)}
        for key in set(duplicates(self._tracks, time)):
            del self._tracks[key]
        if len(detections):
            self._alignment.update(frame, detections, scan, objects)
        if self._alignment.yaw != yaw:
            for track in self._tracks.values():
                track.turn(scan.sensor, self._alignment.yaw - yaw)
        shown = {key: each for key, each in self._tracks.items() if self._is_shown(each)}
        beliefs = self._head.beliefs(shown, Context(time, scan, speed, self._alignment))
        self._beliefs = {
            key: each for key, each in beliefs.items() if not self._spills(shown[key], each, road)
        }

    def beliefs(self, time: float) -> dict[int, Estimate]:
        """Forecast the obstacles from the last update. This does not change the tracker.

        Args:
            time: When to predict for, on the clock of `update` [s]. Nothing is predicted back to
                before the last update.

        Returns:
            The obstacles in the fixed frame, by track ID. An ID is never used again.
        """
        ahead = max(time - self._time, 0.0)
        return {key: each.after(ahead) for key, each in self._beliefs.items()}

    def visible_range(self, pose: tuple[float, float, float]) -> FloatArray:
        """How far the last scan vouches that the way is free.

        Args:
            pose: The x [m], y [m] and heading [rad] to measure from, such as the present ones.

        Returns:
            The range in each of 360 sectors [m], anticlockwise from straight behind.
        """
        if self._scan is None:
            return np.zeros(SECTORS)
        self._free_space = self._free_space or FreeSpace(self._scan)
        return self._free_space.ranges(pose)

    def _measure(
        self,
        scan: Scan,
        estimates: list[Estimate],
        view: CameraView | None,
        road: Road | None,
        net: bool,
    ) -> list[Returns]:
        """Correct the tracks and start new ones. It gives the returns of each that has any."""
        time, settings, objects = self._time, self._settings, []
        tracks, association = list(self._tracks.values()), Association(scan, settings)
        claims = [each.claim(time, road) for each in tracks]
        association.align(claims)
        matched = match_estimates(estimates, claims, settings.gate)
        seen = {index: estimates[number] for index, number in matched.items()}
        for number in sorted(set(range(len(estimates))).difference(matched.values())):
            track = Track.from_estimate(time, estimates[number], settings)
            claim = track.claim(time, road)
            if not any(each.overlaps(claim) for each in claims if each.cluster >= 0):
                association.align([claim])
                seen[len(tracks)] = estimates[number]
                tracks.append(self._add(track))
                claims.append(claim)

        owned, merged, unexplained = association.gather(claims)
        overhangs = road.overhang(scan.points) if road else np.full(len(scan.points), np.inf)
        for index, (track, claim) in enumerate(zip(tracks, claims, strict=True)):
            returns = Returns.of(scan, owned[index]) if index in owned else None
            track.cluster = claim.cluster
            track.weigh_existence(scan, claim, returns, index in seen)
            if returns or index in seen:
                track.merged = bool(merged[index])
                truncated = index in seen and view is not None and view.truncates(claim.box)
                track.update(time, claim.box, scan, returns, seen.get(index), truncated)
                if returns:
                    objects.append(returns)
                    self._place(track, float(overhangs[owned[index]].min()), road)
                elif road:
                    self._place(track, float(road.overhang(np.array([track.box.centre]))[0]), road)
        earlier = self._earlier[0] if self._earlier else None
        known = [tracks[index] for index in owned]
        for indices in candidates(scan, unexplained, overhangs, earlier, settings) if net else ():
            returns = Returns.of(scan, indices)
            if not any(is_part_of(each.box, each.top, returns, scan.sensor) for each in known):
                track = self._add(Track.from_returns(time, returns, scan.sensor, settings))
                track.update(time, track.box, scan, returns, None)
                track.weigh_existence(scan, track.claim(time, road), returns, False)
                track.overhang = float(overhangs[indices].min())
                known.append(track)
                objects.append(returns)
        return objects

    def _add(self, track: Track) -> Track:
        if not self._earlier:  # In the first frame all is new, so being new is no cause for doubt.
            track.existence = 0.0
        self._tracks[self._begun] = track
        self._begun += 1
        return track

    def _place(self, track: Track, overhang: float, road: Road | None) -> None:
        track.overhang, track.approaches = overhang, False
        if road and track.moves and track.hits >= CONFIRMED and overhang > 0:
            way = track.velocity * np.linspace(0, self._settings.warning, 6)
            ahead = road.overhang(track.box.centre + way)
            track.approaches = bool(ahead[0] - ahead.min() > overhang)

    def _matters(self, track: Track) -> bool:
        """The LiDAR also shows all the scenery, which is no obstacle."""
        if track.approaches or is_on_road(track.overhang, track.top or math.inf, self._settings):
            return True
        return track.detections >= min(len(self._earlier), 2) and track.detection_rate > 0.2

    def _is_shown(self, track: Track) -> bool:
        in_the_way = track.approaches or track.overhang < 0
        vague = track.vagueness(self._time) > self._settings.max_vague[in_the_way]
        scanned = in_the_way and track.last_hit == self._time
        return track.existence > 0 and self._matters(track) and (scanned or not vague)

    def _spills(self, track: Track, belief: Belief, road: Road | None) -> bool:
        """Whether a track beside the road is so vague that its belief would lie on the road.

        Any part of it that is there has returns of its own, and so a track of its own.
        """
        settings = self._settings
        if not road or track.approaches or is_on_road(track.overhang, math.inf, settings):
            return False
        if max(face.std for face in belief.estimate.faces) < settings.max_spill:
            return False
        return bool(road.overhang(belief.outline()).min() < 0)

    def _lapsed(self, track: Track) -> bool:
        beside = not is_on_road(track.overhang, math.inf, self._settings)
        return (
            beside and track.hits < CONFIRMED and self._time - track.time > self._settings.max_gap
        )

    def _lives(self, track: Track, scan: Scan) -> bool:
        settings, coasted = self._settings, self._time - track.time
        confirmed = track.hits >= CONFIRMED
        if track.existence < settings.birth:
            return False
        if (track.moves or not confirmed) and coasted > settings.max_coast[confirmed]:
            return False
        if not self._matters(track):
            idle = not track.moves and track.hits > 2 * CONFIRMED
            if coasted > settings.max_coast[0] or idle:
                return False
        centre = track.box.centre + coasted * track.velocity
        behind = scan.is_behind(centre, settings.left_behind + max(track.box.size) / 2)
        return not behind and abs(centre - scan.sensor) < MAX_RANGE
