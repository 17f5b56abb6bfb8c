"""The scene from above. It follows the ego, and turns so that the route runs to the right."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike
from PIL import Image

from dro_edl_controllers import Diagnostics
from dro_edl_gym.drawing import colours
from dro_edl_gym.drawing.canvas import Canvas
from dro_edl_gym.drawing.road import road_outlines
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint, Lanes, Snapshot
from dro_edl_perception.arrays import FloatArray

SCALE = 11.0
"""Pixels a metre."""
GRID = 5.0
"""Metres between grid lines."""
ARROW_SECONDS = 2.0
"""Seconds of an estimate's velocity that its arrow spans."""

_LEAD = 14.0  # [m] from the ego to the middle of the view
_DEAD_ZONE = 10.0  # [m] that the ego may stray from the route before the view follows it
_REACH = 50.0  # [m] from the middle of the view, beyond which nothing shows
_TRAIL, _TRAIL_DOTS = 0.25, 16  # [s] between the dots behind an actor, and how many
_DASH = 1.5  # [m]
_GROUND_CLEARANCE = 0.2  # [m] under which a return is drawn as ground
# A car's glass and roof, in half lengths ahead and half widths to the left.
_GLASS = [(0.5, 0.55), (0.36, 0.8), (-0.62, 0.76), (-0.72, 0.5)]
_ROOF = [(0.14, 0.64), (-0.48, 0.62)]


@dataclass(frozen=True)
class Viewport:
    """Maps the world to pixels."""

    centre: FloatArray
    heading: float
    size: tuple[int, int]

    def __call__(self, points: ArrayLike) -> FloatArray:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        offsets = np.asarray(points, dtype=float) - self.centre
        turned = offsets @ np.array([[cos, sin], [sin, -cos]])
        pixels: FloatArray = SCALE * turned + np.array(self.size) / 2
        return pixels


def top_view(
    snapshot: Snapshot, diagnostics: Diagnostics | None, size: tuple[int, int]
) -> Image.Image:
    """The bird's-eye view, `size` pixels wide and high."""
    canvas = Canvas(Image.new("RGB", size, colours.GROUND))
    along = _progress(snapshot)
    view = _view(snapshot, along, size)
    if lanes := snapshot.scene.lanes:
        _draw_lanes(canvas, view, lanes)
    _draw_road(canvas, view, snapshot.scene.route, along)
    ground, raised = _scan(snapshot)
    canvas.specks(view(ground), colours.LIDAR_GROUND, 1.0)
    for keepout in diagnostics.keepouts if diagnostics else ():
        canvas.fill(view(keepout), colours.KEEPOUT, opacity=0.18)
        canvas.outline(view(keepout), colours.KEEPOUT, 2.0)
    for trail in _trails(snapshot):
        canvas.discs(view(trail), colours.TRUTH, 1.25)
    for actor in snapshot.actors:
        if not actor.footprint.away:
            canvas.fill(view(corners(actor.footprint)), colours.TRUTH)
    canvas.specks(view(raised), colours.LIDAR, 1.5)
    for each in snapshot.estimates:
        box = Footprint(each.x, each.y, each.heading, each.half_length, each.half_width)
        canvas.outline(view(corners(box)), colours.ESTIMATE, 2.0)
        canvas.discs(view([box[:2]]), colours.ESTIMATE, 2.0)
        ahead = each.after(ARROW_SECONDS)
        canvas.arrow(view([box[:2], (ahead.x, ahead.y)]), colours.ESTIMATE, 2.0)
    canvas.line(view(snapshot.path), colours.EGO, 2.0)
    if diagnostics and len(diagnostics.plan):
        canvas.discs(view(np.asarray(diagnostics.plan)[:, :2]), colours.PLAN, 1.75)
    _draw_ego(canvas, view, snapshot.ego)
    return canvas.finish()


def _progress(snapshot: Snapshot) -> float:
    """Metres along the route. Following the path there settles a route that crosses itself."""
    along = 0.0
    for x, y in snapshot.path.tolist():
        along, _ = snapshot.scene.route.locate(x, y, near=along)
    return along


