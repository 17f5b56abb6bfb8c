"""Errors that the user can put right. The command line prints them as one line."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """A file, name or value that cannot be used.

    The message is one line with the place, the cause and the remedy. It is a `ValueError`.
    """


class MissingExtraError(ImportError):
    """An optional dependency is not installed.

    The message gives the install command. It is an `ImportError`.
    """


def require_extra(extra: str, *modules: str) -> None:
    """Raise `MissingExtraError` unless every one of `modules` can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f'{module} is not installed. In your clone, run: pip install ".[{extra}]"'
            )


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest of the `known` names, or else lists them.

    Examples:
        >>> suggestion("motorbike", ["car", "motorcycle"])
        'Did you mean "motorcycle"?'
    """
    by_folded = {option.casefold(): option for option in known}
    if close := difflib.get_close_matches(name.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[close[0]]}"?'
    return f"Choose from: {', '.join(by_folded.values())}."


def known_name(name: object, known: Iterable[str], what: str) -> str:
    """The one of `known` that `name` spells, in any letter case. `what` names it in the error.

    Examples:
        >>> known_name(" Car", ["car", "van"], "kind")
        'car'
    """
    options = list(known)
    for option in options:
        if str(name).strip().casefold() == option.casefold():
            return option
    raise InputError(f'"{name}" is not a known {what}. {suggestion(str(name), options)}')
