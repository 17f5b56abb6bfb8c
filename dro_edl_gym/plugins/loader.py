"""From a controller's name to its factory: built-in, an entry point, a module, or a file."""

import functools
import inspect
import os
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from dro_edl_controllers import BUILT_IN
from dro_edl_gym.env.user_code import describe, find_object, read_code, search_also, split_name
from dro_edl_gym.plugins.policy_files import OnnxFactory
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import known_name, require_extra
from dro_edl_perception.validation.files import read_bytes, user_path

ENTRY_POINT_GROUP = "dro_edl.controllers"
"""The entry-point group in which an installed package declares its controllers."""

Factory = Callable[..., Any]
"""A class or function that takes options as keyword arguments, and returns a controller."""
_POLICY_SUFFIXES = (".zip", ".onnx")
_POLICY_LIMIT = 1_000_000_000  # [bytes]


def catalogue() -> dict[str, str]:
    """List the built-in and the installed controllers, without importing any plug-in.

    Returns:
        A one-line description for each name.
    """
    lines = {
        name: (inspect.getdoc(factory) or "").partition("\n")[0]
        for name, factory in BUILT_IN.items()
    }
    for name, targets in _entry_points().items():
        if name.casefold() not in BUILT_IN:
            lines[name] = f"Plug-in: {' or '.join(targets)}"
    return lines


def find_factory(name: str, source: bytes | None = None) -> Factory:
    """Find the class or function that a controller's name stands for. This runs its module's code.

    Args:
        name: As for `make_controller`.
        source: The content to use in place of the named file's, as from `read_source`.

    Returns:
        The factory, for `build_controller`.

    Raises:
        InputError: The name is unknown, or its module or file cannot be loaded.
        MissingExtraError: A .zip is named without the `rl` extra.
    """
    place, attribute = _split(name)
    source = read_source(name) if source is None else source
    if source is not None and _is_policy(place):
        return _policy_factory(user_path(place), source)
    if attribute is None:
        return _registered(place)
    found = find_object(name, source, "act")
    if not callable(found):
        raise InputError(f"{name}: {attribute} cannot be called. Name a class or a function.")
    factory: Factory = found
    return factory


def needs_sensors(factory: Factory) -> bool:
    """Whether to put `camera` and `lidar` in a controller's observation.

    They are most of a step's time. The built-in controllers never read them, and a saved policy
    gets them if it was trained on them. Any other gets them unless its class or factory says
    `needs_sensors = False`.

    Args:
        factory: As from `find_factory`.
    """
    return bool(getattr(factory, "needs_sensors", factory not in BUILT_IN.values()))


def read_source(name: str) -> bytes | None:
    """Read the file that a controller's name refers to.

    Args:
        name: As for `make_controller`.

    Returns:
        The content of the file in `file.py:Class`, or of a saved policy. None for other names.

    Raises:
        InputError: The file cannot be read, or is too large.
    """
    place, _ = _split(name)
    if _is_policy(place):
        return read_bytes(user_path(place), _POLICY_LIMIT)
    return read_code(name)


def _split(name: str) -> tuple[str, str | None]:
    """As `split_name`, but a saved policy has no name in it."""
    if _is_policy(name := name.strip()):
        return name, ""
    place, attribute = split_name(name)
    if _is_policy(place):
        raise InputError(
            f'{name}: a saved policy goes by its path alone. Leave out ":{attribute}".'
        )
    return place, attribute


def _is_policy(place: str) -> bool:
    return place.lower().endswith(_POLICY_SUFFIXES)


def _registered(name: str) -> Factory:
    # The built-in names come first, and so spare most runs the search through all packages.
    names = BUILT_IN if name.casefold() in BUILT_IN else catalogue()
    try:
        return _load_registered(name if name in names else known_name(name, names, "controller"))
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


def _load_registered(name: str) -> Callable[..., Any]:
    """The factory behind a name in the catalogue."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    target, *others = _entry_points()[name]
    if others:
        raise InputError(
            f"{name}: several installed packages declare this name. Write the one that you mean: "
            f"{' or '.join([target, *others])}."
        )
    try:
        factory = EntryPoint(name, target, ENTRY_POINT_GROUP).load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name}: loading {target} raised {describe(error)}. Repair or reinstall it."
        ) from error
    if not callable(factory):
        raise InputError(
            f"{name}: its entry point {target} is no class or function. In its package, declare "
            f'{name} = "module:Class".'
        )
    loaded: Callable[..., Any] = factory
    return loaded


def _entry_points() -> dict[str, list[str]]:
    """Each name's targets, of which there are several if packages clash."""
    found: dict[str, list[str]] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        targets = found.setdefault(entry.name, [])
        if entry.value not in targets:
            targets.append(entry.value)
    return found


# A worker asks for the factory again with each episode.
@functools.lru_cache(maxsize=8)
def _policy_factory(path: Path, content: bytes) -> Callable[..., Any]:
    """`path` need not exist. It tells the format, and names the file in errors."""
    if path.name.lower().endswith(".onnx"):
        return OnnxFactory(path, content)
    require_extra("rl", "stable_baselines3")
    from dro_edl_gym.plugins.sb3.policy import SavedPolicy

    # A policy names its own classes, such as a features extractor, by their modules.
    search_also(path.resolve().parent)
    search_also(Path.cwd())
    return SavedPolicy(path, content)
