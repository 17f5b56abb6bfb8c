"""A comparison from start to finish: every controller in every environment on the same seeds."""

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from dro_edl_gym.evaluation.folder import RunFolder, refuse_if_taken
from dro_edl_gym.evaluation.pool import MAX_WORKERS, run_jobs
from dro_edl_gym.evaluation.report import report
from dro_edl_gym.evaluation.run import Run
from dro_edl_gym.evaluation.settings import Settings, rehearse
from dro_edl_gym.evaluation.worker import Job, Result
from dro_edl_perception import InputError


def prepare(settings: Settings, workers: int, out: Path | None) -> tuple[Run, RunFolder]:
    """Check everything that can be checked, and only then make the folder."""
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers: {workers} is out of range. Give 1 to {MAX_WORKERS}.")
    if out:
        refuse_if_taken(out)
    run = Run(settings, rehearse(settings), workers)
    return run, RunFolder.create(out, run)


def carry_out(run: Run, folder: RunFolder, on_result: Callable[[Result], None]) -> None:
    """Fill `run` and its folder. After Ctrl-C both hold what has finished, report included."""
    jobs = (Job(pair, seed) for pair in run.settings.pairs for seed in run.settings.seeds)
    with suppress(KeyboardInterrupt), closing(run_jobs(jobs, run.workers)) as results:
        for result in results:
            run.add(result)
            folder.append(result)
            on_result(result)
    folder.finish(run, report(run))
