"""Numba, for the loops over returns, pixels, rollouts and environments.

Numba is slow to import, so that waits until the first kernel is called.
"""

import hashlib
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_sources: dict[int, frozenset[str]] = {}
"""By the id of each function that compiled code may call, the files that its code comes from."""
_unregistered: list[Callable[..., Any]] = []


def compiled(function: _Function) -> _Function:
    """Compile at the first call, and keep the result on disk if there is a place for it.

    It is renewed when the function's file changes, or one from which that imports a kernel by
    name. A constant from any other file does not renew it.
    """
    return cast(_Function, _Kernel(function, inline=False))


def nonallocating(function: _Function) -> _Function:
    """As `compiled`, for one that makes no array. It saves counting the references to each."""
    return cast(_Function, _Kernel(function, inline=False, _nrt=False))


def inlined(function: _Function) -> _Function:
    """For a small function that compiled ones call in their inner loops."""
    return cast(_Function, _Kernel(function, inline=True))


def jitable(function: _Function) -> _Function:
    """Stays plain Python when Python calls it, and is compiled into the kernels that call it."""
    _unregistered.append(function)
    _sources[id(function)] = _files_of(function)
    return function


class _Kernel:
    """Stands for Numba's dispatcher, also in the code that Numba compiles."""

    def __init__(self, function: Callable[..., Any], *, inline: bool, **options: Any) -> None:
        update_wrapper(self, function)
        self._options = {"error_model": "numpy", **options}
        self.py_func, self.targetoptions = function, {"inline": "always" if inline else "never"}
        _sources[id(self)] = _files_of(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._dispatcher(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_

    @cached_property
    def _dispatcher(self) -> Any:
        import numba.extending

        while _unregistered:
            numba.extending.register_jitable(error_model="numpy")(_unregistered.pop())
        keep = self.targetoptions["inline"] == "never"
        try:
            dispatcher = numba.njit(self.py_func, cache=keep, **self._options)
        except RuntimeError:  # No cache folder can be written.
            dispatcher = numba.njit(self.py_func, **self._options)
        # Numba itself looks only at the function's own file, and has no public way to add others.
        index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
        if index is not None and len(files := _sources[id(self)]) > 1:
            index._source_stamp = tuple(sorted(map(_digest, files)))
        return dispatcher


def _files_of(function: Callable[..., Any]) -> frozenset[str]:
    imported = (_sources.get(id(each), ()) for each in function.__globals__.values())
    return frozenset([function.__code__.co_filename]).union(*imported)


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_file() else file
