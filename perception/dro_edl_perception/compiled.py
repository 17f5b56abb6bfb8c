"""Numba, for the loops over returns, pixels and rollouts."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile at the first call, and keep the result on disk if there is a place for it.

    Numba renews it only when the function's own file changes, not for an imported constant.
    """
    try:
        return cast(_Function, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # No cache folder can be written.
        return cast(_Function, numba.njit(function, error_model="numpy"))


def inlined(function: _Function) -> _Function:
    """For a small function that compiled ones call in their inner loops."""
    return cast(_Function, numba.njit(function, inline="always", error_model="numpy"))
