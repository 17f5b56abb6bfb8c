"""Random scenes that are known to have a way through, or known to have none.

Neither fact comes from the controller. An open scene is built round a smooth path that a car can
drive, with every keep-out and road edge at least CLEARANCE from it. In a blocked one, shapely
confirms that the keep-outs cut the road in two.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from dro_edl_controllers import Task
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray

CLEARANCE = 0.25  # [m]
SHAPES = ("paper", "tight", "footprint")
_TASK = Task()
_R_EGO = math.hypot(_TASK.half_length, _TASK.half_width)
_STEP = 0.5  # [m]


class Generated(NamedTuple):
    file: Path
    keepout: str


class _Obstacle(NamedTuple):
    kind: str
    along: float
    across: float
    turn: float
    length: float
    width: float


class _Road:
    """Straights and bends of radius 20 m and more, anywhere within 50 km and pointing any way."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.keepout = SHAPES[rng.integers(3)]
        self.speed = rng.uniform(3, 10)
        widths = (1.75, 7.0) if self.keepout == "footprint" else (2.0, 22.0)
        self.left, self.right = rng.uniform(*widths, size=2)
        if self.keepout != "footprint" and rng.random() < 0.1:
            self.left = self.right = 45.0
        self.along = np.arange(0, rng.uniform(80, 130), _STEP)
        sharpest = 1 / max(20, 1.5 * max(self.left, self.right), self.speed**2 / 2)
        bends = rng.uniform(-sharpest, sharpest, 8) * (rng.random(8) < 0.5)
        curvature = bends[(self.along // rng.uniform(20, 45)).astype(int)]
        self.heading = rng.uniform(-np.pi, np.pi) + curvature.cumsum() * _STEP
        origin = complex(*rng.uniform(-5e4, 5e4, 2)) * (rng.random() < 0.3)
        steps = np.exp(1j * self.heading) * _STEP
        self.centre = origin + steps.cumsum() - steps

    def footprint(self, obstacle: _Obstacle) -> Footprint:
        heading = self.heading[int(obstacle.along / _STEP)]
        place = np.interp(obstacle.along, self.along, self.centre)
        place += 1j * obstacle.across * np.exp(1j * heading)
        half_sizes = obstacle.length / 2, obstacle.width / 2
        return Footprint(place.real, place.imag, heading + obstacle.turn, *half_sizes)

    def beside(self, offset: FloatArray | float) -> FloatArray:
        places = self.centre + 1j * offset * np.exp(1j * self.heading)
        return np.column_stack([places.real, places.imag])

    def radius(self, box: Footprint) -> float:
        """Of the circle round an obstacle that is known for sure."""
        r_obs = math.hypot(box.half_length, box.half_width)
        return _R_EGO + r_obs * (math.sqrt(2) if self.keepout == "paper" else 1)

    def write(self, obstacles: list[_Obstacle], file: Path) -> Generated:
        lines = [
            f"[road]\nroute = {self.beside(0.0).tolist()}",
            f"left = {self.left}\nright = {self.right}\n[ego]\nspeed = {self.speed}",
        ]
        for kind, along, across, turn, length, width in obstacles:
            lines.append(
                f'[[obstacles]]\nkind = "{kind}"\nalong = {along}\nacross = {across}\n'
                f"heading_deg = {math.degrees(turn)}\nlength = {length}\nwidth = {width}"
            )
        file.write_text("\n".join(lines) + "\n")
        return Generated(file, self.keepout)


def open_scene(seed: int, folder: Path) -> Generated:
    """One to eight obstacles, of which at least one is in the way of the route."""
    rng = np.random.default_rng([seed, 0])
    while True:
        road = _Road(rng)
        offset = _weave(road, rng)
        witness, route = _swept(road, offset), _swept(road, np.zeros_like(offset))
        obstacles: list[_Obstacle] = []
        wanted = rng.integers(1, 9)
        for _ in range(300):
            obstacle = _anywhere(road, rng)
            clearance = _clearance(road, obstacle, witness)
            # Most stand close to the path, which makes gates and slaloms.
            if clearance >= CLEARANCE and (clearance < 1.5 or rng.random() < 0.03):
                obstacles.append(obstacle)
            if len(obstacles) == wanted:
                break
        if any(_clearance(road, obstacle, route) <= 0 for obstacle in obstacles):
            return road.write(obstacles, folder / f"open-{seed}.toml")


def blocked_scene(seed: int, folder: Path) -> Generated:
    """A ragged wall of up to eight obstacles, far enough ahead to stop for."""
    rng = np.random.default_rng([seed, 1])
    while True:
        road = _Road(rng)
        wall, count = rng.uniform(35, 65), rng.integers(1, 9)
        obstacles = [
            _anywhere(road, rng)._replace(along=wall + rng.uniform(-4, 4), across=across)
            for across in np.linspace(-road.right, road.left, 2 * count + 1)[1::2]
        ]
        # The ego holds a disc of its half width, whichever way it faces.
        inset = _TASK.half_width
        free = shapely.Polygon(
            np.vstack([road.beside(road.left - inset), road.beside(inset - road.right)[::-1]])
        ).buffer(0)
        for box in map(road.footprint, obstacles):
            if road.keepout == "footprint":
                free -= shapely.Polygon(corners(box)).buffer(inset)
            else:
                free -= shapely.Point(box.x, box.y).buffer(road.radius(box))
        run_up = shapely.LineString(road.beside(0.0)[1 : int((road.speed**2 / 4 + 8) / _STEP)])
        finish = shapely.LineString([road.beside(road.left)[-2], road.beside(-road.right)[-2]])
        if any(p.contains(run_up) and not p.intersects(finish) for p in shapely.get_parts(free)):
            return road.write(obstacles, folder / f"blocked-{seed}.toml")


def _anywhere(road: _Road, rng: np.random.Generator) -> _Obstacle:
    kind = list(COMMON_KINDS)[rng.integers(len(COMMON_KINDS))]
    length, width = rng.uniform(*COMMON_KINDS[kind].length), rng.uniform(*COMMON_KINDS[kind].width)
    if road.left > 40 and rng.random() < 0.5:
        kind, length, width = "barrier", rng.uniform(15, 30), rng.uniform(15, 30)
    return _Obstacle(
        kind,
        rng.uniform(12, road.along[-1] - 8),
        rng.uniform(-road.right - 1, road.left + 1),
        rng.uniform(-np.pi, np.pi) if rng.random() < 0.4 else rng.normal(0, 0.05),
        length,
        width,
    )


def _weave(road: _Road, rng: np.random.Generator) -> FloatArray:
    """Offsets from the route, in half cosines that add at most 2 m/s² and a curvature of 0.05/m."""
    offset, start, level = np.zeros_like(road.along), 0.0, 0.0
    inset = _TASK.half_width + CLEARANCE + 0.3  # The corners swing out in a bend.
    while start < road.along[-1]:
        length = rng.uniform(18, 60)
        most = min(0.05, 2 / road.speed**2) * length**2 / (np.pi**2 / 2)
        goal = np.clip(level + rng.uniform(-most, most), inset - road.right, road.left - inset)
        share = np.clip((road.along - start) / length, 0, 1)
        offset += (goal - level) * (1 - np.cos(np.pi * share)) / 2
        start, level = start + length, goal
    return offset


def _swept(road: _Road, offset: FloatArray) -> shapely.Geometry:
    """The centres of the ego's three covering discs, or its own centre, along a path."""
    path = road.beside(offset)
    if road.keepout != "footprint":
        return shapely.LineString(path)
    tangent = np.gradient(path, axis=0)
    arm = tangent / np.linalg.norm(tangent, axis=1, keepdims=True) * _TASK.half_length * 2 / 3
    return shapely.MultiLineString([path - arm, path, path + arm])


def _clearance(road: _Road, obstacle: _Obstacle, swept: shapely.Geometry) -> float:
    box = road.footprint(obstacle)
    if road.keepout == "footprint":
        cover = math.hypot(_TASK.half_length / 3, _TASK.half_width)
        return float(swept.distance(shapely.Polygon(corners(box))) - cover)
    return float(swept.distance(shapely.Point(box.x, box.y)) - road.radius(box))
