"""A run's folder: choosing it, locking it against other runs, and filling it."""

import errno
import itertools
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.pair import Key
from dro_edl_gym.evaluation.recording import Trace
from dro_edl_gym.evaluation.storage import episodes_csv as rows
from dro_edl_gym.evaluation.storage.files import (
    EPISODES,
    ERRORS,
    FILES,
    LOCK,
    MANIFEST,
    RUNS,
    TRACES,
    append,
    replace,
)
from dro_edl_gym.evaluation.storage.manifest import Manifest, setting_changes
from dro_edl_gym.evaluation.storage.traces import KeptTraces, read_traces, trace_line
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError

_ELSEWHERE = "Give --out another folder, or omit it for a fresh one."


class RunFolder:
    """Takes each episode as it finishes, and keeps no more than a byte of it in memory."""

    def __init__(
        self, path: Path, manifest: Manifest, workers: int | None, retry_errors: bool
    ) -> None:
        """Start a run in `path`, which the caller has locked, or resume the one that is there."""
        self.path = path
        if (path / MANIFEST).exists():
            manifest = Manifest.read(path / MANIFEST).extended_to(manifest.settings.episodes)
        self._manifest = manifest.model_copy(update={"workers": workers})
        settings = manifest.settings
        self._seeds = settings.seeds
        self._keys = list(itertools.product(settings.envs, manifest.controllers))
        episodes = self._read()
        if retry_errors:
            episodes = episodes[episodes["outcome"] != "error"]
        self._back_up_if_edited(episodes)
        self._extra_columns = len(episodes.columns) - len(rows.COLUMNS)
        self._done = {key: np.zeros(len(self._seeds), bool) for key in self._keys}
        self._kept_traces = {key: KeptTraces(settings.seed) for key in self._keys}
        traces = {(key, seed): trace for key, seed, trace in read_traces(path / TRACES)}
        for *names, seed, outcome, gap, impact in episodes[
            [*rows.IDENTITY, "outcome", "min_gap", "impact_speed"]
        ].itertuples(index=False):
            key = names[0], names[1]
            self._done[key][seed - settings.seed] = True
            if trace := traces.get((key, seed)):
                self._kept_traces[key].offer(seed, outcome, gap, trace, impact)
        self.finished = len(episodes)
        """How many episodes it held at the start."""
        self._write(episodes)

    def missing(self, key: Key) -> Iterator[int]:
        """The seeds of one pair that have no row yet."""
        return (seed for seed, done in zip(self._seeds, self._done[key], strict=True) if not done)

    def append(self, key: Key, episode: Episode, trace: Trace | None, traceback: str) -> None:
        """The row comes last, since it is what marks the episode as done."""
        seed, kept = episode.seed, self._kept_traces[key]
        if trace and kept.offer(
            seed, episode.outcome, episode.min_gap, trace, episode.impact_speed
        ):
            append(self.path / TRACES, trace_line(key, seed, trace))
        if episode.outcome == "error":
            lines = [f"{key[0]}, {key[1]}, seed {seed}"]
            if not traceback.startswith("Traceback"):
                lines.append(episode.message)
            lines += traceback.split("\n")
            append(self.path / ERRORS, "".join(f"{printable(line)}\n" for line in lines))
        append(self.path / EPISODES, rows.line(key, episode, self._extra_columns))

    def finish(self) -> None:
        """Put the rows in order, and drop the traces that worse episodes have replaced."""
        self._write(self._read())

    def _read(self) -> pd.DataFrame:
        """In the order of the settings and the seeds, whatever the order of finishing."""
        path = self.path / EPISODES
        if not path.exists() or self._has_no_whole_line():
            return rows.no_episodes()
        episodes = rows.read_episodes(path, self._manifest)
        places = {key: index for index, key in enumerate(self._keys)}
        order = []
        for env, controller, seed in episodes[rows.IDENTITY].itertuples(index=False):
            if (env, controller) not in places or seed not in self._seeds:
                raise InputError(
                    f"{path}: seed {seed} of {controller} in {env} is no part of this run, so the "
                    f"file was changed. Restore the names of {MANIFEST}, or delete such rows."
                )
            order.append(places[env, controller])
        return episodes.iloc[np.lexsort([episodes["seed"], order])]

    def _has_no_whole_line(self) -> bool:
        with (self.path / EPISODES).open("rb") as file:
            return ",".join(rows.COLUMNS).encode().startswith(file.read(4096).rstrip(b"\0"))

    def _back_up_if_edited(self, episodes: pd.DataFrame) -> None:
        """Rewriting a file that someone saved again would lose their titles, sums and order."""
        path = self.path / EPISODES
        if not path.exists() or self._has_no_whole_line():
            return
        if not rows.as_written(path, episodes.columns, self._manifest.settings.envs):
            copies = (self.path / f"episodes-as-saved-{n}.csv" for n in itertools.count(1))
            shutil.copyfile(path, next(copy for copy in copies if not copy.exists()))

    def _write(self, episodes: pd.DataFrame) -> None:
        complete = len(episodes) == len(self._keys) * len(self._seeds)
        # First, so that a run that is killed at any moment can be told from other people's files.
        replace(
            self.path / MANIFEST, self._manifest.model_copy(update={"complete": complete}).text()
        )
        rows.write_episodes(self.path / EPISODES, episodes)
        lines = (
            trace_line(key, seed, trace)
            for key, kept in self._kept_traces.items()
            for seed, trace in kept.traces.items()
        )
        replace(self.path / TRACES, "".join(lines))


