"""The road network: lanelets, and how they follow and lie beside each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from dro_edl_gym.scenarios.commonroad.elements import Node, polygon
from dro_edl_gym.world.scene import Lanes
from dro_edl_perception.arrays import FloatArray, Points

MAX_LANELETS = 10_000
_NOT_FOR_CARS = {"sidewalk", "crosswalk", "bicyclelane"}


@dataclass(frozen=True, eq=False)
class Lanelet:
    """A stretch of one lane, in the world frame. Others are named by their ids."""

    left: Points
    right: Points
    successors: tuple[str, ...]
    beside: dict[str, bool]
    """Whether each runs the same way."""
    for_cars: bool
    divided: bool
    """Whether another lies to its left."""

    @cached_property
    def area(self) -> shapely.Geometry:
        return polygon(np.r_[self.left, self.right[::-1]])

    @cached_property
    def centre(self) -> shapely.LineString:
        middle = (self.left + self.right) / 2
        return shapely.linestrings(middle.real, middle.imag)

    @property
    def length(self) -> float:
        return float(self.centre.length)

    def share_at(self, place: complex) -> float:
        """Of its length, up to the point nearest to `place`."""
        return float(self.centre.project(shapely.Point(place.real, place.imag), normalized=True))

    def places(self, shares: FloatArray) -> Points:
        found = shapely.line_interpolate_point(self.centre, shares.clip(0, 1), normalized=True)
        places: Points = shapely.get_coordinates(found) @ np.array([1, 1j])
        return places

    def direction(self, share: float) -> complex:
        before, after = self.places(share + np.array([-1, 1]) / self.length).tolist()
        return complex((after - before) / max(abs(after - before), 1e-9))


Network = dict[str, Lanelet]


def read_lanelets(root: Node, origin: complex) -> Network:
    """A reference to one that the file does not hold is dropped, as a cut-out map has them."""
    nodes = root.all("lanelet")
    if not 0 < len(nodes) <= MAX_LANELETS:
        root.refuse(f"it has {len(nodes):,} lanelets. Give a map of 1 to {MAX_LANELETS:,}.")
    known, network = {each.attribute("id") for each in nodes}, Network()
    for node in nodes:
        left, right = (node[tag].points(2) - origin for tag in ("leftBound", "rightBound"))
        if len(left) != len(right):
            node.refuse(f"its bounds have {len(left)} and {len(right)} points. Give equally many.")
        if node.attribute("id") in network:
            node.refuse("this id is given twice. Change one.")
        after = [each.attribute("ref") for each in node.all("successor")]
        beside = {
            each.attribute("ref"): each.attribute("drivingDir").casefold() == "same"
            for each in node.all("adjacentLeft", "adjacentRight")
        }
        types = {(each.element.text or "").strip().casefold() for each in node.all("laneletType")}
        lanelet = network[node.attribute("id")] = Lanelet(
            left,
            right,
            tuple(each for each in after if each in known),
            {key: same for key, same in beside.items() if key in known},
            for_cars=not (types and types <= _NOT_FOR_CARS),
            divided=bool(node.find("adjacentLeft")),
        )
        if not lanelet.length:
            node.refuse("it has no length. Remove it.")
    return network


def lanes_of(network: Network) -> Lanes:
    """What the sensors see of it."""
    lines = [each.left for each in network.values() if each.divided and each.for_cars]
    return Lanes(
        surface(list(network.values())),
        shapely.MultiLineString([shapely.linestrings(each.real, each.imag) for each in lines]),
    )


def surface(lanelets: list[Lanelet]) -> shapely.Geometry:
    """Their union, without the cracks that a map leaves between neighbours."""
    grown = shapely.buffer([each.area for each in lanelets], 0.15, join_style="mitre")
    return shapely.union_all(grown).buffer(-0.15, join_style="mitre").simplify(0.01)
