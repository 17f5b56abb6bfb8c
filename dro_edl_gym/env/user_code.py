"""Other people's modules and files: importing them, and saying in a line what they raised."""

import codecs
import hashlib
import importlib
import sys
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType

import dro_edl_controllers
import dro_edl_perception
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import read_bytes, user_path

_LIBRARIES = (
    "<",
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    str(Path(__file__).parents[1]),
    *dro_edl_controllers.__path__,
    *dro_edl_perception.__path__,
)


def describe(error: BaseException) -> str:
    """Describe an exception from a user's code in a few words.

    Args:
        error: The exception, with its traceback if it has one.

    Returns:
        Its type, its message, and the last file and line outside installed libraries.
    """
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


def import_module(module: str) -> ModuleType:
    """Import a user's module, also from the working folder. Any failure is an `InputError`."""
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(
            f'"{module}" is neither a module nor a .py file. '
            "Write package.module:Class or file.py:Class."
        )
    search_also(Path.cwd())
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(
                f"{module}: no such module. Install it, or give a path as in file.py:Class."
            ) from error
        raise InputError(f"{module}: importing it raised {describe(error)}. Repair it.") from error


def import_file(path: Path, source: bytes) -> ModuleType:
    """Run `source` as the module at `path`. Any failure is an `InputError`."""
    if source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{path}: Python cannot read UTF-16. Save the file as UTF-8.")
    # Named by place and content: two files of one name stay apart, and an edited one is read anew.
    file = path.resolve()
    identity = ascii(file).encode() + source
    name = f"dro_edl_plugin_{hashlib.sha256(identity).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    search_also(file.parent)
    # Dataclasses and pickle look a class's module up by name.
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{path}: importing it raised {describe(error)}. Repair it.") from error
    return module


def search_also(folder: Path) -> None:
    """Let the user's code import its neighbours. They come last, so they shadow nothing."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def find_object(name: str) -> object:
    """What `file.py:name` or `package.module:name` stands for."""
    place, _, attribute = name.strip().rpartition(":")
    if place.lower().endswith(".py"):
        path = user_path(place)
        module = import_file(path, read_bytes(path, 10_000_000))
    else:
        module = import_module(place or attribute)
    if not (place and hasattr(module, attribute)):
        raise InputError(f"{name}: name something that it defines, after a colon.")
    return getattr(module, attribute)
