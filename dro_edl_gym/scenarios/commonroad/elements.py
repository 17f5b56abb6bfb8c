"""The numbers, states and shapes that CommonRoad's elements hold."""

import cmath
from dataclasses import dataclass
from typing import NoReturn
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from shapely import affinity

from dro_edl_gym.scenarios.road import MAX_COORDINATE
from dro_edl_perception import InputError
from dro_edl_perception.arrays import Points
from dro_edl_perception.kitti.text import parse_number

_MAX_SIZE = 10_000.0  # [m]


@dataclass(frozen=True)
class Node:
    """An element, with its place as an error names it. Tags and attributes are in lower case."""

    element: Element
    place: str

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def all(self, *tags: str) -> list["Node"]:
        """The children with any of these tags, in the file's order."""
        spelt = {tag.casefold(): tag for tag in tags}
        return [
            Node(each, f"{self.place}: {spelt[each.tag]} {each.get('id', '')[:30]}".rstrip())
            for each in self.element
            if each.tag in spelt
        ]

    def find(self, tag: str) -> "Node | None":
        return next(iter(self.all(tag)), None)

    def __getitem__(self, tag: str) -> "Node":
        return self.find(tag) or self.refuse(f"<{tag}> is missing. Add it.")

    def word(self, tag: str) -> str:
        """A child's text in lower case, or nothing."""
        return (self.element.findtext(tag.casefold()) or "").strip().casefold()

    def attribute(self, name: str) -> str:
        found = self.element.get(name.casefold(), "").strip()
        return found or self.refuse(f"the attribute {name} is missing. Add it.")

    def number(self) -> float:
        return parse_number((self.element.text or "").strip(), self.place, MAX_COORDINATE)

    def interval(self) -> tuple[float, float]:
        """An exact value is one of no length."""
        if exact := self.find("exact"):
            return (exact.number(),) * 2
        if not len(self.element):
            return (self.number(),) * 2
        start, end = self["intervalStart"].number(), self["intervalEnd"].number()
        if start > end:
            self.refuse("the interval runs backwards. Put the lower end first.")
        return start, end

    def value(self, tag: str, default: float | None = None) -> float:
        """A child's exact value, or the middle of its interval."""
        if default is not None and not self.find(tag):
            return default
        return sum(self[tag].interval()) / 2

    def point(self) -> complex:
        return complex(self["x"].number(), self["y"].number())

    def points(self, least: int) -> Points:
        found = np.array([each.point() for each in self.all("point")], complex)
        if len(found) < least:
            self.refuse(f"it has {len(found)} points. Give {least} or more.")
        return found

    def position(self) -> complex:
        """Of a state. An uncertain one counts as the middle of its region."""
        position = self["position"]
        if point := position.find("point"):
            return point.point()
        if not (shapes := position.shapes()):
            position.refuse("it has no point or shape. Give a <point>.")
        middle = shapely.union_all(shapes).centroid
        return complex(middle.x, middle.y)

    def shapes(self) -> list[shapely.Polygon]:
        """Its children's. Those of a group count one by one."""
        own = [each._shape() for each in self.all("rectangle", "circle", "polygon")]
        return own + [
            shape for group in self.all("shapeGroup", "shape") for shape in group.shapes()
        ]

    def _shape(self) -> shapely.Polygon:
        if self.element.tag == "polygon":
            shape = polygon(self.points(3))
            return shape if shape.area else self.refuse("it has no area. Give its corners.")
        centre = found.point() if (found := self.find("center")) else 0j
        if self.element.tag == "circle":
            return shapely.Point(centre.real, centre.imag).buffer(self._size("radius"))
        half = complex(self._size("length"), self._size("width")) / 2
        corners = np.array([half, -half.conjugate(), -half, half.conjugate()])
        return polygon(centre + corners * cmath.rect(1, self.value("orientation", 0.0)))

    def _size(self, tag: str) -> float:
        if not 0 < (size := self[tag].number()) <= _MAX_SIZE:
            self[tag].refuse(f"{size:g} is no size. Give over 0 and up to {_MAX_SIZE:g} metres.")
        return size


def polygon(outline: Points) -> shapely.Geometry:
    """The area within an outline, which may cross itself."""
    drawn = shapely.Polygon(np.column_stack([outline.real, outline.imag]))
    return shapely.make_valid(drawn, method="structure", keep_collapsed=False)


def moved(shape: shapely.Geometry, shift: complex) -> shapely.Geometry:
    return affinity.translate(shape, shift.real, shift.imag)
