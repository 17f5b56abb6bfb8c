"""Classes, functions and environments that exist only in the running script or notebook."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from dro_edl_controllers.settings import brief
from dro_edl_gym.env.user_code import describe, is_library, module_code
from dro_edl_gym.plugins.spec import typed
from dro_edl_perception import InputError

SCRIPT = "__main__:"
"""How the name of such an object starts."""

_PLAIN = (str, bytes, int, float, complex, type(None))


class ScriptObject:
    """An object as it is at the start of a run, on its way to the workers.

    It is unpickled only where it is used, so a Dask scheduler runs none of its code.
    """

    def __init__(self, name: str, thing: object) -> None:
        import cloudpickle

        try:
            self._pickle = cloudpickle.dumps(thing)
        except Exception as error:
            raise InputError(
                f"{name}: it cannot be sent to the workers: {describe(error)}. Open files, locks "
                "and connections inside it, and not in the script's globals."
            ) from error
        self.sha256 = fingerprint(thing)
        self._loaded = [thing]

    def get(self) -> Any:
        """The object itself, or in another process its copy."""
        self._loaded = self._loaded or [pickle.loads(self._pickle)]
        return self._loaded[0]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_loaded": []}


def name_factory(factory: object) -> tuple[str, object]:
    """A controller's text for a class or function, and the object that its name stands for.

    The plain keywords of a `functools.partial` become options.
    """
    if not callable(factory) or (hasattr(factory, "act") and not isinstance(factory, type)):
        raise InputError(
            f"controllers: {brief(factory)} is not text, a class or a function. Workers make "
            "their own controllers, so give the class, or functools.partial(Class, key=value)."
        )
    options = []
    if isinstance(factory, partial) and not factory.args:
        keywords = factory.keywords
        if all(type(value) in (str, int, float, bool, type(None)) for value in keywords.values()):
            options, factory = [f"{key}={typed(keywords[key])}" for key in keywords], factory.func
    variables = [key for key, value in vars(sys.modules["__main__"]).items() if value is factory]
    own = getattr(getattr(factory, "func", factory), "__name__", type(factory).__name__)
    is_named = getattr(factory, "__name__", "").isidentifier()
    name = own if is_named else next((key for key in variables if key[0] != "_"), own)
    return ",".join([SCRIPT + name, *options]), factory


def fingerprint(thing: object) -> str:
    """A SHA-256 of an object's code and data. Unlike its pickle, it is the same in each process."""
    digest = hashlib.sha256()
    for token in _tokens(thing, {}):
        digest.update(b"%d:%s" % (len(token), token))
    return digest.hexdigest()


def mentioned(thing: object, texts: Iterable[str]) -> list[str]:
    """Those of `texts` that stand as strings in an object's code or data."""
    wanted = {ascii(text).encode(): text for text in texts}
    return sorted({wanted[token] for token in _tokens(thing, {}) if token in wanted})


def _tokens(thing: Any, seen: dict[int, object]) -> Iterator[bytes]:
    if isinstance(thing, _PLAIN):
        yield thing if isinstance(thing, bytes) else ascii(thing).encode()
    elif isinstance(thing, tuple) or id(thing) not in seen:
        seen[id(thing)] = thing  # It stays alive, so that no other object takes its id.
        parts = _parts(thing)
        yield f"{type(thing).__name__} of {len(parts)}".encode()
        for part in parts:
            yield from _tokens(part, seen)


def _parts(thing: Any) -> list[Any]:
    """What an object consists of, without its file, its line numbers and its address."""
    if isinstance(thing, ModuleType):
        return [thing.__name__]
    if isinstance(thing, type | FunctionType) and (module := _importable_from(thing)):
        code = None if is_library(module) else module_code(module)
        return [module.__name__, thing.__qualname__, code]
    match thing:
        case type():
            members = vars(thing).items()
            own = {key: each for key, each in members if callable(each) or key[:2] != "__"}
            return [thing.__bases__, own]
        case FunctionType():
            names = sorted(_names(thing.__code__) & thing.__globals__.keys())
            used = {key: thing.__globals__[key] for key in names if key[:2] != "__"}
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = thing.__defaults__, thing.__kwdefaults__
            return [thing.__code__, defaults, used, cells, vars(thing)]
        case CodeType():
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
        case classmethod() | staticmethod():
            return [thing.__func__]
        case property():
            return [thing.fget, thing.fset]
        case Mapping():
            return list(thing.items())
        case set() | frozenset():
            return sorted(map(fingerprint, thing))
        case list() | tuple():
            return list(thing)
    return _state(thing)


def _state(thing: Any) -> list[Any]:
    if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
        return [thing.tolist()]  # Its pickle holds its address.
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:  # Such as a descriptor that Python adds to a class.
        return [getattr(thing, "func", None)]
    if isinstance(reduced, str):
        return [reduced, getattr(thing, "__wrapped__", None)]
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]


def _importable_from(thing: type | FunctionType) -> ModuleType | None:
    module = inspect.getmodule(thing)
    if module is None or module.__name__ == "__main__":
        return None
    return (
        module
        if (is_library(module) and isinstance(thing, type)) or _holds(module, thing)
        else None
    )


def _holds(module: object, thing: type | FunctionType) -> bool:
    for part in thing.__qualname__.split("."):
        module = getattr(module, part, None)
    return module is thing


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
