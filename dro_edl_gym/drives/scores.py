"""The tracker's beliefs against a recording's labels, frame by frame."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import shapely

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.drives.driver import Driver
from dro_edl_gym.drives.shut import is_shut
from dro_edl_gym.drives.truth import DriveTruth, LabelledObject
from dro_edl_gym.evaluation.metrics.coverage import Coverage
from dro_edl_gym.world.geometry import corners, touching
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Estimate, SensorFrame
from dro_edl_perception.arrays import FloatArray

RANGE = 50.0
"""Labels count up to this range, and the path is this long [m]."""
MOVING = 1.0
"""From this speed, a row counts as moving [m/s]."""


class LabelScore(NamedTuple):
    """One label in one frame. Without a row, its errors and margin are NaN."""

    range: float
    on_road: bool
    found: bool = False
    covered: bool = False
    error: float = math.nan
    margin: float = math.nan


class TrackScores:
    """Accumulates the measures of one drive."""

    def __init__(self, driver: Driver, truth: DriveTruth | None) -> None:
        self._driver, self._truth, self._rule = driver, truth, DrEdlCvar()
        self.frames = self.shut = 0
        self.longest = 0.0
        """The longest side of any row [m]."""
        self.labelled_frames = self.shut_by_labels = self.false_rows = self.switches = 0
        self.labels: list[LabelScore] = []
        self.velocity_errors: dict[str, list[float]] = defaultdict(list)
        """Of the objects that are not parked, by class [m/s]."""
        self.parked_rows = self.parked_moving = 0
        self._last_track: dict[LabelledObject, int] = {}

    def add(self, index: int, beliefs: Mapping[int, Estimate], frame: SensorFrame) -> None:
        """`beliefs` are by track ID, at the time of frame `index`."""
        self.frames += 1
        self.shut += is_shut(self._driver, float(self._driver.times[index]), beliefs.values())
        sides = (2 * max(each.half_length, each.half_width) for each in beliefs.values())
        self.longest = max([self.longest, *sides])
        if self._truth and index in self._truth.frames:
            self._add_labels(self._truth, index, beliefs, frame)

    def _add_labels(
        self, truth: DriveTruth, index: int, beliefs: Mapping[int, Estimate], frame: SensorFrame
    ) -> None:
        driver, objects = self._driver, truth.frames[index]
        time = float(driver.times[index])
        self.labelled_frames += 1
        self.shut_by_labels += is_shut(driver, time, (each.belief(time) for each in objects))
        ego, path = driver.footprint(time), self._path(time)
        tracks, rows = list(beliefs), list(beliefs.values())
        boxes = [each.footprint(time) for each in objects]
        covered, row_of = Coverage().match(boxes, np.array([each.row() for each in rows]))
        for number, (each, box) in enumerate(zip(objects, boxes, strict=True)):
            score = LabelScore(math.dist(box[:2], ego[:2]), _reaches(box, path))
            if score.range > RANGE:
                continue
            if (row := row_of.get(number)) is not None:
                score = score._replace(
                    found=True,
                    covered=number in covered,
                    error=math.dist(box[:2], (rows[row].x, rows[row].y)),
                    margin=math.hypot(*self._rule.margin(rows[row].belief)),
                )
                self.switches += self._last_track.get(each, tracks[row]) != tracks[row]
                self._last_track[each] = tracks[row]
                self._add_motion(each, time, rows[row])
            self.labels.append(score)
        for row in set(range(len(rows))).difference(row_of.values()):
            belief = rows[row]
            box = Footprint(belief.x, belief.y, belief.heading, *belief.row()[4:6])
            in_path = _reaches(box, path) and _is_labelled(box, ego, frame, truth.ignored[index])
            self.false_rows += in_path or touching(box, ego)

    def _add_motion(self, truth: LabelledObject, time: float, belief: Estimate) -> None:
        if truth.parked:
            self.parked_rows += 1
            self.parked_moving += abs(belief.velocity) > MOVING
        elif truth.timed:
            self.velocity_errors[truth.kind].append(abs(belief.velocity - truth.velocity(time)))

    def _path(self, time: float) -> shapely.Geometry:
        """The road ahead of the ego."""
        route = self._driver.route
        line = route.poses(self._driver.along(time) + np.linspace(0, RANGE, 26))[:, :2]
        return shapely.LineString(line).buffer(route.left[0], cap_style="flat")


def _reaches(box: Footprint, path: shapely.Geometry) -> bool:
    return bool(path.intersects(shapely.multipoints(corners(box)).convex_hull))


def _is_labelled(box: Footprint, ego: Footprint, frame: SensorFrame, ignored: FloatArray) -> bool:
    """Whether it lies in the image, and in none of the columns of a `DontCare` region."""
    place = complex(box.x - ego.x, box.y - ego.y) * cmath.rect(1, -ego.heading)
    pixels, depths = frame.calibration.project(np.array([[place.real, place.imag, 0.0]]))
    column, (left, _, right, _) = pixels[0, 0], ignored.reshape(-1, 4).T
    in_image = depths[0] > 0 and 0 <= column <= frame.image.shape[1]
    return bool(in_image and not ((left <= column) & (column <= right)).any())
