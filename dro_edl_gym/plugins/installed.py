"""The controllers that go by a bare name: the built-in ones, and entry points."""

import inspect
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from dro_edl_controllers import BUILT_IN
from dro_edl_gym.plugins.user_code import describe
from dro_edl_perception import InputError

ENTRY_POINT_GROUP = "dro_edl.controllers"


def catalogue() -> dict[str, str]:
    """Every built-in and installed name, with a line about it. Imports no plug-in."""
    lines = {
        name: (inspect.getdoc(factory) or "").partition("\n")[0]
        for name, factory in BUILT_IN.items()
    }
    for name, targets in _entry_points().items():
        if name.casefold() not in BUILT_IN:
            lines[name] = f"Plug-in: {' or '.join(targets)}"
    return lines


def load(name: str) -> Callable[..., Any]:
    """The factory behind a name in the catalogue."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    target, *rivals = _entry_points()[name]
    if rivals:
        raise InputError(
            f"{name}: several installed packages claim this name. Write the one that you mean: "
            f"{' or '.join([target, *rivals])}."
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
