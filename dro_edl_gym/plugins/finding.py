"""From a controller's name to the class or function that makes it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dro_edl_controllers import BUILT_IN
from dro_edl_controllers.mpc_factory import MpcFactory
from dro_edl_gym.plugins import installed
from dro_edl_gym.plugins.policy_files import SUFFIXES, policy_factory
from dro_edl_gym.plugins.user_code import import_file, import_module
from dro_edl_gym.scenario import user_path
from dro_edl_perception import InputError
from dro_edl_perception.errors import known_name, suggestion
from dro_edl_perception.files import read_bytes

_CODE_LIMIT, _POLICY_LIMIT = 10_000_000, 1_000_000_000  # [bytes]

Factory = Callable[..., Any]


def find_factory(name: str, source: bytes | None = None) -> Factory:
    """The class or function that `name` stands for. `source` stands in for its file's content."""
    place, attribute = _split(name)
    source = read_source(name) if source is None else source
    if source is not None and _is_policy(place):
        return policy_factory(user_path(place), source)
    if attribute is None:
        return _registered(place)
    module = import_module(place) if source is None else import_file(user_path(place), source)
    found: Any = module
    for part in attribute.split("."):
        if not hasattr(found, part):
            offered = [key for key, value in vars(module).items() if _makes_controllers(value)]
            remedy = suggestion(part, offered) if offered else "Define one with a method act."
            cause = f'it has no "{attribute}"' if attribute else "name the class after a colon"
            raise InputError(f"{place}: {cause}. {remedy}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{name}: {attribute} cannot be called. Name a class or a function.")
    factory: Factory = found
    return factory


def needs_sensors(factory: Factory) -> bool:
    """Whether to put `camera` and `lidar` in this controller's observation.

    They are most of a step's time. The built-in controllers never read them, and a saved policy
    gets them if it was trained on them. Any other gets them unless its class or factory says
    `needs_sensors = False`.
    """
    return bool(getattr(factory, "needs_sensors", factory not in BUILT_IN.values()))


def read_source(name: str) -> bytes | None:
    """The content of the file in `file.py:Class`, or of a saved policy; None for other names."""
    place, _ = _split(name)
    if _is_policy(place):
        return read_bytes(user_path(place), _POLICY_LIMIT)
    return read_bytes(user_path(place), _CODE_LIMIT) if _is_code(place) else None


def _split(name: str) -> tuple[str, str | None]:
    """The module or file, and the name in it. The last colon counts, as `C:` has one too."""
    name = name.strip()
    if _is_code(name) or _is_policy(name):
        return name, ""
    place, colon, attribute = name.rpartition(":")
    if _is_policy(place):
        raise InputError(
            f'{name}: a saved policy goes by its path alone. Leave out ":{attribute}".'
        )
    return (place, attribute) if colon else (name, None)


def _is_code(place: str) -> bool:
    return place.lower().endswith(".py")


def _is_policy(place: str) -> bool:
    return place.lower().endswith(SUFFIXES)


def _makes_controllers(value: object) -> bool:
    return isinstance(value, MpcFactory) or (isinstance(value, type) and hasattr(value, "act"))


def _registered(name: str) -> Factory:
    # The built-in names come first, and so spare most runs the search through all packages.
    names = BUILT_IN if name.casefold() in BUILT_IN else installed.catalogue()
    try:
        return installed.load(name if name in names else known_name(name, names, "controller"))
    except InputError as error:
        if any(name.casefold() == known.casefold() for known in names):
            raise
        # SB3 adds the suffix by itself, and `train policy` is given a folder.
        for path in (f"{name}.zip", f"{name}/policy.zip"):
            if os.path.isfile(user_path(path)):  # noqa: PTH113 - Path's own raises on a long name
                raise InputError(f"{name}: a policy goes by its file. Write {Path(path)}") from None
        raise InputError(
            f"{error} For your own, write file.py:Class or the path of a policy's .zip or .onnx."
        ) from None
