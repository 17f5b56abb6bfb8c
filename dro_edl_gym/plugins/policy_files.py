"""From a saved policy's bytes to the factory of its controllers."""

import functools
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dro_edl_controllers import Task
from dro_edl_controllers.learned.policy import OnnxPolicy, read_policy
from dro_edl_gym.plugins.user_code import search_also
from dro_edl_perception import InputError
from dro_edl_perception.errors import require_extra

SUFFIXES = (".zip", ".onnx")


class PolicyFactory(ABC):
    """Makes controllers from one file, and knows what they read."""

    needs_sensors = False

    @abstractmethod
    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse an observation, given by each key's shape, that the policy cannot read."""


# A worker asks for the factory again with each episode.
@functools.lru_cache(maxsize=8)
def policy_factory(path: Path, content: bytes) -> Callable[..., Any]:
    """`path` need not exist. It tells the format, and names the file in errors."""
    if path.name.lower().endswith(".onnx"):
        return _OnnxFactory(path, content)
    require_extra("rl", "stable_baselines3")
    from dro_edl_gym.rl.saved import SavedPolicy

    # A policy names its own classes, such as a features extractor, by their modules.
    search_also(path.resolve().parent)
    search_also(Path.cwd())
    return SavedPolicy(path, content)


class _OnnxFactory(PolicyFactory):
    def __init__(self, path: Path, content: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "policy.onnx")
            copy.write_bytes(content)
            try:
                self._model, self._features = read_policy(copy)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(path))) from error
        self._model.path = path

    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._features.check(shapes)

    def __call__(self, task: Task) -> OnnxPolicy:
        return OnnxPolicy(task, self._model, self._features)
