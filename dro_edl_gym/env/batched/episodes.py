"""A batch of episodes: starting some, stepping some, and observing some."""

from typing import Any

import numpy as np
from gymnasium import spaces

from dro_edl_gym.env.batched import kernels
from dro_edl_gym.env.batched.resets import Resets
from dro_edl_gym.env.batched.state import TABLES, BatchState, Rules, empty_tables
from dro_edl_gym.env.driving import DroEdlEnv
from dro_edl_gym.env.spaces import MAX_VISIBLE
from dro_edl_gym.surrogate.episode import MAX_FALSE_ROWS, SurrogateMemory
from dro_edl_perception.arrays import FloatArray, IntArray

_ROAD = ("ego", "steering", "last_action", "reference", "corridor", "road")
_OBSTACLES = ("obstacles", "obstacle_shape_std", "obstacle_motion", "obstacle_mask")


class EpisodeBatch:
    """With the oracle or a surrogate. `which` always lists environments."""

    def __init__(self, count: int, one: DroEdlEnv) -> None:
        """Each is like `one`."""
        (scenario, conditions, config, model), task = one._batch_parts(), one.task
        space, most_actors = one.observation_space, scenario.most_actors
        assert isinstance(space, spaces.Dict)
        self._rules = Rules.of(task, config)
        self._surrogate = (model, SurrogateMemory.empty(count, most_actors)) if model else None
        beliefs = most_actors + MAX_FALSE_ROWS * bool(model)
        self._state = BatchState.empty(count, beliefs, task.max_obstacles)
        self._tables = empty_tables(TABLES * count)
        self.resets = Resets(self._state, self._tables, self._rules, scenario, conditions)
        self.shapes = {key: box.shape or () for key, box in space.items()}
        self.now: Any = self._state.episodes
        """A record of `EPISODE` for each environment."""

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
            for key, shape in self.shapes.items()
        }
        state, rules = self._state, self._rules
        kernels.observe_road(state, self._tables, rules.dt, which, *(obs[key] for key in _ROAD))
        faces = obs.get("obstacle_faces", np.empty((len(which), 0, 0, 0), np.float32))
        rows = [*(obs[key] for key in _OBSTACLES), faces]
        kernels.observe_obstacles(state, bool(rules.rate), which, *rows)
        if "visible_range" in obs and self._surrogate:
            view = obs["visible_range"], obs["visible_age"]
            kernels.observe_view(state, self._surrogate[1].own, rules.dt, which, *view)
        elif "visible_range" in obs:
            obs["visible_range"][:], obs["visible_age"][:] = MAX_VISIBLE, 0
        return obs
