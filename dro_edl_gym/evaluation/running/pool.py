"""Runs jobs on local processes, each of which holds one job at a time."""

import os
import queue
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

from dro_edl_gym.evaluation.running.process import Process
from dro_edl_gym.evaluation.running.servers import Server
from dro_edl_gym.evaluation.running.worker import Job, Result, Setup, StoppedError

MAX_WORKERS = 256


def available_cores() -> int:
    """Those that this process may use, which under a job scheduler are not all the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


def run_locally(setup: Setup, jobs: Iterator[Job], workers: int) -> Generator[Result, None, None]:
    """One result for each job, in the order of finishing. Closing this ends the workers."""
    with _Pool([Process(setup) for _ in range(workers)]) as pool:
        for worker, job in zip(range(workers), jobs, strict=False):
            pool.assign(worker, job)
        for worker, result in pool.results():
            yield result
            if following := next(jobs, None):
                pool.assign(worker, following)


def run_on_servers(
    setup: Setup,
    jobs: Iterator[Job],
    servers: Sequence[Server],
    rehearsed_seed: int,
    notify: Callable[[str], None],
) -> Generator[Result, None, None]:
    """As `run_locally`, with a worker on each server.

    A server has to reset a scene that is known to work, before its first job and after every
    error. One that cannot is given up, so its death costs no more than the episode that it held.
    """
    if (upcoming := next(jobs, None)) is None:
        return
    with _Pool([Process(replace(setup, keywords=each.keywords)) for each in servers]) as pool:
        for worker in range(len(servers)):
            pool.assign(worker, Job(upcoming.pair, rehearsed_seed, probe=True))
        for worker, result in pool.results():
            failed = result.episode.outcome == "error"
            if not result.job.probe:
                yield result
            if failed and result.job.probe:
                notify(f"{servers[worker].name} gets no more episodes: {result.episode.message}")
            elif failed and upcoming:
                pool.assign(worker, Job(upcoming.pair, rehearsed_seed, probe=True))
            elif upcoming:
                pool.assign(worker, upcoming)
                upcoming = next(jobs, None)
    if upcoming:
        raise StoppedError("No server is left")


class _Pool:
    """A thread waits on each process, so that the caller can take results as they come."""

    def __init__(self, processes: list[Process]) -> None:
        self._processes = processes
        self._answers: queue.SimpleQueue[tuple[int, Result | Exception]] = queue.SimpleQueue()
        self._busy = 0

    def __enter__(self) -> "_Pool":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.dismiss()
        for process in self._processes:
            process.reap()

    def assign(self, worker: int, job: Job) -> None:
        self._busy += 1
        threading.Thread(target=self._wait_for, args=(worker, job), daemon=True).start()

    def results(self) -> Iterator[tuple[int, Result]]:
        """Until no worker is busy."""
        while self._busy:
            try:
                # On Windows, Ctrl-C does not end a wait that has no timeout.
                worker, answer = self._answers.get(timeout=1.0)
            except queue.Empty:
                continue
            self._busy -= 1
            if isinstance(answer, Exception):
                raise StoppedError(f"A worker could not be started: {answer}") from answer
            yield worker, answer

    def _wait_for(self, worker: int, job: Job) -> None:
        try:
            self._answers.put((worker, self._processes[worker].run(job)))
        except Exception as error:
            self._answers.put((worker, error))
