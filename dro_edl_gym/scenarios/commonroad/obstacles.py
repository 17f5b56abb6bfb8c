"""From CommonRoad's obstacles to actors."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from dro_edl_gym.scenarios.commonroad.elements import Node
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.recorded_trajectory import RecordedTrajectory
from dro_edl_gym.world.scene import Actor, Footprint
from dro_edl_perception.arrays import FloatArray, Points

MAX_ACTORS = 2_000
_KINDS = {
    "truck": "truck",
    "bus": "bus",
    "train": "bus",
    "motorcycle": "motorcycle",
    "bicycle": "cyclist",
    "pedestrian": "pedestrian",
    "constructionzone": "barrier",
}
"""By the file's type. Any other looks like the kind that is nearest to it in size."""
_BY_SIZE = ("car", "van", "truck", "cargo")
_FILL, _SMALLEST = 0.75, 1.0  # of a box by its shape; and the length [m] of one that is not halved
_MOST_BOXES = 64


def read_actors(root: Node, origin: complex, first: float, period: float) -> list[Actor]:
    """Time 0 is the step `first`, and a step takes `period` seconds."""
    nodes, actors = root.all("obstacle", "staticObstacle", "dynamicObstacle"), list[Actor]()
    for node in nodes:
        if node.word("type") != "roadboundary":  # The corridor stands for it.
            actors += _actors(node, origin, first, period)
        if max(len(nodes), len(actors)) > MAX_ACTORS:
            root.refuse(f"it has over {MAX_ACTORS:,} obstacles or parts of them. Cut it down.")
    return actors


def _actors(node: Node, origin: complex, first: float, period: float) -> Iterator[Actor]:
    static = node.element.tag == "staticobstacle" or node.word("role") == "static"
    recorded = None if static else node.find("trajectory")
    if not (static or recorded) and node.find("occupancySet"):
        node.refuse("it has only occupancy sets, and no path to follow. Give it a <trajectory>.")
    states = [node["initialState"], *(recorded.all("state") if recorded else ())]
    times = np.array([each.value("time", first if static else None) for each in states]) - first
    if (np.diff(times) <= 0).any():
        node.refuse("its states are not in the order of time. Sort them.")
    places = np.array([each.position() for each in states]) - origin
    headings = _headings(states, places)
    if not (shapes := node["shape"].shapes()):
        node["shape"].refuse("it is empty. Give a rectangle, a circle or a polygon.")
    for box in (box for shape in shapes for box in _boxes(shape, _MOST_BOXES)):
        centres = places + complex(box.x, box.y) * np.exp(1j * headings)
        heading = math.remainder(headings[0] + box.heading, math.tau)
        kind = _KINDS.get(node.word("type")) or min(_BY_SIZE, key=lambda k: _misfit(k, box))
        start = Footprint(float(centres[0].real), float(centres[0].imag), heading, *box[3:])
        actor = Actor(kind=kind, footprint=start, height=sum(KINDS[kind].height) / 2)
        if not static:
            path = RecordedTrajectory(period * times, centres, headings + box.heading)
            actor = replace(actor, trajectory=path).at(0.0)
        yield actor


def _headings(states: list[Node], places: Points) -> FloatArray:
    """Unwrapped. A state without one faces the way that it has come."""
    headings = [states[0].value("orientation", 0.0)]
    for state, step in zip(states[1:], np.diff(places).tolist(), strict=True):
        headings.append(state.value("orientation", cmath.phase(step) if step else headings[-1]))
    return np.unwrap(headings)


def _boxes(shape: shapely.Geometry, most: int) -> Iterator[Footprint]:
    """Up to `most` rectangles that together hold a shape, in its obstacle's frame."""
    upright, least = shapely.envelope(shape), shapely.oriented_envelope(shape)
    rectangle = upright if upright.area < 1.02 * least.area else least
    corners = (shapely.get_coordinates(rectangle) @ np.array([1, 1j])).tolist()
    sides = corners[1] - corners[0], corners[2] - corners[1]
    along, across = sorted(sides, key=lambda side: -abs(side.real / abs(side)))
    centre, longer = (corners[0] + corners[2]) / 2, max(sides, key=abs)
    if most == 1 or shape.area >= _FILL * rectangle.area or abs(longer) < _SMALLEST:
        heading = math.remainder(cmath.phase(along), math.pi)
        yield Footprint(centre.real, centre.imag, heading, abs(along) / 2, abs(across) / 2)
        return
    for way in (longer, -longer):
        half = centre + way * np.array([1j, -1j, 1 - 1j, 1 + 1j])
        part = shape & shapely.polygons(np.column_stack([half.real, half.imag]))
        if part.area:
            yield from _boxes(part, most // 2)


def _misfit(kind: str, box: Footprint) -> float:
    """How far a box's length and width lie outside a kind's [m]."""
    pairs = zip(box[3:], KINDS[kind], strict=False)
    return sum(max(low - 2 * half, 2 * half - high, 0.0) for half, (low, high) in pairs)
