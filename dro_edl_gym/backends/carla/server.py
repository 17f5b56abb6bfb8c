"""Which server to drive, and the errors that name it."""

import re
from typing import Annotated

from pydantic import PlainValidator

from dro_edl_controllers.settings import Settings, brief, number, whole
from dro_edl_gym.backends.protocol import SceneError
from dro_edl_perception import InputError

RELEASE = "0.9.16"
_RELEASE_COMMIT = "294096eb1c38eabf246e4f3a9cdab704e33a7f4c"


class ServerError(InputError):
    """A CARLA server cannot be used as it is. The message gives host, port, cause and remedy.

    It is an `InputError`. After it, the next `reset` connects anew.
    """


class BlockedError(ServerError, SceneError):
    """The server has no room for one of a scene's actors."""


def _host(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[\w.-]+", value.strip(), re.ASCII):
        raise InputError(
            f'{brief(value)} is not a host. Give a name or an address like "127.0.0.1", '
            "and the port apart."
        )
    return value.strip()


class Server(Settings):
    """A CARLA server's address and timeout."""

    host: Annotated[str, PlainValidator(_host)] = "127.0.0.1"
    port: Annotated[int, PlainValidator(whole(1, 65535))] = 2000
    timeout: Annotated[float, PlainValidator(number(0.1, 3600))] = 20.0
    """How long one answer or one sensor frame may take [s]."""

    def message(self, message: str) -> str:
        """`message`, prefixed with the server's address."""
        return f"CARLA at {self.host}:{self.port}: {message}"

    def error(self, message: str) -> ServerError:
        return ServerError(self.message(message))


def is_town(map_name: str, town: str | None) -> bool:
    """A server starts in Town10HD_Opt, which is Town10HD in layers."""
    if town is None:
        return True
    loaded, wanted = (name.rpartition("/")[2].casefold() for name in (map_name, town))
    return loaded in (wanted, f"{wanted}_opt")


def is_on_unreal_5(version: str) -> bool:
    """Whether it is 0.10 or later, with other physics, vehicles and towns.

    >>> is_on_unreal_5("0.10.0-dirty"), is_on_unreal_5("0.9.16"), is_on_unreal_5("294096eb1")
    (True, False, False)
    """
    numbers = re.match(r"(\d+)\.(\d+)", version)
    return numbers is not None and (int(numbers[1]), int(numbers[2])) >= (0, 10)


def release(version: str) -> str:
    """The release that a client's or a server's version stands for.

    A build from source reports its commit, and adds "-dirty" if any file was changed.

    >>> release("294096eb1-dirty"), release("0.9.15-dirty")
    ('0.9.16', '0.9.15')
    """
    version = version.removesuffix("-dirty")
    return RELEASE if len(version) >= 7 and _RELEASE_COMMIT.startswith(version) else version