def _view(snapshot: Snapshot, along: float, size: tuple[int, int]) -> Viewport:
    # A chord turns smoothly where the route has a corner.
    poses = snapshot.scene.route.poses(along + np.array([-_LEAD, 0.0, 2 * _LEAD]))
    behind, here, ahead = poses[:, :2]
    heading = math.atan2(ahead[1] - behind[1], ahead[0] - behind[0])
    deviation = snapshot.ego[:2] - here
    follow = deviation * (1 - _DEAD_ZONE / max(float(np.hypot(*deviation)), _DEAD_ZONE))
    lead = _LEAD * np.array([math.cos(heading), math.sin(heading)])
    return Viewport(here + follow + lead, heading, size)


def _draw_lanes(canvas: Canvas, view: Viewport, lanes: Lanes) -> None:
    """A map's roads, of which the route's corridor covers a part."""
    near = shapely.clip_by_rect(lanes.surface, *view.centre - _REACH, *view.centre + _REACH)
    for part in shapely.get_parts(near):
        for index, ring in enumerate(shapely.get_rings(part)):
            colour = colours.GROUND if index else colours.ROAD
            canvas.fill(view(shapely.get_coordinates(ring)), colour)


def _draw_road(canvas: Canvas, view: Viewport, route: Route, along: float) -> None:
    outer, *islands = (view(outline) for outline in road_outlines(route))
    canvas.fill(outer, colours.ROAD)
    for island in islands:
        canvas.fill(island, colours.GROUND)
    x, y = (view.centre / GRID).round() * GRID
    for offset in np.arange(-_REACH, _REACH + GRID, GRID):
        canvas.line(view([(x + offset, y - _REACH), (x + offset, y + _REACH)]), colours.GRID, 1.0)
        canvas.line(view([(x - _REACH, y + offset), (x + _REACH, y + offset)]), colours.GRID, 1.0)
    for outline in (outer, *islands):
        canvas.line(outline, colours.EDGE, 1.5)
    starts = np.arange(0.0, route.length, 2 * _DASH)
    for start in starts[np.abs(starts - along) < 2 * _REACH]:
        ends = np.array([start, min(start + _DASH, route.length)])
        canvas.line(view(route.poses(ends)[:, :2]), colours.ROUTE, 1.5)
    _draw_goal(canvas, view, route)


def _draw_goal(canvas: Canvas, view: Viewport, route: Route) -> None:
    """A chequered line over the road."""
    side = 0.5
    cells = range(
        -int(min(route.right[-1], _REACH) / side), int(min(route.left[-1], _REACH) / side)
    )
    if math.dist(route.points[-1], view.centre) < 2 * _REACH:
        for cell in cells:
            pose = route.place(route.length + (cell % 2 + 0.5) * side, (cell + 0.5) * side)
            canvas.fill(view(corners(Footprint(*pose, side / 2, side / 2))), colours.ROUTE)


def _trails(snapshot: Snapshot) -> list[list[tuple[float, float]]]:
    """Where each actor that moves has lately been. Whole periods keep the dots still."""
    last = int(snapshot.time / _TRAIL)
    times = [_TRAIL * dot for dot in range(max(last - _TRAIL_DOTS, 0), last + 1)]
    moving = [actor for actor in snapshot.scene.actors if actor.moves]
    paths = ([actor.at(time).footprint for time in times] for actor in moving)
    return [dots for path in paths if (dots := [each[:2] for each in path if not each.away])]


def _scan(snapshot: Snapshot) -> tuple[FloatArray, FloatArray]:
    """x, y in the world frame of the returns from the ground, and of all others."""
    points = snapshot.frame.points
    world = _from_ego(points[:, :2], snapshot.ego)
    low = points[:, 2] + snapshot.scene.lidar.height < _GROUND_CLEARANCE
    return world[low], world[~low]


def _draw_ego(canvas: Canvas, view: Viewport, ego: Footprint) -> None:
    canvas.fill(view(corners(ego)), colours.EGO)
    for half, colour in ((_GLASS, colours.PANEL), (_ROOF, colours.EGO)):
        shape = np.vstack([half, np.multiply(half[::-1], (1, -1))])
        canvas.fill(view(_from_ego(shape * (ego.half_length, ego.half_width), ego)), colour)


def _from_ego(points: FloatArray, ego: Footprint) -> FloatArray:
    cos, sin = math.cos(ego.heading), math.sin(ego.heading)
    world: FloatArray = points @ np.array([[cos, sin], [-sin, cos]]) + (ego.x, ego.y)
    return world
