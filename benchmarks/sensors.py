"""A whole step with sensors, beside Embree alone on the same rays: python benchmarks/sensors.py

Embree alone gets ready-made rays and one ready-built scene of the same triangles, and is asked
only which triangle each ray hits. The step also pays for the scenery that it builds on the way.
The two take turns at every step and are timed in CPU time. Exits with 1 above 2.5 times.
"""

import argparse
import math
import sys
from time import process_time
from typing import Any

import gymnasium as gym
import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene

from dro_edl_gym.backends.embedded.meshes.actors import actor_mesh
from dro_edl_gym.backends.embedded.meshes.mesh import join
from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors
from dro_edl_gym.backends.embedded.vehicle import Pose
from dro_edl_gym.backends.embedded.world import cell_of, scenery_mesh
from dro_edl_gym.env.driving import DroEdlEnv
from dro_edl_gym.world.scene import Scene

TARGET = 2.5
ENVS = ("DroEdl-Confident-v0", "DroEdl-Street-v0")


class EmbreeAlone:
    """For a scene whose actors stand still."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        sensors = EmbeddedSensors(scene)
        self._rays = sensors.camera.rays, sensors.lidar.rays
        self._built: dict[tuple[float, float], EmbreeScene] = {}

    def seconds(self, pose: Pose) -> float:
        x, y = cell_of(pose)
        if (x, y) not in self._built:
            self._built[x, y] = self._build(x, y)
        grids = [rays.to_parent_frame((pose[0] - x, pose[1] - y, pose[2])) for rays in self._rays]
        each = [grid.directions().reshape(-1, 3) for grid in grids]
        directions = np.concatenate(each)
        origins = np.array([grid.eye for grid in grids], np.float32).repeat([*map(len, each)], 0)
        self._built[x, y].run(origins[:1], directions[:1])  # The first ray builds the tree.
        start = process_time()
        self._built[x, y].run(origins, directions)
        return process_time() - start

    def _build(self, x: float, y: float) -> EmbreeScene:
        meshes = [scenery_mesh(self._scene, x, y)]
        for actor in self._scene.actors:
            place = actor.footprint
            meshes.append(actor_mesh(actor).placed(place.x - x, place.y - y, place.heading))
        built = EmbreeScene()
        TriangleMesh(built, join(meshes).triangles.astype(np.float32))
        return built


def overtake(obs: dict[str, Any]) -> tuple[float, float]:
    """Keep to the lane on the left of the route, which passes the parked vehicles."""
    x, y, heading, _ = obs["ego"].tolist()
    goal_x, goal_y, direction, _ = obs["reference"][14].tolist()
    goal_x, goal_y = goal_x - 3.2 * math.sin(direction), goal_y + 3.2 * math.cos(direction)
    return 0.0, math.remainder(math.atan2(goal_y - y, goal_x - x) - heading, math.tau)


def measure(env_id: str, episodes: int) -> tuple[float, float, float]:
    """The mean milliseconds of a step, of Embree alone, and of a reset."""
    env = gym.make(env_id, perception="oracle", perceive="once")
    core = env.unwrapped
    assert isinstance(core, DroEdlEnv)
    env.step(overtake(env.reset(seed=0)[0]))  # Gymnasium checks the first step, and caches fill.
    steps, casts, resets = [], [], []
    for seed in range(episodes):
        start = process_time()
        obs, _ = env.reset(seed=seed)
        resets.append(process_time() - start)
        alone, ended = EmbreeAlone(core.scene), False
        while not ended:
            action = overtake(obs)
            start = process_time()
            obs, _, terminated, truncated, _ = env.step(action)
            steps.append(process_time() - start)
            x, y, heading = core.ground_truth()[0, :3].tolist()
            casts.append(alone.seconds((x, y, heading)))
            ended = terminated or truncated
    step, cast, reset = (1e3 * sum(times) / len(times) for times in (steps, casts, resets))
    return step, cast, reset


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=2)
    episodes = parser.parse_args().episodes
    if episodes < 1:
        parser.error("--episodes must be 1 or more")
    print(f"{'Mean [ms]':22}{'Reset':>8}{'Step':>8}{'Embree':>8}{'Ratio':>8}")
    worst = 0.0
    for env_id in ENVS:
        step, cast, reset = measure(env_id, episodes)
        worst = max(worst, step / cast)
        print(f"{env_id:22}{reset:8.1f}{step:8.1f}{cast:8.1f}{step / cast:8.2f}", flush=True)
    print(f"Target: a ratio of at most {TARGET}")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
