"""The multi-object tracker: one perception update, and track initiation and deletion."""

import math
from collections.abc import Sequence

import numpy as np

from dro_edl_perception.arrays import IntArray
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.frame import SensorFrame
from dro_edl_perception.tracking.association import assign_clusters, match_estimates, within_gate
from dro_edl_perception.tracking.box_fit import BoxFit
from dro_edl_perception.tracking.clustering import MAX_RANGE, Cluster, ClusteredScan
from dro_edl_perception.tracking.lidar_fallback import (
    MAX_VRU_SIZE,
    VERGE,
    is_road_obstacle,
    is_roadside_candidate,
)
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.track import Track
from dro_edl_perception.validation.errors import InputError

_CONFIRMED = 3  # hits, or detections
_MAX_MISSES = 2  # scans that show free space at a track's position, after which it is deleted
_MAX_COAST, _MAX_COAST_MOVING = 0.7, 6.0  # [s] of coasting: if tentative, and if it moves
_LEFT_BEHIND = 8.0  # [m] from the sensor back to the object's nearest end


class Tracker:
    """A multi-object tracker. It uses sensor data, the sensor's pose and the road, and no labels.

    Call `update` for each frame, and `beliefs` for any time from then on. Poses, the road and the
    beliefs are in one fixed frame, such as the odometry's. docs/method/tracking.md has the method.
    """

    def __init__(self) -> None:
        self._tracks: dict[int, Track] = {}
        self._begun = 0
        self._time, self._frames = -math.inf, 0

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
        self._time, tracks = time, self._tracks
        self._frames += 1
        scan = ClusteredScan(frame.points, pose, road)
        returns, unassigned, duplicates = assign_clusters(tracks, scan, time)
        for key in duplicates - returns.keys():
            del tracks[key]
        groups = [np.concatenate(parts) for parts in returns.values()]
        in_world = [estimate.to_world(*pose) for estimate in estimates]
        matched = match_estimates(
            in_world, groups + [cluster.indices for cluster in unassigned], scan
        )

        for column, (key, group) in enumerate(zip(returns, groups, strict=True)):
            estimate = matched[column][0] if column in matched else None
            tracks[key].update(time, BoxFit(scan, group), estimate, road)
        unused = dict(enumerate(unassigned, start=len(groups)))
        for column in sorted(unused.keys() & matched.keys()):
            if cluster := unused.pop(column, None):
                estimate, gated = matched[column]
                self._start_track(
                    scan, cluster.indices if cluster.on_road else gated, estimate, unused
                )
        for column in list(unused) if net else ():
            if (cluster := unused.get(column)) and (
                is_road_obstacle(cluster, scan) or is_roadside_candidate(cluster, scan)
            ):
                self._start_track(scan, unused.pop(column).indices, None, unused)
        supported = {id(estimate) for estimate, _ in matched.values()}
        for estimate in in_world:
            if id(estimate) not in supported:
                self._use_unmatched(estimate)
        self._tracks = {key: track for key, track in tracks.items() if self._survives(track, scan)}

    def beliefs(self, time: float) -> dict[int, Estimate]:
        """Predict the obstacles at constant velocity. This does not change the tracker.

        Args:
            time: When to predict for, on the clock of `update` [s]. No track is predicted back to
                before its last measurement.

        Returns:
            The obstacles in the fixed frame, by track ID. An ID is never used again.
        """
        return {
            key: track.belief.after(max(time - track.last_update, 0.0))
            for key, track in self._tracks.items()
            # One or two detections without returns on the road are likely false positives.
            if track.on_road
            or track.approaches
            or track.detections >= min(self._frames, _CONFIRMED)
        }

    def _start_track(
        self,
        scan: ClusteredScan,
        indices: IntArray,
        estimate: Estimate | None,
        unused: dict[int, Cluster],
    ) -> None:
        """Start a track, with all unassigned on-road clusters in its box.

        A side that is seen at a grazing angle breaks into several clusters.
        """
        track = Track(self._time, BoxFit(scan, indices), estimate)
        parts = [
            unused.pop(column).indices
            for column, cluster in list(unused.items())
            if cluster.on_road
            and track.distances(scan.points[cluster.indices[[0, -1]]], self._time, True).max() < 0.3
        ]
        if parts:
            track = Track(self._time, BoxFit(scan, np.concatenate([indices, *parts])), estimate)
        self._add(track)

    def _add(self, track: Track) -> None:
        self._tracks[self._begun] = track
        self._begun += 1

    def _use_unmatched(self, estimate: Estimate) -> None:
        """Use an estimate that has no returns of its own: far, occluded, a duplicate, or false."""
        centre = np.array([complex(estimate.x, estimate.y)])
        nearest, min_distance = None, math.inf
        for track in self._tracks.values():
            belief = track.belief.after(self._time - track.last_update)
            distance = float(track.distances(centre, self._time, True)[0])
            gated = within_gate(estimate, np.array([complex(belief.x, belief.y)]))[0]
            if distance < min_distance and (gated or distance < track.gate(self._time)):
                nearest, min_distance = track, distance
        if nearest is None:
            self._add(Track(self._time, None, estimate))
        elif nearest.last_update < self._time:
            nearest.update_from_estimate(self._time, estimate)

    def _survives(self, track: Track, scan: ClusteredScan) -> bool:
        """Whether to keep a track. It also counts the track's misses."""
        coasted = self._time - track.last_update
        travelling = not track.belief.stays and track.detections >= _CONFIRMED
        undetected = self._time - track.last_detected
        if not (coasted or track.on_road or travelling) and undetected > _MAX_COAST:
            # Drop scenery, which the LiDAR would see for ever, but keep someone by the kerb.
            return track.overhang < VERGE and track.span < MAX_VRU_SIZE
        if not coasted:
            return True
        belief = track.belief.after(coasted)
        centre, radius = complex(belief.x, belief.y), math.hypot(*belief.row()[4:6])
        track.misses += scan.is_free_space(centre, radius)
        if not (track.on_road or track.approaches or track.detections > 1):
            return False
        max_coast = math.inf if belief.stays else _MAX_COAST_MOVING
        return not (
            track.misses >= _MAX_MISSES
            or coasted > (max_coast if track.hits >= _CONFIRMED else _MAX_COAST)
            or scan.is_behind(centre, _LEFT_BEHIND + radius)
            or abs(centre - scan.sensor) > MAX_RANGE
        )
