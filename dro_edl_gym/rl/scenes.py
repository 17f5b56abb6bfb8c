"""The scenes that a learner meets: none that is evaluated, and each one several times."""

import io
import pickle
from typing import Any

import gymnasium as gym

from dro_edl_gym.plugins import describe
from dro_edl_perception import InputError
from dro_edl_perception.model_file import ModelFile

FIRST_SEED = 2**64
"""Training draws its scenes from this seed up, far beyond any that `bench` takes."""


class TrainingScenes(gym.Wrapper[Any, Any, Any, Any]):
    """Draws a new scene at every `repeats`-th reset, and otherwise restarts the last one.

    A scene's first perception update costs as much as two thousand steps. Restarting restores a
    copy of the whole environment, so the episode is the very one that its seed gives. No wrapper
    outside this one may keep hold of `unwrapped`, which is another object then.
    """

    def __init__(self, env: gym.Env[Any, Any], repeats: int) -> None:
        super().__init__(env)
        self._repeats = repeats
        self._left = 0
        self._start: _Copy | None = None
        self._seeds, _ = gym.utils.seeding.np_random(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`seed` decides the scenes from here on, and is none of their seeds."""
        if seed is not None:
            self._seeds, _ = gym.utils.seeding.np_random(seed)
            self._left = 0
        if self._left and self._start:
            self._left -= 1
            self.env, obs, info = self._start.restore()
            return obs, info
        self.scene_seed = FIRST_SEED + int(self._seeds.integers(2**63))
        obs, info = self.env.reset(seed=self.scene_seed, options=options)
        self._left = self._repeats - 1
        if self._left:
            self._start = _Copy((self.env, obs, info))
        return obs, info


class _Copy:
    """A deep copy that shares the networks, which never change and are slow to load."""

    def __init__(self, original: object) -> None:
        self._models: list[ModelFile] = []
        models, file = self._models, io.BytesIO()

        class Saver(pickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                if not isinstance(part, ModelFile):
                    return None
                models.append(part)
                return len(models) - 1

        try:
            Saver(file).dump(original)
        except Exception as error:  # Pickling raises all kinds of exception.
            raise InputError(
                f"--repeats: copying the environment raised {describe(error)}. Give --repeats 1."
            ) from error
        self._content = file.getvalue()

    def restore(self) -> Any:
        models = self._models

        class Loader(pickle.Unpickler):
            def persistent_load(self, index: int) -> ModelFile:
                return models[index]

        return Loader(io.BytesIO(self._content)).load()
