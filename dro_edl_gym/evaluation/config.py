"""What a comparison is to run, from its options: the pairs and seeds, `--sweep` and `--server`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym

from dro_edl_controllers import Task
from dro_edl_gym import plugins
from dro_edl_gym.evaluation.pair import Pair, read_pairs
from dro_edl_gym.evaluation.registered import Registered
from dro_edl_gym.plugins.factory import given_label, has_option
from dro_edl_gym.plugins.spec import Spec, typed
from dro_edl_perception import InputError

MAX_EPISODES = 1_000_000
MAX_SEED = 2**32 - 1
CARLA = "carla"
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True, kw_only=True)
class RunConfig:
    """All that decides the results. Every controller meets the same seeds in every environment."""

    envs: tuple[str, ...]
    controllers: tuple[str, ...]
    """Both as typed: `NAME,key=value,...`."""
    seed: int
    episodes: int

    def __post_init__(self) -> None:
        for flag, texts in (("--env", self.envs), ("--controller", self.controllers)):
            if not texts:
                raise InputError(f"{flag}: none is given. Name at least one.")
            for text, count in Counter(texts).items():
                if count > 1:
                    raise InputError(f'{flag}: "{text}" is given {count} times. Keep one.')
        if not 1 <= self.episodes <= MAX_EPISODES:
            raise InputError(
                f"--episodes: {self.episodes} is out of range. Give 1 to {MAX_EPISODES:,}."
            )
        highest = MAX_SEED + 1 - self.episodes
        if not 0 <= self.seed <= highest:
            raise InputError(f"--seed: {self.seed} is out of range. Give 0 to {highest}.")

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    @cached_property
    def pairs(self) -> list[Pair]:
        """Each environment with each controller. The controllers' files are read once."""
        return read_pairs(self.envs, self.controllers, {})


class ServerAddress(NamedTuple):
    """A CARLA server that one worker drives on."""

    name: str
    keywords: dict[str, Any]
    """The environment's keywords that select it."""


def expand_sweep(
    envs: Sequence[str], controllers: Sequence[str], sweep: str, factories: Mapping[str, Any]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Expand `--sweep`: the environments or the controllers, with each value typed after them.

    One that sets the option itself, or has no such option, stays as it is. An option that a
    controller names is the controllers'. `factories` are as for `read_pairs`.
    """
    from dro_edl_gym.env import DroEdlEnv  # The backends are slow to import.

    if not re.fullmatch(r"[^=,]+=[^=,]+(,[^=,]+)+", sweep):
        raise InputError(
            f'--sweep: "{sweep}" is not an option with several values. Write it as eta=0.5,0.9.'
        )
    spelt, _, values = sweep.partition("=")
    settings = [f"{spelt.strip()}={value.strip()}" for value in values.split(",")]
    first, *_ = [Spec.parse(f"--sweep,{setting}").options for setting in settings]
    (key,) = first
    specs = [Spec.parse(text) for text in controllers]
    found = {s: factories.get(s.name) or plugins.find_factory(s.name) for s in specs}
    swept_envs, swept = list(envs), list(controllers)
    of_envs = has_option(DroEdlEnv, key) or any(
        Registered.find(Spec.parse(env).name).takes(key) for env in envs
    )
    if of_envs and not any(has_option(factory, key) for factory in found.values()):
        swept_envs = []
        for env in map(Spec.parse, envs):
            swept_envs += [env.text] if key in env.options else map(env.adding, settings)
    else:
        swept = []
        for spec in specs:
            takes = _takes(spec, found[spec], first)
            swept += (
                [_swept(spec, found[spec], each) for each in settings] if takes else [spec.text]
            )
    if (swept_envs, swept) == (list(envs), list(controllers)):
        raise InputError(
            f'--sweep: no controller has an option "{spelt.strip()}" left to set, and no '
            "environment a keyword. Check its spelling, and leave it out of -c and -e."
        )
    return tuple(swept_envs), tuple(swept)


def parse_servers(addresses: Sequence[str], envs: Sequence[str]) -> list[ServerAddress]:
    """Without addresses, environments that ask for CARLA name their server themselves."""
    specs = [Spec.parse(env) for env in envs]
    if not addresses:
        on_carla = any(backend_of(spec) == CARLA for spec in specs)
        return [ServerAddress("The CARLA server", {})] if on_carla else []
    for spec in specs:
        clashes: list[str] = [key for key in ("host", "port") if key in spec.options]
        if backend_of(spec, default=CARLA) != CARLA:
            clashes.append("backend")
        if clashes:
            raise InputError(f'{spec.text}: --server sets "{clashes[0]}". Leave one of them out.')
    servers: dict[tuple[str, int], ServerAddress] = {}
    for address in addresses:
        found = _ADDRESS.fullmatch(address.strip())
        if not found or not 0 < int(found["port"]) < 2**16:
            raise InputError(f'--server: "{address}" is not HOST:PORT. Write it as localhost:2000.')
        host, port = found["ipv6"] or found["host"], int(found["port"])
        place = ("127.0.0.1" if host.lower() == "localhost" else host.lower(), port)
        if place in servers:
            raise InputError(
                f"--server: {address} is given twice, but a server holds one environment. Keep one."
            )
        servers[place] = ServerAddress(found[0], {"backend": CARLA, "host": host, "port": port})
    return list(servers.values())


def backend_of(env: Spec, default: str = "embedded") -> str:
    """The backend that an environment's options or its registration name."""
    registered = gym.registry[env.name].kwargs if env.name in gym.registry else {}
    return str({**registered, **env.options}.get("backend", default)).strip().lower()


def _swept(controller: Spec, factory: plugins.Factory, setting: str) -> str:
    """A label gains the setting too, so that each value has its own rows."""
    if label := given_label(controller.name, factory, controller.options):
        return controller.without("name").adding(f"{setting},name={typed(f'{label},{setting}')}")
    return controller.adding(setting)


def _takes(controller: Spec, factory: plugins.Factory, option: dict[str, Any]) -> bool:
    (key,) = option
    if key in controller.options:
        return False
    try:
        # A factory with **options shows which it knows only when it is called.
        plugins.build_controller(controller.name, factory, Task(), controller.options | option)
    except InputError as error:  # Any other complaint comes up again in the preflight check.
        return f'"{key}" is not a known option' not in str(error)
    return True
