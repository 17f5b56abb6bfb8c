"""From a controller's name to the controller: built-in, installed, or in the user's own file."""

import hashlib
import importlib
import inspect
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym

import dro_edl_controllers
import dro_edl_perception
from dro_edl_controllers import Controller, Task
from dro_edl_perception import InputError, MissingExtraError
from dro_edl_perception.errors import known_name, suggestion
from dro_edl_perception.files import read_bytes

ENTRY_POINT_GROUP = "dro_edl.controllers"
_FILE_LIMIT = 10_000_000  # [bytes]
_LIBRARIES = (
    "<",
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    str(Path(__file__).parent),
    *dro_edl_controllers.__path__,
    *dro_edl_perception.__path__,
)

Factory = Callable[..., Any]


def make_controller(name: str, env: gym.Env[Any, Any], **options: Any) -> Any:
    """Build a controller for `env`, which may be wrapped.

    `name` is a built-in name, an entry point of the group `dro_edl.controllers`,
    `package.module:Class` or `file.py:Class`; a function may stand for the class. It is called
    with `options`, and with the environment's `Task` if it has a parameter named `task`.
    The result is that very object, so `act` is the only method that it is sure to have.
    """
    task = getattr(env.unwrapped, "task", None)
    if not isinstance(task, Task):
        raise InputError(
            f"{env} has no task to give a controller. Pass one environment from "
            'gym.make("DroEdl-...-v0"), not a vector of them.'
        )
    return build_controller(name, find_factory(name), task, options)


def build_controller(
    name: str, factory: Factory, task: Task, options: Mapping[str, Any]
) -> Controller:
    """Call `factory`, and turn whatever goes wrong into one line that starts with `name`."""
    arguments = _arguments(name, factory, task, options)
    try:
        controller = factory(**arguments)
    except MissingExtraError:
        raise
    except InputError as error:
        named = str(error).casefold().startswith(f"{name.casefold()}:")
        raise InputError(str(error) if named else f"{name}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name}: making it raised {describe(error)}. Check that code and the options."
        ) from error
    if not callable(getattr(controller, "act", None)):
        raise InputError(
            f"{name}: {type(controller).__name__} is not a controller. Give it a method "
            "act(self, obs) that returns acceleration and steering."
        )
    built: Controller = controller
    return built


def find_factory(name: str, source: bytes | None = None) -> Factory:
    """The class or function that `name` stands for. `source` stands in for its file's content."""
    place, attribute = _split(name)
    if attribute is None:
        return _registered(name)
    source = read_source(name) if source is None else source
    module = _import(place) if source is None else _load_file(Path(place).expanduser(), source)
    found: Any = module
    for part in attribute.split("."):
        if not hasattr(found, part):
            classes = [key for key, value in vars(module).items() if hasattr(value, "act")]
            remedy = suggestion(part, classes) if classes else "Define one with a method act."
            cause = f'it has no "{attribute}"' if attribute else "name the class after a colon"
            raise InputError(f"{place}: {cause}. {remedy}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{name}: {attribute} cannot be called. Name a class or a function.")
    factory: Factory = found
    return factory


def needs_sensors(factory: Factory) -> bool:
    """Whether to put `camera` and `lidar` in this controller's observation.

    They are most of a step's time. The built-in controllers never read them; any other gets them
    unless its class or factory says `needs_sensors = False`.
    """
    built_in = factory in dro_edl_controllers.BUILT_IN.values()
    return bool(getattr(factory, "needs_sensors", not built_in))


def read_source(name: str) -> bytes | None:
    """The content of the file that a `file.py:Class` name points to; None for other names."""
    place, _ = _split(name)
    return read_bytes(Path(place).expanduser(), _FILE_LIMIT) if _is_file(place) else None


def catalogue() -> dict[str, str]:
    """Every built-in and installed name, with a line about it. Imports no plug-in."""
    lines = {
        name: (inspect.getdoc(factory) or "").partition("\n")[0]
        for name, factory in dro_edl_controllers.BUILT_IN.items()
    }
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        lines.setdefault(entry.name, f"Plug-in: {entry.value}")
    return lines


def describe(error: BaseException) -> str:
    """An exception from other people's code in a few words: its type, message and place."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ").rstrip(".")
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, SyntaxError) or not frames:
        return text
    # The last line outside installed libraries is the one that the user can change.
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    if isinstance(error, InputError) and not own:
        return str(error).rstrip(".")
    frame = (own or frames)[-1]
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"


def _split(name: str) -> tuple[str, str | None]:
    """The module or file, and the name in it. The last colon counts, as `C:` has one too."""
    name = name.strip()
    if _is_file(name):
        return name, ""
    place, colon, attribute = name.rpartition(":")
    return (place, attribute) if colon else (name, None)


def _is_file(place: str) -> bool:
    return place.lower().endswith(".py")


def _registered(name: str) -> Factory:
    try:
        name = known_name(name, catalogue(), "controller")
    except InputError as error:
        raise InputError(f"{error} For your own, write file.py:Class.") from None
    if name in dro_edl_controllers.BUILT_IN:
        return dro_edl_controllers.BUILT_IN[name]
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    try:
        factory: Factory = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name}: loading {entry.value} raised {describe(error)}. Repair or reinstall it."
        ) from error
    return factory


def _import(module: str) -> ModuleType:
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(
            f'"{module}" is neither a module nor a .py file. '
            "Write package.module:Class or file.py:Class."
        )
    _search_also(Path.cwd())
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(
                f"{module}: no such module. Install it, or give a path as in file.py:Class."
            ) from error
        raise InputError(f"{module}: importing it raised {describe(error)}. Repair it.") from error


def _load_file(path: Path, source: bytes) -> ModuleType:
    # Named by place and content: two files of one name stay apart, and an edited one is read anew.
    file = path.resolve()
    identity = ascii(file).encode() + source
    name = f"dro_edl_plugin_{hashlib.sha256(identity).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    _search_also(file.parent)
    # Dataclasses and pickle look a class's module up by name.
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{path}: importing it raised {describe(error)}. Repair it.") from error
    return module


def _search_also(folder: Path) -> None:
    """Let the user's code import its neighbours. They come last, so they shadow nothing."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _arguments(
    name: str, factory: Factory, task: Task, options: Mapping[str, Any]
) -> dict[str, Any]:
    if "task" in options:
        raise InputError(f'{name}: "task" comes from the environment. Leave that option out.')
    try:
        parameters = inspect.signature(factory).parameters.values()
    except ValueError:  # Compiled code need not tell its parameters.
        return dict(options)
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    arguments = {**options, "task": task} if named.pop("task", None) else dict(options)
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for key in options:
            if key not in named:
                remedy = suggestion(key, named) if named else "It takes none."
                raise InputError(f'{name}: "{key}" is not a known option. {remedy}')
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in options:
            raise InputError(f'{name}: the option "{key}" is missing. Give it as {key}=VALUE.')
    return arguments
