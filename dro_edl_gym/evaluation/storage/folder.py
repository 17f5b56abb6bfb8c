"""A run folder that is being filled."""

import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.measuring.trace import Trace
from dro_edl_gym.evaluation.pair import Key
from dro_edl_gym.evaluation.storage import episodes as rows
from dro_edl_gym.evaluation.storage.files import EPISODES, ERRORS, RECORD, TRACES, append, replace
from dro_edl_gym.evaluation.storage.gallery import Gallery, read_traces, trace_line
from dro_edl_gym.evaluation.storage.record import Record
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError


class RunFolder:
    """Takes each episode as it finishes, and keeps no more than a byte of it in memory."""

    def __init__(self, path: Path, record: Record, workers: int | None, retry_errors: bool) -> None:
        """Start a run in `path`, which the caller has claimed, or take up the one that is there."""
        self.path = path
        if (path / RECORD).exists():
            record = Record.read(path / RECORD)
        self._record = record.model_copy(update={"workers": workers})
        settings = record.settings
        self._seeds = settings.seeds
        self._keys = list(itertools.product(settings.envs, settings.controllers))
        episodes = self._read()
        if retry_errors:
            episodes = episodes[episodes["outcome"] != "error"]
        self._keep_the_users_version(episodes)
        self._extra_columns = len(episodes.columns) - len(rows.COLUMNS)
        self._done = {key: np.zeros(len(self._seeds), bool) for key in self._keys}
        self._galleries = {key: Gallery(settings.seed) for key in self._keys}
        traces = {(key, seed): trace for key, seed, trace in read_traces(path / TRACES)}
        for *names, seed, outcome, gap in episodes[
            [*rows.IDENTITY, "outcome", "min_gap"]
        ].itertuples(index=False):
            key = names[0], names[1]
            self._done[key][seed - settings.seed] = True
            if trace := traces.get((key, seed)):
                self._galleries[key].offer(seed, outcome, gap, trace)
        self.finished = len(episodes)
        """How many episodes it held at the start."""
        self._write(episodes)

    def missing(self, key: Key) -> Iterator[int]:
        return (seed for seed, done in zip(self._seeds, self._done[key], strict=True) if not done)

    def append(self, key: Key, episode: Episode, trace: Trace | None, traceback: str) -> None:
        """The row comes last, since it is what marks the episode as done."""
        seed = episode.seed
        if trace and self._galleries[key].offer(seed, episode.outcome, episode.min_gap, trace):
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
        episodes = rows.read_episodes(path, self._record.settings)
        places = {key: index for index, key in enumerate(self._keys)}
        order = []
        for env, controller, seed in episodes[rows.IDENTITY].itertuples(index=False):
            if (env, controller) not in places or seed not in self._seeds:
                raise InputError(
                    f"{path}: seed {seed} of {controller} in {env} is no part of this run, so the "
                    f"file was changed. Restore the names of {RECORD}, or delete such rows."
                )
            order.append(places[env, controller])
        return episodes.iloc[np.lexsort([episodes["seed"], order])]

    def _has_no_whole_line(self) -> bool:
        with (self.path / EPISODES).open("rb") as file:
            return ",".join(rows.COLUMNS).encode().startswith(file.read(4096).rstrip(b"\0"))

    def _keep_the_users_version(self, episodes: pd.DataFrame) -> None:
        """Rewriting a file that someone saved again would lose their titles, sums and order."""
        path = self.path / EPISODES
        if not path.exists() or self._has_no_whole_line():
            return
        if not rows.as_written(path, episodes.columns, self._record.settings.envs):
            copies = (self.path / f"episodes-as-saved-{n}.csv" for n in itertools.count(1))
            shutil.copyfile(path, next(copy for copy in copies if not copy.exists()))

    def _write(self, episodes: pd.DataFrame) -> None:
        complete = len(episodes) == len(self._keys) * len(self._seeds)
        # First, so that a run that is killed at any moment can be told from other people's files.
        replace(self.path / RECORD, self._record.model_copy(update={"complete": complete}).text())
        rows.write_episodes(self.path / EPISODES, episodes)
        lines = (
            trace_line(key, seed, trace)
            for key, gallery in self._galleries.items()
            for seed, trace in gallery.traces.items()
        )
        replace(self.path / TRACES, "".join(lines))
