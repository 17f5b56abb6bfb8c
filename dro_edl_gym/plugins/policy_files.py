"""The factory of a saved policy's controllers, and that of an ONNX file."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path

from dro_edl_controllers import Task
from dro_edl_controllers.learned.policy import OnnxPolicy, read_policy
from dro_edl_perception import InputError


class PolicyFactory(ABC):
    """Makes controllers from one file, and knows what they read."""

    needs_sensors = False

    @abstractmethod
    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse an observation, given by each key's shape, that the policy cannot read."""


class OnnxFactory(PolicyFactory):
    """The factory of controllers for one .onnx policy. `path` only names it in errors."""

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
