"""`--server HOST:PORT`: the CARLA servers of a run, each of which gets one worker."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from dro_edl_gym.evaluation.spec import Spec
from dro_edl_perception import InputError

CARLA = "carla"
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")


class Server(NamedTuple):
    name: str
    keywords: dict[str, Any]
    """They send an environment to it."""


def parse_servers(addresses: Sequence[str], envs: Sequence[str]) -> list[Server]:
    """Without addresses, environments that ask for CARLA name their server themselves."""
    specs = [Spec.parse(env) for env in envs]
    if not addresses:
        on_carla = any(backend_of(spec) == CARLA for spec in specs)
        return [Server("The CARLA server", {})] if on_carla else []
    for spec in specs:
        clashes: list[str] = [key for key in ("host", "port") if key in spec.options]
        if backend_of(spec, default=CARLA) != CARLA:
            clashes.append("backend")
        if clashes:
            raise InputError(f'{spec.text}: --server sets "{clashes[0]}". Leave one of them out.')
    servers: dict[tuple[str, int], Server] = {}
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
        servers[place] = Server(found[0], {"backend": CARLA, "host": host, "port": port})
    return list(servers.values())


def backend_of(env: Spec, default: str = "embedded") -> str:
    return str(env.options.get("backend", default)).strip().lower()
