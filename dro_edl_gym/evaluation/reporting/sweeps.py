"""Finds the sweeps among controllers' names: those that differ only in one option's number."""

from collections.abc import Sequence
from dataclasses import dataclass

from dro_edl_gym.plugins.spec import Spec
from dro_edl_perception import InputError


@dataclass(frozen=True)
class Series:
    """A sweep, or else one controller by itself."""

    label: str
    option: str
    """Empty for a single controller."""
    members: dict[str, float]
    """Each controller and its value of the option, in rising order."""


def find_series(controllers: Sequence[str]) -> list[Series]:
    """Each controller is in exactly one; where sweeps cross, the longer wins."""
    candidates: dict[tuple[str, str], dict[str, float]] = {}
    for controller in controllers:
        try:
            spec = Spec.parse(controller)
        except InputError:  # Someone has renamed it in a spreadsheet.
            continue
        for option, value in spec.options.items():
            if type(value) in (int, float) and abs(value) < 1e300:
                rest = (f"{k}={_typed(v)}" for k, v in spec.options.items() if k != option)
                label = ",".join([spec.name, *rest])
                candidates.setdefault((label, option), {})[controller] = value
    found: dict[str, Series] = {}
    for (label, option), members in sorted(candidates.items(), key=lambda item: -len(item[1])):
        free = sorted((value, name) for name, value in members.items() if name not in found)
        if len({value for value, _ in free}) > 1:
            series = Series(label, option, {name: value for value, name in free})
            found.update(dict.fromkeys(series.members, series))
    ordered = (found.get(name) or Series(name, "", {name: 0.0}) for name in controllers)
    return list({(each.label, each.option): each for each in ordered}.values())


def _typed(value: object) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