def refuse_if_foreign(path: Path, settings: RunConfig) -> None:
    """Refuse a folder that holds another run, other files, or a run under way.

    This comes before the preflight check, which would take the servers from a run under way.
    """
    if (path / MANIFEST).is_file():
        earlier = Manifest.read(path / MANIFEST).extended_to(settings.episodes)
        _refuse(path, setting_changes(earlier.settings, settings))
        if (path / LOCK).exists():
            _locked(path).close()
    elif taken := [name for name in FILES if os.path.lexists(path / name)]:
        raise InputError(f"{path}: this folder has {taken[0]}, but no run to resume. {_ELSEWHERE}")


@contextmanager
def lock_run_folder(
    out: Path | None, manifest: Manifest, even_complete: bool = False
) -> Iterator[Path]:
    """A folder that is empty or holds this very run, and is ours alone until the block ends.

    Without `out`, that is the newest unfinished run of this kind under `RUNS`, or a fresh folder.
    """
    try:
        path, lock = (
            (out, _lock_for_run(out, manifest)) if out else _under_runs(manifest, even_complete)
        )
    except OSError as error:
        cause = "this is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"{out or RUNS}: {cause}. Give --out a folder that you can write to."
        ) from error
    with lock:
        yield path


def fresh_folder(prefix: str = "") -> Path:
    """Make a new folder under `RUNS`, named by the time."""
    RUNS.mkdir(exist_ok=True)
    name = prefix + datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    for attempt in itertools.count(1):
        path = RUNS / (name if attempt == 1 else f"{name}_{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path


def _under_runs(manifest: Manifest, even_complete: bool) -> tuple[Path, BinaryIO]:
    for file in sorted(RUNS.glob(f"????-??-??_??-??-??*/{MANIFEST}"), reverse=True):
        with suppress(InputError, OSError):
            earlier = Manifest.read(file).extended_to(manifest.settings.episodes)
            if (even_complete or not earlier.complete) and not any(earlier.changes(manifest)):
                return file.parent, _lock_for_run(file.parent, manifest)
    path = fresh_folder()
    return path, _lock_for_run(path, manifest)


def _lock_for_run(path: Path, manifest: Manifest) -> BinaryIO:
    path.mkdir(parents=True, exist_ok=True)
    lock = _locked(path)
    try:
        if (path / MANIFEST).exists():
            earlier = Manifest.read(path / MANIFEST).extended_to(manifest.settings.episodes)
            _refuse(path, earlier.changes(manifest))
    except BaseException:
        lock.close()
        raise
    return lock


def _refuse(path: Path, changes: Iterable[str]) -> None:
    for change in changes:
        raise InputError(
            f"{path}: this folder already holds a run, made with {change}. {_ELSEWHERE}"
        )


def _locked(path: Path) -> BinaryIO:
    """The system ends this lock with its process, so a run that is killed leaves none behind."""
    file = (path / LOCK).open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # Others mean a file system without locks.
            file.close()
            raise InputError(
                f"{path}: another run is writing here. Wait for it, or give --out another folder."
            ) from None
    return file
