"""traces.jsonl: the few episodes of each pair whose paths are kept for the report."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from pydantic import TypeAdapter

from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.pair import Key
from dro_edl_gym.evaluation.recording import Trace
from dro_edl_gym.evaluation.storage.files import decoded
from dro_edl_perception import InputError

WORST = 3
_BY_SEVERITY = ("collision", "off_road", "timeout", "success")
_TRACE = TypeAdapter(Trace)


def severity_order(
    outcome: str, min_gap: float, impact: float, seed: int
) -> tuple[int, float, int]:
    """Sorts driven episodes, the worst first, by the digits that episodes.csv keeps.

    Collisions go by `impact`, their impact speed, and the others by their gap.
    """
    margin = -impact if impact >= 0 else min_gap if min_gap >= 0 else math.inf
    return _BY_SEVERITY.index(outcome), round(margin, 6), seed


class KeptTraces:
    """Keeps one pair's first seed and its worst episodes.

    Its size does not grow with the run, and its content does not depend on the order of arrival.
    """

    def __init__(self, first_seed: int) -> None:
        self.traces: dict[int, Trace] = {}
        self._first_seed = first_seed
        self._worst: list[tuple[int, float, int]] = []

    def offer(
        self, seed: int, outcome: str, min_gap: float, trace: Trace, impact: float = math.nan
    ) -> bool:
        """Whether it is kept, for now."""
        if outcome in DRIVEN:
            place = severity_order(outcome, min_gap, impact, seed)
            self._worst = sorted([*self._worst, place])[:WORST]
        wanted = {self._first_seed, *(each[-1] for each in self._worst)}
        offered = {**self.traces, seed: trace}
        self.traces = {key: offered[key] for key in sorted(offered) if key in wanted}
        return seed in wanted


def trace_line(key: Key, seed: int, trace: Trace) -> str:
    """One line of traces.jsonl."""
    content = {"env": key[0], "controller": key[1], "seed": seed, **asdict(trace)}
    return json.dumps(content, separators=(",", ":")) + "\n"


def read_traces(path: Path) -> Iterator[tuple[Key, int, Trace]]:
    """Each trace with its pair and seed. No statistic needs them, so a broken line is skipped."""
    try:
        lines = decoded(path).splitlines()
    except InputError:
        return
    for line in lines:
        with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            content = json.loads(line)
            trace = _TRACE.validate_python(content)
            if _drawable(trace):
                key = str(content["env"]), str(content["controller"])
                yield key, int(content["seed"]), trace


def _drawable(trace: Trace) -> bool:
    lines = (trace.route, trace.path, trace.ego, *trace.road)
    lines += (*trace.obstacles, *trace.estimates, *trace.keepouts, *trace.trails)
    points = [point for line in lines for point in line]
    return len(trace.route) > 1 and all(len(p) == 2 and math.isfinite(sum(p)) for p in points)
