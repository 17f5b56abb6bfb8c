"""The surrogate in the place of the perception pipeline, for one environment."""

from collections.abc import Mapping

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.env.sensing import Sensing
from dro_edl_gym.env.spaces import SECTORS
from dro_edl_gym.surrogate.episode import SurrogateMemory, perceive, write_visible
from dro_edl_gym.surrogate.layout import setting_of
from dro_edl_gym.surrogate.model import ErrorModel
from dro_edl_gym.world.actor_table import actor_tables
from dro_edl_gym.world.beliefs import WIDTH, estimate_of
from dro_edl_gym.world.scene import EgoState, Footprint, Scene
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray


class SurrogatePipeline:
    """Has the methods of `PerceptionPipeline`, and never asks for a frame."""

    def __init__(
        self, model: ErrorModel, sensing: Sensing, scene: Scene, task: Task, rate: float
    ) -> None:
        self._model, self._sensing, self._dt = model, sensing, task.dt
        self._world = scene.route.table, *actor_tables(scene.actors)
        self._setting = setting_of(scene, task.dt, rate)
        self._memory = SurrogateMemory.empty(1, len(scene.actors))

    def beliefs(self, time: float, ego: EgoState, along: float) -> Mapping[int, Estimate]:
        rows, sensing = self._memory.tracks.shape[1], self._sensing
        beliefs, keys = np.empty((rows, WIDTH)), np.empty(rows, np.int64)
        episode = self._model, self._memory, 0, self._world, self._setting
        state = Footprint(*map(float, (*ego[:3], 0, 0))), float(ego.speed), float(along)
        steps = round(time / self._dt)
        count = perceive(*episode, steps, *state, sensing.lost, sensing.drift, beliefs, keys)
        return dict(zip(keys[:count].tolist(), map(estimate_of, beliefs[:count]), strict=True))

    def visibility(self, time: float) -> tuple[FloatArray, float]:
        ranges, (x, y, heading) = np.empty(SECTORS, np.float32), map(float, self._sensing.ego[:3])
        return ranges, max(time - write_visible(self._memory.own[0], x, y, heading, ranges), 0.0)
