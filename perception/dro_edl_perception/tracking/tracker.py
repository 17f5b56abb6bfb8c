"""The tracks' beginnings and ends."""

import math
from collections.abc import Sequence

import numpy as np

from dro_edl_perception.arrays import IntArray
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.frame import SensorFrame
from dro_edl_perception.tracking.association import claim, match, within_reach
from dro_edl_perception.tracking.box_fit import BoxFit
from dro_edl_perception.tracking.clustering import FARTHEST, Cluster, ClusteredScan
from dro_edl_perception.tracking.lidar_fallback import SLIM, VERGE, caught, watched
from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.track import Track
from dro_edl_perception.validation.errors import InputError

_CONFIRMED = 3  # sightings
_MISSES = 2  # views of the empty place, after which a track ends
_PATIENCE, _PATIENCE_MOVING = 0.7, 6.0  # [s] out of sight: if unconfirmed, and if it moves
_LEFT_BEHIND = 8.0  # [m] from the sensor back to the object's nearest end


class Tracker:
    """Follows obstacles from frame to frame. It sees sensor data, and where the sensor is.

    Poses, the road and the beliefs are in one fixed frame, such as the odometry's.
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
        """Take in a frame, and its `estimates` in the LiDAR's frame.

        `pose` is the LiDAR's x, y and heading. With `net`, returns on or near the `road` that no
        estimate explains become obstacles too.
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
        view = ClusteredScan(frame.points, pose, road)
        returns, free, doubles = claim(tracks, view, time)
        for key in doubles - returns.keys():
            del tracks[key]
        groups = [np.concatenate(parts) for parts in returns.values()]
        placed = [estimate.to_world(*pose) for estimate in estimates]
        matched = match(placed, groups + [piece.indices for piece in free], view)

        for column, (key, group) in enumerate(zip(returns, groups, strict=True)):
            estimate = matched[column][0] if column in matched else None
            tracks[key].update(time, BoxFit(view, group), estimate, road)
        waiting = dict(enumerate(free, start=len(groups)))
        for column in sorted(waiting.keys() & matched.keys()):
            if piece := waiting.pop(column, None):
                estimate, reached = matched[column]
                self._begin(view, piece.indices if piece.on_road else reached, estimate, waiting)
        for column in list(waiting) if net else ():
            if (piece := waiting.get(column)) and (caught(piece, view) or watched(piece, view)):
                self._begin(view, waiting.pop(column).indices, None, waiting)
        borne_out = {id(estimate) for estimate, _ in matched.values()}
        for estimate in placed:
            if id(estimate) not in borne_out:
                self._take_alone(estimate)
        self._tracks = {key: track for key, track in tracks.items() if self._lasts(track, view)}

    def beliefs(self, time: float) -> dict[int, Estimate]:
        """Each obstacle at `time`, by a number that is its own for as long as it is tracked."""
        return {
            key: track.belief.after(max(time - track.seen, 0.0))
            for key, track in self._tracks.items()
            # A box or two with nothing on the road to show for them are likely false.
            if track.on_road
            or track.approaches
            or track.detections >= min(self._frames, _CONFIRMED)
        }

    def _begin(
        self,
        view: ClusteredScan,
        indices: IntArray,
        estimate: Estimate | None,
        waiting: dict[int, Cluster],
    ) -> None:
        """A flank that is seen at a slant falls into pieces, so a new track takes those in it."""
        track = Track(self._time, BoxFit(view, indices), estimate)
        parts = [
            waiting.pop(column).indices
            for column, piece in list(waiting.items())
            if piece.on_road
            and track.distances(view.points[piece.indices[[0, -1]]], self._time, True).max() < 0.3
        ]
        if parts:
            track = Track(self._time, BoxFit(view, np.concatenate([indices, *parts])), estimate)
        self._add(track)

    def _add(self, track: Track) -> None:
        self._tracks[self._begun] = track
        self._begun += 1

    def _take_alone(self, estimate: Estimate) -> None:
        """An estimate without returns of its own: far, hidden, a second one, or false."""
        centre = np.array([complex(estimate.x, estimate.y)])
        nearest, least = None, math.inf
        for track in self._tracks.values():
            belief = track.belief.after(self._time - track.seen)
            distance = float(track.distances(centre, self._time, True)[0])
            reached = within_reach(estimate, np.array([complex(belief.x, belief.y)]))[0]
            if distance < least and (reached or distance < track.gate(self._time)):
                nearest, least = track, distance
        if nearest is None:
            self._add(Track(self._time, None, estimate))
        elif nearest.seen < self._time:
            nearest.glimpse(self._time, estimate)

    def _lasts(self, track: Track, view: ClusteredScan) -> bool:
        unseen = self._time - track.seen
        travelling = not track.belief.stays and track.detections >= _CONFIRMED
        undetected = self._time - track.last_detected
        if not (unseen or track.on_road or travelling) and undetected > _PATIENCE:
            # Scenery, which the LiDAR would go on seeing for ever; or someone by the kerb.
            return track.overhang < VERGE and track.breadth < SLIM
        if not unseen:
            return True
        belief = track.belief.after(unseen)
        centre, radius = complex(belief.x, belief.y), math.hypot(*belief.row()[4:6])
        track.misses += view.sees_past(centre, radius)
        if not (track.on_road or track.approaches or track.detections > 1):
            return False
        patience = math.inf if belief.stays else _PATIENCE_MOVING
        return not (
            track.misses >= _MISSES
            or unseen > (patience if track.sightings >= _CONFIRMED else _PATIENCE)
            or view.is_behind(centre, _LEFT_BEHIND + radius)
            or abs(centre - view.sensor) > FARTHEST
        )
