"""An environment and a controller, from their names on the command line."""

from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from dro_edl_controllers import Controller
from dro_edl_gym import plugins
from dro_edl_gym.evaluation.metrics import SafetyMetrics
from dro_edl_gym.evaluation.spec import Spec
from dro_edl_gym.registry import ENVIRONMENTS
from dro_edl_perception import InputError
from dro_edl_perception.errors import known_name


@dataclass(frozen=True)
class Pair:
    """One line of the comparison table."""

    env: Spec
    controller: Spec
    source: bytes | None = field(default=None, repr=False)
    """The controller's file as it was at the start, so that editing it cannot change a run."""

    def make_env(self) -> SafetyMetrics:
        """With sensors if the controller needs them, unless the options say otherwise."""
        if self.env.name.lower().endswith(".toml"):
            raise InputError(
                f"{self.env.name}: a scenario file is an option of an environment. "
                f"Write -e {next(iter(ENVIRONMENTS))},scenario={self.env.name}"
            )
        registered = gym.spec(known_name(self.env.name, ENVIRONMENTS, "environment"))
        sensors = plugins.needs_sensors(self._factory())
        # Not gym.make, which would take some keywords for itself and reword the errors.
        create = load_env_creator(str(registered.entry_point))
        try:
            env = create(**{**registered.kwargs, "sensors": sensors, **self.env.options})
        except InputError as error:
            if str(error).startswith(tuple(f"{value}:" for value in self.env.options.values())):
                raise  # It names a file, which is the nearer place.
            raise InputError(f"{self.env.name}: {error}") from error
        assert isinstance(env, gym.Env)
        return SafetyMetrics(env)

    def make_controller(self, env: gym.Env[Any, Any]) -> Controller:
        spec, task = self.controller, env.get_wrapper_attr("task")
        return plugins.build_controller(spec.name, self._factory(), task, spec.options)

    def _factory(self) -> plugins.Factory:
        return plugins.find_factory(self.controller.name, self.source)
