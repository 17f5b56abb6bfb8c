"""What a comparison is to run, from its options: the pairs and seeds, `--sweep` and `--server`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from dro_edl_controllers import Task
from dro_edl_gym import plugins
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.plugins import read_source
from dro_edl_gym.plugins.spec import Spec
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
        controllers = [Spec.parse(text) for text in self.controllers]
        sources = {name: read_source(name) for name in dict.fromkeys(c.name for c in controllers)}
        return [
            Pair(Spec.parse(env), controller, sources[controller.name])
            for env in self.envs
            for controller in controllers
        ]


class ServerAddress(NamedTuple):
    """A CARLA server that one worker drives on."""

    name: str
    keywords: dict[str, Any]
    """The environment's keywords that select it."""


def expand_sweep(controllers: Sequence[str], sweep: str) -> tuple[str, ...]:
    """Expand `--sweep`: the controllers as if each value had been typed after them.

    One that sets the option itself, or has no such option, stays as it is.
    """
    if not re.fullmatch(r"[^=,]+=[^=,]+(,[^=,]+)+", sweep):
        raise InputError(
            f'--sweep: "{sweep}" is not an option with several values. Write it as eta=0.5,0.9.'
        )
    key, _, values = sweep.partition("=")
    settings = [f"{key.strip()}={value.strip()}" for value in values.split(",")]
    first, *_ = [Spec.parse(f"--sweep,{setting}").options for setting in settings]
    texts: list[str] = []
    for text in controllers:
        if _takes(Spec.parse(text), first):
            texts += [f"{text.rstrip(', ')},{setting}" for setting in settings]
        else:
            texts.append(text)
    if texts == list(controllers):
        raise InputError(
            f'--sweep: no controller has an option "{key.strip()}" left to set. Check its '
            "spelling, and leave it out of -c."
        )
    return tuple(texts)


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
    """The backend that an environment's options name."""
    return str(env.options.get("backend", default)).strip().lower()


def _takes(controller: Spec, option: dict[str, Any]) -> bool:
    (key,) = option
    if key in controller.options:
        return False
    factory = plugins.find_factory(controller.name)
    try:
        # A factory with **options shows which it knows only when it is called.
        plugins.build_controller(controller.name, factory, Task(), controller.options | option)
    except InputError as error:  # Any other complaint comes up again in the preflight check.
        return f'"{key}" is not a known option' not in str(error)
    return True
