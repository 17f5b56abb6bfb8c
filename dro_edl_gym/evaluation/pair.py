"""An environment and a controller, from their names on the command line."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym

from dro_edl_controllers import Controller
from dro_edl_gym import plugins
from dro_edl_gym.env.user_code import (
    PLUG_INS,
    build_plug_in,
    describe,
    find_object,
    load_plug_in,
    names_code,
    read_code,
)
from dro_edl_gym.evaluation.registered import Registered, is_users_id
from dro_edl_gym.plugins.factory import given_label
from dro_edl_gym.plugins.script_objects import SCRIPT, ScriptObject
from dro_edl_gym.plugins.spec import Spec
from dro_edl_perception import InputError, MissingExtraError

Key = tuple[str, str]
"""An environment as typed, and a controller's label."""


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
    sources: Mapping[str, bytes | None] = field(default_factory=dict, repr=False, compare=False)
    """The files of the environment's plug-ins, by their names."""
    objects: Mapping[str, ScriptObject] = field(default_factory=dict, repr=False, compare=False)
    """What a worker could not find by its name: a user's id, and whatever the script defines."""
    camera: bool = field(default=False, compare=False)
    """Whether the trace of an episode that fails keeps the camera's last images."""

    @cached_property
    def label(self) -> str:
        """The controller's name in the results."""
        spec = self.controller
        given = "name" in spec.options and given_label(spec.name, self.factory(), spec.options)
        return given or spec.text.removeprefix(SCRIPT)

    @property
    def key(self) -> Key:
        return self.env.text, self.label

    def registered(self) -> Registered:
        """What the environment's id stands for."""
        held = self.objects.get(self.env.name)
        return held.get() if held else Registered.find(self.env.name)

    def env_keywords(self) -> dict[str, Any]:
        """The id's registered keywords, overridden by those that were typed."""
        return {**self.registered().keywords, **self.env.options}

    def plug_ins(self) -> dict[str, str]:
        """The names of the user's code among those, by keyword."""
        keywords = self.env_keywords()
        return {key: keywords[key] for key in PLUG_INS if names_code(keywords.get(key))}

    def make_env(self, **keywords: Any) -> gym.Env[Any, Any]:
        """With `SafetyMetrics`, and sensors if the controller needs them or the options say so."""
        registered, given = self.registered(), self.env_keywords()
        if registered.takes("sensors"):
            given.setdefault("sensors", plugins.needs_sensors(self.factory()))
        if self.env.options.get("detector", "") is None:
            raise InputError(
                f"{self.env.name}: detector=none would give the default detector. Leave it out, "
                "or write detector=blind for one that finds nothing."
            )
        given |= {key: self._plug_in(key, name) for key, name in self.plug_ins().items()}
        try:
            with self._unpacked() as paths:
                return registered.make({**given, **paths, **keywords})
        except InputError as error:
            if str(error).startswith(tuple(f"{value}:" for value in self.env.options.values())):
                raise  # It names a file, which is the nearer place.
            raise InputError(f"{self.env.name}: {error}") from error
        except Exception as error:
            if self.env.name not in self.objects or isinstance(error, MissingExtraError):
                raise
            raise InputError(
                f"{self.env.name}: making it raised {describe(error)}. Check that code and the "
                "keywords."
            ) from error

    def make_controller(self, env: gym.Env[Any, Any]) -> Controller:
        spec, task = self.controller, env.get_wrapper_attr("task")
        return plugins.build_controller(spec.name, self.factory(), task, spec.options)

    def factory(self) -> plugins.Factory:
        """The controller's class or function, from `source` if it has a file."""
        name = self.controller.name
        held = self.objects.get(name)
        return held.get() if held else plugins.find_factory(name, self.source)

    def _plug_in(self, keyword: str, name: str) -> object:
        if name in self.objects:
            return build_plug_in(keyword, name, self.objects[name].get())
        return load_plug_in(keyword, name, self.sources.get(name))

    @contextmanager
    def _unpacked(self) -> Iterator[dict[str, str]]:
        """`files` on disk, for the moment in which an environment reads them."""
        if not self.files:
            yield {}
            return
        given = self.env_keywords()
        with tempfile.TemporaryDirectory(prefix="dro-edl-") as folder:
            paths = {key: Path(folder, key, Path(given[key]).name) for key in self.files}
            for key, path in paths.items():
                path.parent.mkdir()
                path.write_bytes(self.files[key])
            yield {key: str(path) for key, path in paths.items()}


def read_pairs(
    envs: Sequence[str], controllers: Sequence[str], factories: Mapping[str, object]
) -> list[Pair]:
    """Each environment with each controller. Every file of code is read once.

    `factories` are the controllers that were given as objects, by their names.
    """
    controller_specs = [Spec.parse(text) for text in controllers]
    read_source, read_plug_in = cache(plugins.read_source), cache(read_code)

    @cache
    def hold(name: str) -> ScriptObject:
        if is_users_id(name):
            return ScriptObject(name, Registered.find(name).with_bases())
        return ScriptObject(name, factories[name] if name in factories else find_object(name))

    pairs = []
    for env, controller in product(map(Spec.parse, envs), controller_specs):
        source = read_source(controller.name)
        names = list(Pair(env, controller).plug_ins().values())
        held = [name for name in (controller.name, *names) if name.startswith(SCRIPT)]
        held += [env.name] if is_users_id(env.name) else []
        sources, objects = {n: read_plug_in(n) for n in names}, {n: hold(n) for n in held}
        pairs.append(Pair(env, controller, source, sources=sources, objects=objects))
    return pairs
