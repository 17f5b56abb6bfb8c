"""A CommonRoad file as a scenario. docs/how-to/commonroad.md says what of it is used."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import InstanceOf

from dro_edl_gym.scenarios.commonroad.elements import Node
from dro_edl_gym.scenarios.commonroad.lanelets import lanes_of, read_lanelets
from dro_edl_gym.scenarios.commonroad.obstacles import read_actors
from dro_edl_gym.scenarios.commonroad.problem import read_problem
from dro_edl_gym.scenarios.commonroad.routing import plan_route
from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.scenarios.ego import EgoTable
from dro_edl_gym.scenarios.ranges import draw_appearance_seed
from dro_edl_gym.scenarios.road import MAX_WORLD_COORDINATE
from dro_edl_gym.scenarios.sampling import usual_time_limit
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Scene
from dro_edl_perception import InputError
from dro_edl_perception.kitti.text import parse_number
from dro_edl_perception.validation.files import read_xml

MAX_FILE_BYTES = 30_000_000
FORMATS = ("2018b", "2020a")
_CAR = EgoTable(length=4.508, width=1.61, wheelbase=2.579, max_acceleration=8.0)
"""CommonRoad's vehicle 2, a BMW 320i, with the stress suite's brakes."""
_SAME_PLACE = 1.0  # [m]


class RecordedScenario(Scenario):
    """One fixed scene. A seed draws only what the sensors see of it."""

    scene: InstanceOf[Scene]

    @property
    def moves(self) -> bool:
        return any(each.moves for each in self.scene.actors)

    @property
    def most_actors(self) -> int:
        return len(self.scene.actors)

    def draw(
        self,
        rng: np.random.Generator,
        route: Route | None = None,
        conditions: ConditionsTable | None = None,
        *,
        own_edges: bool = False,
    ) -> Scene:
        if route is not None:
            raise InputError(
                "scenario: a CommonRoad file brings its own roads, which a town cannot have. "
                "Use the embedded backend."
            )
        seed = draw_appearance_seed(rng)
        actors = [
            replace(each, appearance_seed=draw_appearance_seed(rng)) for each in self.scene.actors
        ]
        levels = (conditions or self.conditions).draw(seed)
        return replace(self.scene, appearance_seed=seed, actors=tuple(actors), conditions=levels)


def read_commonroad(path: Path) -> RecordedScenario:
    """Of several planning problems, it takes the first."""
    root = Node(read_xml(path, MAX_FILE_BYTES), str(path))
    if root.element.tag != "commonroad":
        root.refuse("this XML is no CommonRoad scenario. Give one, or a TOML file.")
    if (version := root.attribute("commonRoadVersion")).casefold() not in FORMATS:
        root.refuse(f"format {version[:30]} cannot be read. Convert it to {' or '.join(FORMATS)}.")
    if not (period := parse_number(root.attribute("timeStepSize"), f"{path}: timeStepSize")) > 0:
        root.refuse("timeStepSize is not above 0. Give the seconds of a step.")
    if not (node := root.find("planningProblem")):
        root.refuse("it has no planning problem, and so no start or goal. Add one.")
    start = node["initialState"]
    origin = start.position()
    if max(abs(origin.real), abs(origin.imag)) <= MAX_WORLD_COORDINATE:
        origin = 0j
    actors = read_actors(root, origin, start.value("time", 0.0), period)
    network = read_lanelets(root, origin)
    problem = read_problem(node, network, origin, period)
    route, speed = plan_route(network, problem)
    x, y = problem.place.real, problem.place.imag
    scene = Scene(
        route=route,
        start=(x, y, math.remainder(problem.heading, math.tau)),
        speed=speed,
        start_speed=problem.speed,
        time_limit=usual_time_limit(route.length, speed),
        # Some files also hold the ego's own recording, as an obstacle.
        actors=tuple(
            each for each in actors if math.dist(each.footprint[:2], (x, y)) > _SAME_PLACE
        ),
        origin=(origin.real, origin.imag),
        lanes=lanes_of(network),
    )
    return RecordedScenario(scene=scene, ego=_CAR, keepout="footprint")
