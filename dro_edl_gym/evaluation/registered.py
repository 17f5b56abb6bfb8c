"""From an id in Gymnasium's registry, ours or a user's, to an environment with its metrics."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from dro_edl_controllers import Task
from dro_edl_gym.env.registration import ENVIRONMENTS
from dro_edl_gym.env.user_code import describe
from dro_edl_gym.evaluation.metrics.safety import SafetyMetrics
from dro_edl_gym.plugins.script_objects import mentioned
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import known_name

_Creator = Callable[..., Any]


def is_users_id(name: str) -> bool:
    """Whether it is registered, but not by this package."""
    return name in gym.registry and name not in ENVIRONMENTS


@dataclass(frozen=True)
class Registered:
    """What was registered for an id, with classes in place of their names.

    `gym.make` will not do: a worker lacks the user's registry, and it would take some keywords for
    itself and reword the errors.
    """

    create: _Creator
    keywords: Mapping[str, Any]
    wrappers: tuple[tuple[_Creator, Mapping[str, Any]], ...]
    bases: tuple[EnvSpec, ...] = ()
    """Other ids of the user's, which `create` may pass to `gym.make`."""

    @classmethod
    def find(cls, name: str) -> Self:
        if name.lower().endswith(".toml"):
            raise InputError(
                f"{name}: a scenario file is an option of an environment. "
                f"Write -e {next(iter(ENVIRONMENTS))},scenario={name}"
            )
        spec = gym.spec(
            name if is_users_id(name) else known_name(name, ENVIRONMENTS, "environment")
        )
        try:
            wrappers = [(_loaded(w.entry_point), w.kwargs or {}) for w in spec.additional_wrappers]
            create = _loaded(spec.entry_point)
        except Exception as error:
            raise InputError(
                f"{name}: loading its entry points raised {describe(error)}. Check gym.register."
            ) from error
        if spec.max_episode_steps is not None:
            limit = {"max_episode_steps": spec.max_episode_steps}
            wrappers.insert(0, (gym.wrappers.TimeLimit, limit))
        return cls(create, spec.kwargs, tuple(wrappers))

    def with_bases(self) -> Self:
        """For another process: with the user's ids that its code names, and those that they do."""
        names = mentioned(self, filter(is_users_id, gym.registry))
        bases = tuple(gym.registry[name] for name in names)
        return replace(self, bases=bases).with_bases() if len(bases) > len(self.bases) else self

    def takes(self, keyword: str) -> bool:
        """Whether the entry point names this parameter."""
        return keyword in inspect.signature(self.create).parameters

    def make(self, keywords: Mapping[str, Any]) -> gym.Env[Any, Any]:
        """With `SafetyMetrics` innermost, where no wrapper has changed a step or an observation."""
        for spec in self.bases:
            gym.registry.setdefault(spec.id, spec)
        env: gym.Env[Any, Any] = self.create(**keywords)
        if not isinstance(getattr(getattr(env, "unwrapped", None), "task", None), Task):
            raise InputError("this is no DroEdl environment. Register one that is, or wraps one.")
        if not isinstance(env, gym.Wrapper):
            env = SafetyMetrics(env)
        elif not env.has_wrapper_attr("safety_metrics"):
            innermost = env
            while isinstance(innermost.env, gym.Wrapper):
                innermost = innermost.env
            innermost.env = SafetyMetrics(innermost.env)
        for wrap, options in self.wrappers:
            env = wrap(env=env, **options)
        return env


def _loaded(entry_point: object) -> _Creator:
    return entry_point if callable(entry_point) else load_env_creator(str(entry_point))
