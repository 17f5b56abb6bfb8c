"""The run folder. docs/evaluation.md describes its format."""

import csv
import io
import itertools
import json
import math
import os
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Self

from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.run import Run
from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
from dro_edl_gym.evaluation.worker import Result
from dro_edl_perception import InputError

FORMAT_VERSION = 1
RUNS = Path("runs")
RECORD, EPISODES, TRACES, ERRORS, REPORT = _FILES = (
    "run.json",
    "episodes.csv",
    "traces.json",
    "errors.log",
    "report.html",
)
_MEASURED = (
    *("circle_violation", "tracking_cost", "min_distance", "min_gap", "steps"),
    *("fallback_steps", "act_ms_median", "act_ms_p99", "relaxed_steps"),
)
COLUMNS = ("env", "controller", "seed", "outcome", *_MEASURED, "message")


def refuse_if_taken(path: Path) -> None:
    if any(os.path.lexists(path / name) for name in _FILES):
        raise _taken(path)


class RunFolder:
    """Takes each episode as it finishes, so that a run that is killed keeps its rows."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def create(cls, path: Path | None, run: Run) -> Self:
        """Claim `path`, or without one a fresh folder under `RUNS`."""
        try:
            folder = cls(path or _fresh_folder())
            folder.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "this is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"{path or RUNS}: {cause}. Give --out a folder that you can write to."
            ) from error
        refuse_if_taken(folder.path)
        try:
            # Of two runs that start together, only one can make this file.
            folder._write(RECORD, _record(run), "x")
        except FileExistsError:
            raise _taken(folder.path) from None
        folder._write(EPISODES, _csv([COLUMNS]), "x")
        return folder

    def append(self, result: Result) -> None:
        env, controller, episode = result.pair.env.text, result.pair.controller.text, result.episode
        self._write(EPISODES, _csv([_row(env, controller, episode)]), "a")
        if episode.outcome == "error":
            lines = [f"{env}, {controller}, seed {episode.seed}"]
            lines += (result.traceback or f"{episode.message}\n").split("\n")
            self._write(ERRORS, "".join(f"{printable(line)}\n" for line in lines), "a")

    def finish(self, run: Run, report: str) -> None:
        """Put the rows in order, and add the traces and the report."""
        rows = (_row(*key, episode) for key, group in run.episodes.items() for episode in group)
        self._replace(EPISODES, _csv(itertools.chain([COLUMNS], rows)))
        traces = [
            {"env": env, "controller": controller, "seed": seed, **asdict(trace)}
            for (env, controller), gallery in run.galleries.items()
            for seed, trace in gallery.traces.items()
        ]
        self._replace(TRACES, json.dumps(traces, separators=(",", ":")))
        self._replace(REPORT, report)
        self._replace(RECORD, _record(run))

    def _replace(self, name: str, text: str) -> None:
        """All at once, so that being killed halfway leaves the file as it was."""
        self._write(f"{name}.part", text, "w")
        (self.path / f"{name}.part").replace(self.path / name)

    def _write(self, name: str, text: str, mode: str) -> None:
        # A file's name, and so a controller's, need not be valid Unicode.
        with (self.path / name).open(f"{mode}b") as file:
            file.write(text.encode(errors="backslashreplace"))


def _taken(path: Path) -> InputError:
    return InputError(
        f"{path}: this folder already holds a run. Give --out another, or omit it for a fresh one."
    )


def _fresh_folder() -> Path:
    RUNS.mkdir(exist_ok=True)
    stamp = datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    path, attempt = RUNS / stamp, 1
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            attempt += 1
            path = RUNS / f"{stamp}_{attempt}"
        else:
            return path


def _record(run: Run) -> str:
    record = {
        "format_version": FORMAT_VERSION,
        "settings": asdict(run.settings),
        "versions": run.versions,
        "model_hashes": run.models,
        "controller_hashes": run.controller_files,
        "started": run.started,
        "workers": run.workers,
        "complete": run.finished == run.planned,
    }
    return json.dumps(record, indent=2) + "\n"


def _row(env: str, controller: str, episode: Episode) -> list[object]:
    measured = [
        "" if episode.outcome == "error" else _number(getattr(episode, name)) for name in _MEASURED
    ]
    names = [spreadsheet_safe(env), spreadsheet_safe(controller)]
    message = spreadsheet_safe(printable(episode.message))
    return [*names, episode.seed, episode.outcome, *measured, message]


def _number(value: float) -> float | str:
    return round(value, 6) if math.isfinite(value) else ""


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
