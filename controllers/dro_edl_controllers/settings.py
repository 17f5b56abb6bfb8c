"""Settings that are frozen, validated once, and refused in one line when they are wrong."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from dro_edl_perception.validation.errors import InputError, known_name


class Settings(BaseModel):
    """A table of settings. Its keys may be in any letter case; unknown ones are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        spelt = {}
        for key, value in given.items():
            name = known_name(key, cls.model_fields, "key")
            if name in spelt:
                raise InputError(f'"{name}" is given twice. Remove one.')
            spelt[name] = value
        return spelt

    @classmethod
    def parse(cls, given: Mapping[str, Any], source: str) -> Self:
        """Validate `given`. An error names `source`, the field and the remedy."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
            place = ": ".join(filter(None, (source, field.lstrip("."))))
            raise InputError(f"{place}: {_explain(first)}") from None

    def overridden_by(self, other: Self) -> Self:
        """With the keys that `other` sets in place of its own."""
        return self.model_copy(update={key: getattr(other, key) for key in other.model_fields_set})


def _explain(error: Mapping[str, Any]) -> str:
    match error["type"]:
        case "value_error":
            return str(error["ctx"]["error"])
        case "missing":
            return "this key is required. Add it."
        case "model_type":
            return f"{brief(error['input'])} is not a table. Give keys and values."
    return f"{brief(error['input'])} is not valid. {error['msg']}."


def brief(value: object) -> str:
    """A value as it can be quoted in a line."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def number(low: float, high: float) -> Callable[[object], float]:
    """A validator of a finite number from `low` to `high`."""

    def validate(value: object) -> float:
        if isinstance(value, bool | str) or not hasattr(value, "__float__"):
            problem = "is not a number"
        elif not -math.inf < value < math.inf:  # type: ignore[operator]
            problem = "is not finite"
        elif not low <= value <= high:  # type: ignore[operator]
            problem = "is out of range"
        else:
            return float(value)
        raise InputError(f"{brief(value)} {problem}. Give a number from {low:g} to {high:g}.")

    return validate


def whole(low: int, high: int) -> Callable[[object], int]:
    """A validator of a whole number from `low` to `high`."""

    def validate(value: object) -> int:
        checked = number(low, high)(value)
        if not checked.is_integer():
            raise InputError(f"{brief(value)} has a fraction. Give a whole number.")
        return int(checked)

    return validate


def choice(what: str, *names: str) -> Callable[[object], str]:
    """A validator of one of `names`, in any letter case."""
    return lambda value: known_name(value, names, what)
