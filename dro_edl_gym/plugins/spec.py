"""`NAME,key=value,...` as typed after `-e` and `-c`. It is parsed, never evaluated."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from dro_edl_perception import InputError

# A file's path may hold commas; any other name ends at the first.
_NAME = re.compile(r"[^=]*?\.py:[^,]*|[^=]*?\.(?:zip|onnx)\s*(?=,|\Z)|[^,]*", re.IGNORECASE)
_OPTION = re.compile(
    r""",\s*(?P<key>[^\W\d][\w-]*)\s*=\s*
    (?: "(?P<double>[^"]*)" | '(?P<single>[^']*)' | (?P<list>\[[^=]*\]) | (?P<bare>[^,]*) )
    \s*(?=,|\Z)""",
    re.VERBOSE,
)
_WORDS = {"true": True, "false": False, "none": None}
_MAX_LENGTH = 4096


@dataclass(frozen=True)
class Spec:
    """An environment or a controller, with its options.

    >>> spec = Spec.parse("cvar,epsilon=0.95,gp=false,keepout=tight")
    >>> spec.name, spec.options
    ('cvar', {'epsilon': 0.95, 'gp': False, 'keepout': 'tight'})
    """

    text: str
    """As typed. It labels the results."""
    name: str
    options: dict[str, Any] = field(compare=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > _MAX_LENGTH:
            raise InputError(f'"{text[:40]}..." is over {_MAX_LENGTH} characters. Shorten it.')
        name = _NAME.match(text)
        if not name or not name[0].strip():
            raise InputError(f'"{text}": the name is missing. Write NAME or NAME,key=value.')
        options: dict[str, Any] = {}
        position = name.end()
        while text[position:].strip(", "):
            option = _OPTION.match(text, position)
            if not option:
                raise InputError(
                    f'{text}: "{text[position + 1 :].partition(",")[0]}" is not an option. '
                    "Write key=value, with quotes around a value that holds a comma."
                )
            key = option["key"].replace("-", "_")
            if key in options:
                raise InputError(f'{text}: "{key}" is given twice. Keep one.')
            try:
                options[key] = _value(option)
            except InputError as error:
                raise InputError(f"{text}: {key}: {error}") from None
            position = option.end()
        return cls(text, name[0].strip(), options)

    def adding(self, setting: str) -> str:
        """The text with `key=value` after it."""
        return f"{self.text.rstrip(', ')},{setting}"

    def without(self, key: str) -> Self:
        """With one option left out, and the others as typed.

        >>> Spec.parse("cvar,name='a,b',epsilon=0.90").without("name").text
        'cvar,epsilon=0.90'
        """
        start = self.text.index(self.name) + len(self.name)
        rest = _OPTION.sub(lambda found: "" if found["key"] == key else found[0], self.text[start:])
        return self.parse(self.text[:start] + rest)


def typed(value: object) -> str:
    """A value as it is written after `key=`.

    >>> print(*map(typed, [0.5, True, None, "tight", "1", "a,b"]))
    0.5 true none tight "1" "a,b"
    """
    if not isinstance(value, str):
        return str(value).lower() if value is None or isinstance(value, bool) else str(value)
    with suppress(InputError):
        if Spec.parse(f"_,key={value}").options == {"key": value}:
            return value
    return f"'{value}'" if '"' in value else f'"{value}"'


def _value(option: re.Match[str]) -> Any:
    for quoted in (option["double"], option["single"]):
        if quoted is not None:
            return quoted
    if option["list"]:
        try:
            return json.loads(option["list"], parse_float=_finite, parse_constant=_finite)
        except (json.JSONDecodeError, RecursionError):
            raise InputError('this is not a list. Write it as [1, 2.5, "text"].') from None
    bare = option["bare"].strip()
    if not bare:
        raise InputError("the value is missing. Write key=value.")
    if bare.lower() in _WORDS:
        return _WORDS[bare.lower()]
    try:
        float(bare)
    except ValueError:
        return bare
    return int(bare) if re.fullmatch(r"[+-]?\d+", bare) else _finite(bare)


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise InputError(f"{text} is not a finite number. Give one that is.")
    return number
