"""An environment and a controller, from their names on the command line."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from dro_edl_controllers import Controller
from dro_edl_gym import plugins
from dro_edl_gym.env.registration import ENVIRONMENTS
from dro_edl_gym.evaluation.metrics.safety import SafetyMetrics
from dro_edl_gym.plugins.spec import Spec
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import known_name

Key = tuple[str, str]
"""An environment and a controller, both as typed."""


@dataclass(frozen=True)
class Pair:
    """One line of the comparison table.

    It carries the user's files as they were at the start, so that editing them cannot change a
    run, and so that they reach other machines.
    """

    env: Spec
    controller: Spec
    source: bytes | None = field(default=None, repr=False)
    """The controller's file."""
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False, compare=False)
    """The scenario and the models, by the environment's keyword."""

    @property
    def key(self) -> Key:
        return self.env.text, self.controller.text

    def env_keywords(self) -> dict[str, Any]:
        """The id's registered keywords, overridden by those that were typed."""
        return {**self._registered().kwargs, **self.env.options}

    def make_env(self, **keywords: Any) -> SafetyMetrics:
        """With sensors if the controller needs them, unless the options say otherwise."""
        # Not gym.make, which would take some keywords for itself and reword the errors.
        create = load_env_creator(str(self._registered().entry_point))
        given = {"sensors": plugins.needs_sensors(self.factory()), **self.env_keywords()}
        if given.get("detector", "") is None:
            raise InputError(
                f"{self.env.name}: detector=none would give the default detector. Leave it out, "
                "or write detector=blind for one that finds nothing."
            )
        try:
            with self._unpacked() as paths:
                env = create(**{**given, **paths, **keywords})
        except InputError as error:
            if str(error).startswith(tuple(f"{value}:" for value in self.env.options.values())):
                raise  # It names a file, which is the nearer place.
            raise InputError(f"{self.env.name}: {error}") from error
        assert isinstance(env, gym.Env)
        return SafetyMetrics(env)

    def make_controller(self, env: gym.Env[Any, Any]) -> Controller:
        spec, task = self.controller, env.get_wrapper_attr("task")
        return plugins.build_controller(spec.name, self.factory(), task, spec.options)

    def factory(self) -> plugins.Factory:
        """The controller's class or function, from `source` if it has a file."""
        return plugins.find_factory(self.controller.name, self.source)

    def _registered(self) -> gym.envs.registration.EnvSpec:
        if self.env.name.lower().endswith(".toml"):
            raise InputError(
                f"{self.env.name}: a scenario file is an option of an environment. "
                f"Write -e {next(iter(ENVIRONMENTS))},scenario={self.env.name}"
            )
        return gym.spec(known_name(self.env.name, ENVIRONMENTS, "environment"))

    @contextmanager
    def _unpacked(self) -> Iterator[dict[str, str]]:
        """`files` on disk, for the moment in which an environment reads them."""
        if not self.files:
            yield {}
            return
        with tempfile.TemporaryDirectory(prefix="dro-edl-") as folder:
            paths = {key: Path(folder, key, Path(self.env.options[key]).name) for key in self.files}
            for key, path in paths.items():
                path.parent.mkdir()
                path.write_bytes(self.files[key])
            yield {key: str(path) for key, path in paths.items()}
