"""Where and how a run is carried out. None of it changes a result, so resuming may change it."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from dro_edl_gym.evaluation.config import ServerAddress
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.runner.pool import (
    MAX_WORKERS,
    available_cores,
    run_locally,
    run_on_servers,
)
from dro_edl_gym.evaluation.runner.worker import Job, Result, Setup
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import require_extra

DEFAULT_WORKERS = 8  # More are seldom worth their memory and start-up unless asked for.
_LONGEST_TIMEOUT = 1_000_000  # [s]

Runner = Callable[[Sequence[Pair], Iterator[Job], str], Generator[Result, None, None]]
"""From the pairs, the jobs and a name for the run, to the results."""


@dataclass(frozen=True, kw_only=True)
class Resources:
    """The options of `bench` that say where episodes run, and for how long at most."""

    workers: int | None
    servers: Sequence[ServerAddress]
    cluster: str | None
    episode_timeout: float

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"--workers: {self.workers} is out of range. Give 1 to {MAX_WORKERS}.")
        if not 0.01 <= self.episode_timeout <= _LONGEST_TIMEOUT:
            raise InputError(
                f"--episode-timeout: {self.episode_timeout:g} is out of range. "
                f"Give 0.01 to {_LONGEST_TIMEOUT:,} seconds."
            )
        if self.cluster is not None:
            if not self.cluster.strip():  # Dask would start a cluster of its own.
                raise InputError("--cluster: the address is empty. Write it as tcp://HOST:8786.")
            if self.servers:
                raise InputError(
                    "--cluster: Dask's workers cannot share CARLA servers. "
                    "Leave it out, and give --server HOST:PORT for each."
                )
            if self.workers is not None:
                raise InputError("--workers: a cluster has workers of its own. Leave one out.")
            require_extra("cluster", "distributed")
        if self.servers and self.workers not in (None, len(self.servers)):
            raise InputError(
                f"--workers: each CARLA server takes one worker, which makes {len(self.servers)}. "
                "Leave it out, and give --server HOST:PORT for each."
            )

    @property
    def local_workers(self) -> int | None:
        """None on a cluster."""
        if self.cluster:
            return None
        return len(self.servers) or self.workers or min(available_cores(), DEFAULT_WORKERS)

    @contextmanager
    def runner(self, first_seed: int, notify: Callable[[str], None]) -> Iterator[Runner]:
        """Connects at once, so that a wrong address shows before a folder is made."""

        def setup(pairs: Sequence[Pair]) -> Setup:
            return Setup(pairs, self.episode_timeout)

        if self.cluster:
            from dro_edl_gym.evaluation.runner.cluster import connected, run_on_cluster

            with connected(self.cluster) as client:
                yield lambda pairs, jobs, name: run_on_cluster(
                    client, setup(pairs), jobs, name, notify
                )
        elif self.servers:
            yield lambda pairs, jobs, _: run_on_servers(
                setup(pairs), jobs, self.servers, first_seed, notify
            )
        else:
            yield lambda pairs, jobs, _: run_locally(setup(pairs), jobs, self.local_workers or 1)
