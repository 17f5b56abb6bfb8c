"""A comparison from start to finish: every controller in every environment on the same seeds."""

import hashlib
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.progress import notify, progress_bar
from dro_edl_gym.evaluation.reporting.export import write_page
from dro_edl_gym.evaluation.runner.preflight import preflight
from dro_edl_gym.evaluation.runner.resources import Resources
from dro_edl_gym.evaluation.runner.worker import Job, Result, StoppedError
from dro_edl_gym.evaluation.storage.files import ERRORS, WriteError
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.results import Results, read_results
from dro_edl_gym.evaluation.storage.run_folder import RunFolder, lock_run_folder, refuse_if_foreign


class FinishedRun(NamedTuple):
    """A run that has ended, complete or not."""

    folder: Path
    results: Results
    cause: KeyboardInterrupt | StoppedError | None
    """What ended the run early."""

    def stop_message(self) -> str:
        """One line on a run that ended early."""
        return (
            f"{self.cause if isinstance(self.cause, StoppedError) else 'Interrupted'}. "
            f"{self.folder} holds {len(self.results.episodes)} of {self.results.planned} episodes. "
            "The same command resumes the run."
        )


class RunHooks(NamedTuple):
    """What a command that builds on `bench` does differently."""

    prepare: Callable[[list[Pair], Manifest], tuple[list[Pair], Manifest]]
    """Amends the result of the preflight check."""
    write_page: Callable[[Results, Path], None]


def execute_run(
    settings: RunConfig,
    resources: Resources,
    out: Path | None,
    retry_errors: bool = False,
    factories: Mapping[str, object] | None = None,
    hooks: RunHooks | None = None,
) -> FinishedRun:
    """Start or resume a run. However it ends, its folder then has a report of what has finished.

    Everything that can be checked is checked before the folder is made or changed. `factories`
    are as for `read_pairs`.
    """
    if out:
        refuse_if_foreign(out, settings)
    planned, cause = len(settings.envs) * len(settings.controllers) * settings.episodes, None
    with progress_bar() as progress, resources.runner(settings.seed, notify) as runner:
        bar = progress.add_task("Checking", total=planned)
        pairs, manifest = preflight(settings, resources.servers, factories)
        if hooks:
            pairs, manifest = hooks.prepare(pairs, manifest)
        with (
            lock_run_folder(out, manifest, even_complete=retry_errors) as path,
            _after_a_failed_write(path),
        ):
            folder = RunFolder(path, manifest, resources.local_workers, retry_errors)
            if folder.finished:
                notify(f"Resuming {path}, which holds {folder.finished} of {planned} episodes.")
            progress.reset(bar, description="Episodes", completed=folder.finished)
            jobs = (
                Job(index, seed)
                for index, pair in enumerate(pairs)
                for seed in folder.missing(pair.key)
            )
            try:
                with closing(runner(pairs, jobs, _name(path))) as results:
                    _store(results, pairs, folder, on_row=lambda: progress.advance(bar))
            except (KeyboardInterrupt, StoppedError) as error:
                cause = error
            progress.update(bar, description="Report")
            folder.finish()
            stored = read_results([path])
            (hooks.write_page if hooks else write_page)(stored, path)
    return FinishedRun(path, stored, cause)


@contextmanager
def _after_a_failed_write(path: Path) -> Iterator[None]:
    try:
        yield
    except WriteError as error:
        raise WriteError(
            f"{error} The finished episodes are kept, and the same command with --out {path} "
            "resumes the run."
        ) from error


def _store(
    results: Iterable[Result], pairs: Sequence[Pair], folder: RunFolder, on_row: Callable[[], None]
) -> None:
    failing = set()
    for result in results:
        (env, controller), episode = pairs[result.job.pair].key, result.episode
        folder.append((env, controller), episode, result.trace, result.traceback)
        # At once, so that nobody waits for a run in which every episode fails.
        if episode.outcome == "error" and result.job.pair not in failing:
            failing.add(result.job.pair)
            notify(
                f"{controller} in {env}, seed {episode.seed}: {episode.message}. "
                f"See {folder.path / ERRORS}"
            )
        on_row()


def _name(path: Path) -> str:
    place = ascii((platform.node(), str(path.resolve())))
    return f"dro-edl-{hashlib.sha256(place.encode()).hexdigest()[:16]}"
