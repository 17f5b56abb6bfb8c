"""Runs jobs on Dask distributed. Importing this needs the extra `cluster`."""

import queue
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker

from dro_edl_gym.evaluation.running.outpost import Outpost, run_job
from dro_edl_gym.evaluation.running.worker import Job, Result, Setup, StoppedError
from dro_edl_perception import InputError

_CONNECT_SECONDS = 10
_CENSUS_SECONDS = 1.0
_JOBS_PER_THREAD = 2  # One to run and one to hide the round trip. More would only take memory.


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--cluster: no Dask scheduler answers at {address} ({error}). "
            "Give the address that it printed on starting, as in tcp://HOST:8786."
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()


def run_on_cluster(
    client: Any, setup: Setup, jobs: Iterator[Job], name: str, notify: Callable[[str], None]
) -> Generator[Result, None, None]:
    """One result for each job, in the order of finishing. Workers may come and go.

    `name` stands for the run, so that resuming it clears away what a killed command left behind.
    """
    address = client.scheduler.address
    try:
        # The scheduler hands a plug-in to each worker once, also to those that join later.
        client.register_plugin(Outpost(setup), name=name)
        yield from _results(client, jobs, name, notify)
    except ImportError as error:
        raise StoppedError(
            f"{address}: {error}. Install the same dro-edl-gym for the scheduler and every worker"
        ) from error
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise StoppedError(f"{address}: {type(error).__name__}: {cause}") from error
    finally:
        if client.status == "running":
            with suppress(Exception):
                client.unregister_worker_plugin(name)


def _results(
    client: Any, jobs: Iterator[Job], name: str, notify: Callable[[str], None]
) -> Iterator[Result]:
    pending: dict[Any, Job] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted = None, -_CENSUS_SECONDS
    try:
        while True:
            if client.status != "running":
                raise ConnectionError("the scheduler is gone")
            if time.monotonic() - counted >= _CENSUS_SECONDS:
                before, threads = threads, sum(client.nthreads().values())
                counted = time.monotonic()
                if not threads and before != 0:
                    notify(f"{client.scheduler.address} has no worker. Waiting for one to join.")
            room = _JOBS_PER_THREAD * (threads or 1) - len(pending)
            for job in islice(jobs, max(room, 0)):
                future = client.submit(run_job, name, job.pair, job.seed, pure=False)
                future.add_done_callback(finished.put)
                pending[future] = job
            if not pending:
                return
            try:
                future = finished.get(timeout=_CENSUS_SECONDS)
            except queue.Empty:
                continue
            # A result can be lost with its worker. Dask then runs the job again, and this waits.
            yield _result(future, pending.pop(future))
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _result(future: Any, job: Job) -> Result:
    try:
        result: Result = future.result()
    except KilledWorker:
        return Result.failed(job, "Every Dask worker that took this episode died. See their logs")
    finally:
        future.release()
    return result
