"""A batch of episodes: starting some, stepping some, and observing some."""

from typing import Any

import numpy as np
from gymnasium import spaces

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded.vehicle import start_state
from dro_edl_gym.env.batched import kernels
from dro_edl_gym.env.batched.state import BatchState, Rules, empty_tables
from dro_edl_gym.env.config import EnvConfig
from dro_edl_gym.env.spaces import MAX_VISIBLE
from dro_edl_gym.sensors.timing import drift_waves
from dro_edl_gym.surrogate.episode import MAX_FALSE_ROWS, SurrogateMemory
from dro_edl_gym.surrogate.layout import setting_of
from dro_edl_gym.surrogate.model import ErrorModel
from dro_edl_gym.world.actor_table import actor_tables
from dro_edl_gym.world.scene import Scene
from dro_edl_perception.arrays import FloatArray, IntArray

_ROAD = ("ego", "steering", "last_action", "reference", "corridor", "road")
_OBSTACLES = ("obstacles", "obstacle_shape_std", "obstacle_motion", "obstacle_mask")


class EpisodeBatch:
    """With the oracle, or with a surrogate's `model`. `which` always lists environments."""

    def __init__(
        self,
        count: int,
        most_actors: int,
        task: Task,
        config: EnvConfig,
        space: spaces.Dict,
        model: ErrorModel | None,
    ) -> None:
        self._rules, self._rate = Rules.of(task, config), config.rate
        self._surrogate = (model, SurrogateMemory.empty(count, most_actors)) if model else None
        beliefs = most_actors + MAX_FALSE_ROWS * bool(model)
        self._state = BatchState.empty(count, beliefs, task.max_obstacles)
        self._tables = empty_tables(count)
        self._shapes = {key: box.shape or () for key, box in space.items()}
        self.now: Any = self._state.episodes
        """A record of `EPISODE` for each environment."""

    def start(self, env: int, scene: Scene) -> None:
        """Then `perceive` must see it, before it is stepped or observed."""
        state, faults = self._state, scene.conditions
        own = scene.route.table, *actor_tables(scene.actors), drift_waves(scene)
        car, limit = start_state(scene.start, scene.initial_speed), float(scene.time_limit)
        numbers = float(scene.speed), limit, float(faults.frames_lost), float(faults.pose_noise)
        kernels.begin(
            self.now, state.cars, self._tables, env, own, car, numbers, scene.appearance_seed
        )
        if self._surrogate:
            state.settings[env] = setting_of(scene, self._rules.dt, self._rate)

    def advance(self, which: IntArray, actions: FloatArray) -> None:
        """`actions` has a row for every environment."""
        kernels.advance(self._state, self._tables, self._rules, which, actions)

    def perceive(self, which: IntArray) -> None:
        """Once after each start and each step."""
        batch = self._state, self._tables, self._rules, which
        if self._surrogate:
            kernels.perceive_surrogate(*batch, *self._surrogate)
        else:
            kernels.perceive_truth(*batch)
        kernels.give_rows(*batch)

    def observation(self, which: IntArray) -> dict[str, FloatArray]:
        """New arrays, with a row for each of `which`."""
        obs = {
            key: (np.zeros if "obstacle" in key else np.empty)((len(which), *shape), np.float32)
            for key, shape in self._shapes.items()
        }
        state, rules = self._state, self._rules
        kernels.observe_road(state, self._tables, rules.dt, which, *(obs[key] for key in _ROAD))
        faces = obs.get("obstacle_faces", np.empty((len(which), 0, 0, 0), np.float32))
        rows = (obs[key] for key in _OBSTACLES)
        kernels.observe_obstacles(state, rules.continuous, which, *rows, faces)
        if "visible_range" in obs and self._surrogate:
            view = obs["visible_range"], obs["visible_age"]
            kernels.observe_view(state, self._surrogate[1].own, rules.dt, which, *view)
        elif "visible_range" in obs:
            obs["visible_range"][:], obs["visible_age"][:] = MAX_VISIBLE, 0
        return obs
