"""One frame as a picture: the camera with boxes, the scene from above, and close-ups."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.drawing import colours
from dro_edl_gym.perception_eval.matching import FrameMatches, LabelFilter, Match
from dro_edl_gym.perception_eval.plots import caption, png_figure
from dro_edl_gym.perception_eval.scores import centre_error
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Detection, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimator.frustum import ProjectedScan
from dro_edl_perception.kitti import Label

_MARGIN, _WRONG = colours.PLAN, colours.EGO
_LEGEND = {
    "Truth": colours.TRUTH,
    "Estimate": colours.ESTIMATE,
    "±h": _MARGIN,
    "Not covered, missed or false": _WRONG,
}
_ROWS, _COLUMNS = 2, 3  # of close-ups
_ABOVE_GROUND = 0.3  # [m]
_ROOM_FOR_A_NAME = 0.06  # of the image's width
_TEXT_BOX = {"facecolor": colours.PANEL, "alpha": 0.8, "lw": 0, "pad": 1}


class _Object(NamedTuple):
    """The outlines are (4, 2) in the LiDAR's frame, by their colour."""

    name: str
    verdict: str
    wrong: bool
    boxes: dict[str, Detection]
    outlines: dict[str, FloatArray]

    @property
    def extent(self) -> FloatArray:
        return np.vstack([np.empty((0, 2)), *self.outlines.values()])


def draw_frame(
    path: Path,
    frame: SensorFrame,
    matches: FrameMatches,
    label_filter: LabelFilter,
    rule: DrEdlCvar,
) -> None:
    """Objects are numbered from the nearest. Those that count get the close-ups first."""
    objects = [_detected(each, label_filter, rule, matches.labelled) for each in matches.detected]
    objects += [_missed(label, label_filter) for label in matches.missed]
    objects.sort(key=lambda each: np.linalg.norm(each.extent, axis=1).min(initial=math.inf))
    numbered = list(enumerate(objects, start=1))
    placed = [(number, each) for number, each in numbered if each.outlines]
    scan = ProjectedScan.of(frame)
    points = scan.points[np.isfinite(scan.pixels[:, 0])]
    with png_figure(path, 13.0, 10.4) as figure:
        _camera(figure.add_axes((0.01, 0.61, 0.98, 0.38)), frame, numbered)
        handles = [Line2D([], [], color=colour) for colour in _LEGEND.values()]
        figure.legend(
            handles, list(_LEGEND), loc="center", bbox_to_anchor=(0.5, 0.595), ncols=len(handles)
        )
        scene = figure.add_axes((0.05, 0.05, 0.38, 0.475))
        extent = np.vstack([[(0, 0), (20, 0)], *(each.extent for _, each in placed)])
        _top_view(scene, points, [each for _, each in placed], extent, dot=1.0)
        scene.set(title="From above the LiDAR", xlabel="left [m]", ylabel="forward [m]")
        for number, each in placed:
            x, y = next(iter(each.outlines.values())).max(axis=0)
            colour = _WRONG if each.wrong else colours.TEXT
            scene.text(y, x, str(number), color=colour, ha="right", va="bottom", bbox=_TEXT_BOX)
        grid = figure.add_gridspec(
            _ROWS, _COLUMNS, left=0.475, right=0.98, bottom=0.05, top=0.525, wspace=0.25, hspace=0.4
        )
        placed.sort(key=lambda pair: not pair[1].verdict)
        for index, (number, each) in enumerate(placed[: _ROWS * _COLUMNS]):
            axes = figure.add_subplot(grid[index])
            _top_view(axes, points, [each], each.extent, dot=2.5)
            title = f"{number}. {caption(each.name)}\n{each.verdict or 'not scored'}"
            axes.set_title(title, color=_WRONG if each.wrong else colours.TEXT)


def _detected(match: Match, label_filter: LabelFilter, rule: DrEdlCvar, labelled: bool) -> _Object:
    detection, estimate, label = match
    margin = rule.margin(estimate.belief)
    centre, size = (estimate.x, estimate.y), (estimate.half_length, estimate.half_width)
    boxes = {colours.ESTIMATE: detection}
    outlines = {
        colours.ESTIMATE: corners(Footprint(*centre, estimate.heading, *size)),
        _MARGIN: corners(Footprint(*centre, estimate.axis_angle, *margin)),
    }
    if label is None:
        return _Object("no label", "false positive" if labelled else "", labelled, boxes, outlines)
    verdict, wrong = "", False
    if label.box and label_filter.counts(label):
        error = centre_error(estimate, label.box)
        verdict = f"error {math.hypot(*error):.2f} m, ‖h‖ {math.hypot(*margin):.2f} m"
        wrong = bool(np.any(error > margin))
    boxes = {colours.TRUTH: label.detection, **boxes}
    return _Object(label.kind, verdict, wrong, boxes, {**_truth(label), **outlines})


def _missed(label: Label, label_filter: LabelFilter) -> _Object:
    counts = label_filter.counts(label)
    boxes = {colours.TRUTH: label.detection}
    return _Object(label.kind, "missed" if counts else "", counts, boxes, _truth(label))


def _truth(label: Label) -> dict[str, FloatArray]:
    if not (box := label.box):
        return {}
    footprint = Footprint(box.x, box.y, box.heading, box.half_length, box.half_width)
    return {colours.TRUTH: corners(footprint)}


def _line_style(colour: str) -> dict[str, Any]:
    """The truth's line is wider, so that it shows beneath a good estimate."""
    return {"fill": False, "color": colour, "lw": 2.4 if colour == colours.TRUTH else 1.0}


def _camera(axes: Axes, frame: SensorFrame, numbered: Sequence[tuple[int, _Object]]) -> None:
    height, width = frame.image.shape[:2]
    axes.imshow(frame.image, extent=(0, width, height, 0))
    for number, each in reversed(numbered):
        for colour, box in each.boxes.items():
            size = box.right - box.left, box.bottom - box.top
            axes.add_patch(Rectangle((box.left, box.top), *size, **_line_style(colour)))
        roomy = box.right - box.left > _ROOM_FOR_A_NAME * width
        axes.text(
            np.clip(box.left, 0, 0.97 * width),
            np.clip(box.top - 0.01 * height, 0.05 * height, height),
            f"{number}. {caption(each.name)}" if roomy else str(number),
            color=_WRONG if each.wrong else colours.TEXT,
            va="bottom",
            bbox=_TEXT_BOX,
            clip_on=True,
        )
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()


def _top_view(
    axes: Axes, points: FloatArray, objects: Sequence[_Object], extent: FloatArray, dot: float
) -> None:
    """A square round `extent`, with x up and y to the left."""
    low, high = extent.min(axis=0), extent.max(axis=0)
    (x, y), reach = (low + high) / 2, 0.55 * (high - low).max() + 0.5
    near = points[(np.abs(points[:, :2] - (x, y)) < reach).all(axis=1)]
    if len(near):
        raised = near[:, 2] > np.quantile(near[:, 2], 0.05) + _ABOVE_GROUND
        for part, colour in ((near[~raised], colours.LIDAR_GROUND), (near[raised], colours.LIDAR)):
            axes.plot(part[:, 1], part[:, 0], ".", color=colour, ms=dot, mew=0, zorder=0)
    for each in objects:
        for colour, outline in each.outlines.items():
            axes.add_patch(Polygon(outline[:, ::-1], **_line_style(colour)))
            if colour != _MARGIN:
                axes.plot(*outline.mean(axis=0)[::-1], "+", color=colour, ms=2.5 * dot)
    axes.set(xlim=(y + reach, y - reach), ylim=(x - reach, x + reach), aspect="equal")
