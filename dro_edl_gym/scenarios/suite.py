"""A suite: a scenario file's `[severities]`, and the order in which seeds take its cases."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.settings import brief
from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.world.scene import Case
from dro_edl_perception import InputError

MAX_CASES = 100_000
MAX_CONDITIONS = 100
MAX_SEVERITIES = 20
MAX_LABEL = 60  # characters


class Level(NamedTuple):
    """One condition at one severity."""

    condition: str
    severity: int
    conditions: ConditionsTable


def read_label(value: object) -> str:
    """The name of a family or a condition."""
    label = value.strip() if isinstance(value, str) else ""
    if not (0 < len(label) <= MAX_LABEL and label.isprintable()):
        raise InputError(f"{brief(value)} is not a name. Give 1 to {MAX_LABEL} characters of text.")
    return label


def read_severities(table: object) -> tuple[Level, ...]:
    """The levels of `[severities]`, with conditions and severities each taking turns."""
    if not isinstance(table, Mapping):
        raise InputError(f"{brief(table)} is not a table. Write fog = [150, 80, 40] in it.")
    if len(table) > MAX_CONDITIONS:
        raise InputError(f"{len(table)} conditions are over the limit of {MAX_CONDITIONS}.")
    rows: dict[str, list[Level]] = {}
    for key, values in table.items():
        name = read_label(key).lower()
        if name in rows:
            raise InputError(f'"{name}" is given twice. Remove one.')
        rows[name] = _levels(name, values)
    graded = [row for row in rows.values() if row]
    turns = _crossed(len(graded), max(map(len, graded), default=0))
    return (
        *(Level(name, 0, ConditionsTable()) for name, row in rows.items() if not row),
        *(graded[row][column] for row, column in turns if column < len(graded[row])),
    )


def _levels(name: str, values: object) -> list[Level]:
    if not isinstance(values, list | tuple) or len(values) > MAX_SEVERITIES:
        raise InputError(
            f"{name}: {brief(values)} is not a list of up to {MAX_SEVERITIES} severities. "
            "Give them from mild to severe, as in fog = [150, 80, 40]."
        )
    return [
        Level(
            name,
            index + 1,
            ConditionsTable.parse(value, f"{name}[{index}]")
            if isinstance(value, Mapping)
            else ConditionsTable.parse({name: value}, f"severity {index + 1}"),
        )
        for index, value in enumerate(values)
    ]


def balanced_cases(families: Sequence[str], levels: Sequence[Level]) -> tuple[Case, ...]:
    """Every family at every level. Both take turns, so any stretch of the cases is balanced."""
    families = families or ["all"]
    labels = [level[:2] for level in levels] or [("default", 0)]
    return tuple(Case(families[i], *labels[j]) for i, j in _crossed(len(families), len(labels)))


def first_case(count: int, seed: int | None, rng: np.random.Generator) -> int:
    """The number of the case with which an environment begins. Each reset then takes the next."""
    return int(rng.integers(count)) if seed is None else seed % count


def _crossed(rows: int, columns: int) -> list[tuple[int, int]]:
    """Each cell of a grid once, along its diagonals.

    If the sides have a common factor, a diagonal closes early, and the next starts a column on.
    """
    period = math.lcm(rows, columns)
    return [(i % rows, (i + i // period) % columns) for i in range(rows * columns)]
