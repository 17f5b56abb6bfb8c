"""Other people's modules and files: importing them, and saying in a line what they raised."""

import codecs
import hashlib
import importlib
import inspect
import os
import sys
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import dro_edl_controllers
import dro_edl_perception
from dro_edl_controllers.registry import MpcFactory
from dro_edl_perception import InputError, MissingExtraError
from dro_edl_perception.detector.hugging_face import names_hugging_face
from dro_edl_perception.validation.errors import suggestion
from dro_edl_perception.validation.files import read_bytes, user_path

PLUG_INS = {
    "perception": "estimate(frame, detections)",
    "detector": "detect(frame)",
    "degrade": "__call__(frame, rng)",
}
"""The environment's keywords that may name a user's code, and the method that each calls."""

_CODE_LIMIT = 10_000_000  # [bytes]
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


def split_name(name: str) -> tuple[str, str | None]:
    """The module or file, and the name in it. The last colon counts, as `C:` has one too."""
    name = name.strip()
    if _is_file(name):
        return name, ""
    place, colon, attribute = name.rpartition(":")
    return (place, attribute) if colon else (name, None)


def names_code(given: object) -> bool:
    """Whether a keyword's value is `file.py:name` or `package.module:name`, and no model's path.

    >>> [names_code(each) for each in ("a.py:B", "lab.a:B", "plain", "C:a.onnx", "a:b/c.onnx")]
    [True, True, False, False, False]
    """
    if not isinstance(given, str) or names_hugging_face(given):
        return False
    place, attribute = split_name(given)
    if _is_file(place):
        return True
    is_model = given.lower().endswith((".onnx", ".pt")) or os.path.isfile(given)  # noqa: PTH113
    return not is_model and all(map(str.isidentifier, f"{place}.{attribute or ''}".split(".")))


def read_code(name: str) -> bytes | None:
    """The content of the file in `file.py:name`. None for any other name."""
    place, _ = split_name(name)
    return read_bytes(user_path(place), _CODE_LIMIT) if _is_file(place) else None


def find_object(name: str, source: bytes | None = None, method: str = "__call__") -> Any:
    """What `file.py:name` or `package.module:name` stands for. This runs the module's code.

    `source` takes the place of the file's content. If the name is wrong, the error offers those
    that have `method`.
    """
    place, attribute = split_name(name)
    source = read_code(name) if source is None else source
    module = import_module(place) if source is None else import_file(user_path(place), source)
    found: Any = module
    for part in (attribute or "").split("."):
        if not hasattr(found, part):
            offered = [key for key, value in vars(module).items() if _offers(value, method, module)]
            what = "a function" if method == "__call__" else f"one with a method {method}"
            remedy = suggestion(part, offered) if offered else f"Define {what}."
            cause = f'it has no "{attribute}"' if attribute else "name the class after a colon"
            raise InputError(f"{place}: {cause}. {remedy}")
        found = getattr(found, part)
    return found


def load_plug_in(keyword: str, name: str, source: bytes | None = None) -> Any:
    """The object that `name` gives for one of `PLUG_INS`. `source` is as for `find_object`."""
    method = PLUG_INS[keyword].partition("(")[0]
    return build_plug_in(keyword, name, find_object(name, source, method))


def build_plug_in(keyword: str, name: str, found: object) -> Any:
    """`found` if it serves as one of `PLUG_INS`, or else what that class or factory makes."""
    method = PLUG_INS[keyword].partition("(")[0]

    def serves(thing: object) -> bool:
        call = getattr(thing, method, None)
        if isinstance(thing, type) or not callable(call):
            return False
        # A fault and its factory are both functions, and differ only in their parameters.
        return keyword != "degrade" or _accepts(thing, "frame", "rng")

    if not serves(found) and callable(found) and _accepts(found):
        try:
            found = found()
        except MissingExtraError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{name}: making it raised {describe(error)}. Repair it.") from error
    if not serves(found):
        form = PLUG_INS[keyword]
        what = f"an object with {form}".replace("an object with __call__", "a function fault")
        raise InputError(
            f"{name}: this cannot serve as {keyword}. Name {what}, or a class or function that "
            "makes one without arguments."
        )
    return found


def module_code(module: ModuleType | None) -> bytes | None:
    """The content of a module's file, if it has one."""
    path = Path(getattr(module, "__file__", None) or "")
    return path.read_bytes() if path.is_file() else None


def is_library(module: ModuleType) -> bool:
    """Whether a module is Python's own or an installed one, and so not the user's to edit."""
    return (getattr(module, "__file__", None) or "<").startswith(_LIBRARIES)


def is_fault_error(error: BaseException) -> bool:
    """Whether the environment raised it for the user's `degrade`, which may fail on one scene."""
    return isinstance(error, InputError) and str(error).startswith("degrade:")


def _is_file(place: str) -> bool:
    return place.lower().endswith(".py")


def _offers(value: object, method: str, module: ModuleType) -> bool:
    if method == "__call__":
        return callable(value) and getattr(value, "__module__", None) == module.__name__
    return hasattr(value, method) or (method == "act" and isinstance(value, MpcFactory))


def _accepts(function: Any, *arguments: object) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # Compiled code need not tell its parameters.
        pass
    return True
