"""Scenes for training perception, not for driving: many objects, at every range and heading."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.scenarios.ranges import draw_appearance_seed
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.kinds import COMMON_KINDS, KINDS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Camera, Footprint, Scene

Pose = tuple[float, float, float]

_COMMON = tuple(sorted(COMMON_KINDS))
_CAR_WEIGHT = 18  # against 1 for each other kind: by default, three objects in four are cars
_NEAREST, _FARTHEST = 4.0, 120.0  # [m]
_HALF_FIELD = math.radians(Camera.fov_deg / 2)
_EGO_ROOM = (2.6, 1.1)  # [m], half length and half width
_LEAST_GAP = 0.4  # [m]
_LEAST_GAP_IN_TOWN = 1.5  # [m]; its models are only near the sizes that are drawn
_LANE = 3.5  # [m]
_ROUTE_LENGTH = 100.0  # [m]


def varied_scene(rng: np.random.Generator, kinds: Sequence[str] = _COMMON) -> Scene:
    """Draw a wide paved area or a street, with the default sensors and up to ten static objects.

    Args:
        rng: The source of every random choice.
        kinds: The kinds of object, by default "barrier", "car", "cyclist", "motorcycle",
            "pedestrian", "truck" and "van". The held-out "animal", "bus", "cargo", "trailer" and
            "wheelchair" appear only if named. A car is 18 times as likely as each other kind.

    Returns:
        A scene for `capture`, with its objects about 4 to 120 m away, at any heading.
    """
    street = rng.random() < 0.4
    route = _street(rng) if street else _area(rng)
    start = (0.0, rng.uniform(-0.5, 0.5), rng.normal(0.0, 0.08))
    place = partial(_along_the_street, route=route) if street else _anywhere
    actors = _actors(rng, kinds, start, place, _LEAST_GAP)
    return Scene(
        route=route,
        start=start,
        speed=5.0,
        time_limit=10.0,
        actors=actors,
        kerbs=street,
        appearance_seed=draw_appearance_seed(rng),
    )


def town_scene(
    rng: np.random.Generator, streets: Sequence[Route], kinds: Sequence[str] = _COMMON
) -> Scene:
    """As `varied_scene`, on one of a town's streets and with every object on its lanes."""
    route = streets[int(rng.integers(len(streets)))]
    x, y, heading = route.place(0.0, rng.uniform(-0.5, 0.5))
    start = (x, y, heading + rng.normal(0.0, 0.08))
    actors = _actors(rng, kinds, start, partial(_on_the_lanes, route=route), _LEAST_GAP_IN_TOWN)
    return Scene(
        route=route,
        start=start,
        speed=5.0,
        time_limit=10.0,
        actors=actors,
        appearance_seed=draw_appearance_seed(rng),
    )


def scenario_scene(rng: np.random.Generator, scenario: Scenario, backend: Backend) -> Scene:
    """One of a scenario's scenes, on the backend's roads. A suite's cases each have their own."""
    if cases := scenario.cases:
        scenario = scenario.of_case(cases[rng.integers(len(cases))], rng)
    return scenario.draw(rng, backend.route(scenario.site()))


def _actors(
    rng: np.random.Generator,
    kinds: Sequence[str],
    start: Pose,
    place: Callable[[np.random.Generator], Pose],
    least_gap: float,
) -> tuple[Actor, ...]:
    taken = [Footprint(*start, *_EGO_ROOM)]
    weights = np.array([_CAR_WEIGHT if kind == "car" else 1 for kind in kinds])
    actors = []
    for _ in range(rng.integers(3, 11)):
        kind = kinds[rng.choice(len(kinds), p=weights / weights.sum())]
        length, width, height = (rng.uniform(*limits) for limits in KINDS[kind])
        for _ in range(10):
            footprint = Footprint(*place(rng), length / 2, width / 2)
            if all(gap(footprint, other) > least_gap for other in taken):
                taken.append(footprint)
                seed = draw_appearance_seed(rng)
                actors.append(
                    Actor(kind=kind, footprint=footprint, height=height, appearance_seed=seed)
                )
                break
    return tuple(actors)


def _area(rng: np.random.Generator) -> Route:
    return Route([(0, 0), (_ROUTE_LENGTH, 0)], rng.uniform(10, 35), rng.uniform(10, 35))


def _street(rng: np.random.Generator) -> Route:
    """Two to five lanes, straight or bending at a radius of 80 m or more."""
    step = 5.0
    curvature = rng.uniform(-1, 1) / 80 if rng.random() < 0.5 else 0.0
    headings = curvature * np.arange(0.0, _ROUTE_LENGTH, step)
    steps = step * np.column_stack([np.cos(headings), np.sin(headings)])
    left, right = _LANE * (rng.integers(1, 4) + 0.5), _LANE * (rng.integers(0, 2) + 0.5)
    return Route(np.vstack([(0, 0), steps.cumsum(axis=0)]), left, right)


def _anywhere(rng: np.random.Generator) -> Pose:
    distance = _distance(rng)
    # Some reach into the image with only one end, as a car does while it is being passed.
    bearing = rng.uniform(-1, 1) * (_HALF_FIELD + math.atan(1.5 / distance))
    # Most of what matters to a driver is seen end on, which is also the hardest view.
    heading = _either_way(rng, bearing) if rng.random() < 0.2 else rng.uniform(-math.pi, math.pi)
    return distance * math.cos(bearing), distance * math.sin(bearing), heading


def _along_the_street(rng: np.random.Generator, route: Route) -> Pose:
    """Driving in a lane, parked on either kerb, or now and then turning."""
    across = rng.uniform(-route.right[0] - 1.5, route.left[0] + 1.5)
    x, y, heading = route.place(_distance(rng), across)
    return x, y, _either_way(rng, heading) if rng.random() < 0.8 else rng.uniform(-math.pi, math.pi)


def _on_the_lanes(rng: np.random.Generator, route: Route) -> Pose:
    """Only one that is well clear of the kerbs may stand at any angle."""
    along = rng.uniform(_NEAREST, route.length)
    left, right = route.edges(np.array([along]))[0]
    across = rng.uniform(-max(right - _LANE / 2, 0.0), max(left - _LANE / 2, 0.0))
    x, y, heading = route.place(along, across)
    free = min(left - across, right + across) > _LANE
    return x, y, rng.uniform(-math.pi, math.pi) if free else _either_way(rng, heading)


def _distance(rng: np.random.Generator) -> float:
    """Even up to 40 m, and thinning out beyond."""
    if rng.random() < 0.75:
        return rng.uniform(_NEAREST, 40.0)
    return rng.triangular(40.0, 40.0, _FARTHEST)


def _either_way(rng: np.random.Generator, direction: float) -> float:
    return math.remainder(direction + math.pi * rng.integers(2) + rng.normal(0.0, 0.06), math.tau)
