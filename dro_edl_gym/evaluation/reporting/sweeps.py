"""Finds the sweeps among names: those that differ only in one option's value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dro_edl_gym.plugins.spec import Spec, typed
from dro_edl_perception import InputError


@dataclass(frozen=True)
class Series:
    """A sweep, or else one controller by itself."""

    label: str
    option: str
    """Empty for a single controller."""
    members: dict[str, float]
    """Each controller and its value of the option, in rising order."""


@dataclass(frozen=True)
class EnvSweep:
    """Environments that differ in one keyword."""

    label: str
    keyword: str
    values: dict[str, object]
    """By environment, in the order of the run."""


def find_series(controllers: Sequence[str]) -> list[Series]:
    """Each controller is in exactly one; where sweeps cross, the longer wins."""
    found: dict[str, Series] = {}
    for (label, option), members in _candidates(controllers):
        free = sorted(
            (v, name) for name, v in members.items() if is_number(v) and name not in found
        )
        if len({value for value, _ in free}) > 1:
            series = Series(label, option, {name: value for value, name in free})
            found.update(dict.fromkeys(series.members, series))
    ordered = (found.get(name) or Series(name, "", {name: 0.0}) for name in controllers)
    return list({(each.label, each.option): each for each in ordered}.values())


def find_env_sweeps(envs: Sequence[str]) -> list[EnvSweep]:
    """Each environment is in at most one; where sweeps cross, the longer wins."""
    sweeps: list[EnvSweep] = []
    for (label, keyword), members in _candidates(envs):
        free = {e: v for e, v in members.items() if not any(e in each.values for each in sweeps)}
        if len(set(map(typed, free.values()))) > 1:
            sweeps.append(EnvSweep(label, keyword, free))
    return sweeps


def is_number(value: Any) -> bool:
    """Whether an option's value can be a place on an axis."""
    return type(value) in (int, float) and abs(value) < 1e300


def _candidates(names: Sequence[str]) -> list[tuple[tuple[str, str], dict[str, Any]]]:
    """Each option and the rest of a name, with the value in each name that has both."""
    candidates: dict[tuple[str, str], dict[str, Any]] = {}
    for name in names:
        try:
            spec = Spec.parse(name)
        except InputError:  # A label, or someone has renamed it in a spreadsheet.
            continue
        for option, value in spec.options.items():
            rest = (f"{k}={typed(v)}" for k, v in spec.options.items() if k != option)
            candidates.setdefault((",".join([spec.name, *rest]), option), {})[name] = value
    return sorted(candidates.items(), key=lambda item: -len(item[1]))
