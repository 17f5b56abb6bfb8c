"""Scenario files: what may vary, and how one scene is drawn from that."""

import math
import re
import tomllib
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from dro_edl_controllers import Task
from dro_edl_controllers.safety.shapes import SHAPES
from dro_edl_controllers.settings import Settings, brief, choice, number, whole
from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.scenarios.ego import EgoTable
from dro_edl_gym.scenarios.obstacles import (
    MAX_OBSTACLES,
    ObstacleTable,
    obstacle_ranges,
    table_list,
)
from dro_edl_gym.scenarios.ranges import (
    TimeLimit,
    UniformRange,
    ends,
    range_within,
)
from dro_edl_gym.scenarios.road import RoadTable
from dro_edl_gym.scenarios.sampling import Ranges, draw_scene
from dro_edl_gym.scenarios.suite import MAX_CASES, Level, balanced_cases, read_severities
from dro_edl_gym.scenarios.variants import VariantTable
from dro_edl_gym.world.actor_table import actors_of
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import DEFAULT_TOWN, Camera, Case, Lidar, Scene, Site
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_text, user_path

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1_000_000
MAX_VARIANTS = 10_000
MAX_KEY_PARTS = 8

# An unclosed string matches too, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")


def _town(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[\w./-]{1,200}", value.strip()):
        raise InputError(f'{brief(value)} is not a town. Give a name like "{DEFAULT_TOWN}".')
    return value.strip()


class CarlaTable(Settings):
    """The `[carla]` table."""

    town: Annotated[str, PlainValidator(_town)] = DEFAULT_TOWN
    spawn_point: Annotated[int | None, PlainValidator(whole(0, 1_000_000))] = None


class LidarTable(Settings):
    """The `[lidar]` table."""

    height: Annotated[UniformRange, PlainValidator(range_within(0.1, 10))] = UniformRange(
        Lidar.height, Lidar.height
    )
    beams: Annotated[int, PlainValidator(whole(1, 256))] = Lidar.beams
    columns: Annotated[int, PlainValidator(whole(1, 8192))] = Lidar.columns
    fov_deg: Annotated[UniformRange, PlainValidator(range_within(1, 360))] = UniformRange(
        Lidar.fov_deg, Lidar.fov_deg
    )


class CameraTable(Settings):
    """The `[camera]` table."""

    width: Annotated[int, PlainValidator(whole(16, 4096))] = Camera.width
    height: Annotated[int, PlainValidator(whole(16, 2160))] = Camera.height
    fov_deg: Annotated[UniformRange, PlainValidator(range_within(5, 150))] = UniformRange(
        Camera.fov_deg, Camera.fov_deg
    )


class Scenario(Settings):
    """A scenario file's content. docs/reference/scenario-files.md describes every key."""

    version: Annotated[int, PlainValidator(whole(1, FORMAT_VERSION))] = FORMAT_VERSION
    description: str = ""
    time_limit: TimeLimit = None
    dt: Annotated[float, PlainValidator(number(0.05, 0.2))] = Task.dt
    keepout: Annotated[str, PlainValidator(choice("keep-out", *SHAPES))] = Task.keepout
    road: RoadTable = RoadTable()
    carla: CarlaTable = CarlaTable()
    ego: EgoTable = EgoTable()
    lidar: LidarTable = LidarTable()
    camera: CameraTable = CameraTable()
    conditions: ConditionsTable = ConditionsTable()
    obstacles: Annotated[
        tuple[ObstacleTable, ...], table_list(MAX_OBSTACLES, "Head each with [[obstacles]].")
    ] = ()
    variants: Annotated[
        tuple[VariantTable, ...], table_list(MAX_VARIANTS, "Head each with [[variants]].")
    ] = ()
    severities: Annotated[tuple[Level, ...], PlainValidator(read_severities)] = ()

    @model_validator(mode="after")
    def _sound_suite(self) -> Self:
        if any(each.family or each.has_own_setting for each in self.variants):
            for index, each in enumerate(self.variants):
                if not each.family:
                    raise InputError(
                        f"variants[{index}]: family is missing. Where one variant has a family, "
                        "road, ego or time_limit, each needs a family. Name it."
                    )
        if (count := len(self._families()) * len(self.severities)) > MAX_CASES:
            raise InputError(
                f"severities: {count:,} cases are over the limit of {MAX_CASES:,}. Split the suite."
            )
        return self

    @property
    def task(self) -> Task:
        """Its car and time step, with the default numbers of rows."""
        return replace(self.ego.task(self.dt), keepout=self.keepout)

    @property
    def cases(self) -> tuple[Case, ...]:
        """A suite's cases; seed s has number s modulo their count. Other files have none."""
        if not (self.severities or self._families()):
            return ()
        return balanced_cases(self._families(), self.severities)

    def of_case(self, case: Case, rng: np.random.Generator) -> "Scenario":
        """The plain scenario for one of `cases`, with a variant of its family drawn."""
        variants = self.variants_of(case)
        variant = variants[int(rng.random() * len(variants))] if variants else None
        return self.with_variant(variant).model_copy(
            update={"conditions": self.conditions_of(case)}
        )

    def variants_of(self, case: Case) -> list[VariantTable]:
        """Those of its family."""
        return [each for each in self.variants if each.family in ("", case.family)]

    def conditions_of(self, case: Case) -> ConditionsTable:
        """The file's, overridden by the case's level."""
        own = (each.conditions for each in self.severities if each[:2] == case[1:])
        return self.conditions.overridden_by(next(own, ConditionsTable()))

    def with_variant(self, variant: VariantTable | None) -> "Scenario":
        """As a plain scenario, with no severities and no other variants."""
        own: dict[str, Any] = {"severities": (), "variants": ()}
        if variant:
            own |= {
                "road": self.road.overridden_by(variant.road),
                "ego": self.ego.overridden_by(variant.ego),
                "time_limit": variant.time_limit or self.time_limit,
                "obstacles": (*self.obstacles, *variant.obstacles),
            }
        return self.model_copy(update=own)

    def ranges(self) -> Ranges:
        """Of a scenario that is no suite."""
        road, ego, lidar = self.road, self.ego, self.lidar
        setting = ends(
            road.left, road.right, ego.speed, ego.across, ego.heading_deg, self.time_limit
        )
        setting += ends(lidar.height, lidar.fov_deg, self.camera.fov_deg, ego.start_speed)
        groups = [self.obstacles, *(each.obstacles for each in self.variants)]
        return Ranges(np.array([setting], float), *obstacle_ranges(groups))

    def _families(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.family for each in self.variants if each.family))

    @property
    def moves(self) -> bool:
        """Whether any actor may move."""
        return any(each.moves for each in self._all_obstacles())

    @property
    def most_actors(self) -> int:
        """In any scene."""
        return len(self.obstacles) + max((len(each.obstacles) for each in self.variants), default=0)

    def _all_obstacles(self) -> tuple[ObstacleTable, ...]:
        return (*self.obstacles, *(each for one in self.variants for each in one.obstacles))

    def site(self) -> Site:
        """What this scenario needs of a simulator that has roads of its own."""
        across, road = [*self.ego.across], self.road
        for each in self._all_obstacles():
            # An actor that moves needs no lane beyond the edges of the file's own road.
            low, high = (-road.right.high, road.left.high) if each.moves else (-math.inf, math.inf)
            across += [min(max(offset, low), high) for offset in each.offsets()]
        points, _ = road.in_world_frame()
        return Site(points, (min(across), max(across)), self.carla.town, self.carla.spawn_point)

    def draw(
        self,
        rng: np.random.Generator,
        route: Route | None = None,
        conditions: ConditionsTable | None = None,
        *,
        own_edges: bool = False,
    ) -> Scene:
        """One scene. A town's `route`, and `conditions`, win over the file's and change no draw.

        With `own_edges`, that route is no wider than the file's. Of a suite, it draws the case too,
        and keeps its edges.
        """
        if cases := self.cases:
            case = cases[rng.integers(len(cases))]
            scene = self.of_case(case, rng).draw(rng, route, conditions, own_edges=True)
            return replace(scene, case=case)
        points, origin = self.road.in_world_frame() if route is None else (route.points, (0.0, 0.0))
        drawn, *actors = draw_scene(rng, self.ranges(), (route or Route(points, 0, 0)).table)
        if route is None:
            route = Route(points, drawn.left, drawn.right)
        elif own_edges:
            left, right = np.minimum(route.left, drawn.left), np.minimum(route.right, drawn.right)
            route = Route(points, left, right, route.elevation)
        levels = self.conditions.overridden_by(conditions) if conditions else self.conditions
        lidar, camera = self.lidar, self.camera
        return Scene(
            route=route,
            origin=origin,
            start=drawn.start,
            speed=drawn.speed,
            start_speed=drawn.start_speed if self.ego.start_speed else None,
            time_limit=drawn.time_limit,
            kerbs=self.road.kerbs,
            lidar=Lidar(
                height=drawn.lidar_height,
                beams=lidar.beams,
                columns=lidar.columns,
                fov_deg=drawn.lidar_fov_deg,
            ),
            camera=Camera(width=camera.width, height=camera.height, fov_deg=drawn.camera_fov_deg),
            appearance_seed=drawn.appearance_seed,
            actors=tuple(actors_of(route, *actors)),
            conditions=levels.draw(drawn.appearance_seed),
        )


def read_toml(path: str | PathLike[str]) -> Scenario:
    """Read and check a scenario file."""
    text = read_text(user_path(path), MAX_FILE_BYTES)
    _check_keys(path, text)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}. Correct it.") from None
    _check_version(path, {key.casefold(): value for key, value in content.items()})
    return Scenario.parse(content, str(path))


def _check_keys(path: str | PathLike[str], text: str) -> None:
    """The TOML parser's time and memory grow with the square of a dotted key's parts."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}: line {line}: a key is over the limit of {MAX_KEY_PARTS} dotted parts. "
            "Check that this is a scenario file."
        )


def _check_version(path: str | PathLike[str], content: dict[str, Any]) -> None:
    """Refuse a newer format, which would otherwise give a misleading error about some other key."""
    version = content.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: version: format {version} is newer than this release's {FORMAT_VERSION}. "
            "Upgrade dro-edl-gym."
        )
