"""`dro-edl bench` as a function."""

from collections.abc import Sequence
from operator import index
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import dro_edl_controllers
from dro_edl_perception import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from dro_edl_gym.evaluation.runner.run import FinishedRun

EPISODES = 20
EPISODE_TIMEOUT = 600.0  # [s]
_PAPER_ENVS = ("DroEdl-Confident-v0", "DroEdl-Uncertain-v0")

Names = str | Sequence[str]


def bench(
    envs: Names | None = None,
    controllers: Names | None = None,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    sweep: str | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    servers: Names = (),
    cluster: str | None = None,
    episode_timeout: float = EPISODE_TIMEOUT,
    retry_errors: bool = False,
) -> "DataFrame":
    """Do what `dro-edl bench` does with these options, and return the episodes as `load_runs` does.

    Names are written as on the command line: `"cvar,epsilon=0.95"`, `sweep="eta=0.5,0.9"`.
    Calling it again with the same settings resumes a run. Ctrl-C, or the loss of the last server
    or of the scheduler, is raised once the folder has its report.
    """
    ending = run_bench(
        envs,
        controllers,
        episodes=episodes,
        seed=seed,
        sweep=sweep,
        out=None if out is None else Path(out),
        workers=workers,
        servers=servers,
        cluster=cluster,
        episode_timeout=episode_timeout,
        retry_errors=retry_errors,
    )
    if isinstance(ending.cause, KeyboardInterrupt):
        raise ending.cause
    if ending.cause:
        raise InputError(ending.account()) from ending.cause
    return ending.results.episodes


def run_bench(
    envs: Names | None,
    controllers: Names | None,
    *,
    episodes: int,
    seed: int,
    sweep: str | None,
    out: Path | None,
    workers: int | None,
    servers: Names,
    cluster: str | None,
    episode_timeout: float,
    retry_errors: bool,
) -> "FinishedRun":
    """What the function and the command share."""
    # Every worker imports this package, and has no use for pandas or matplotlib.
    from dro_edl_gym.evaluation.config import RunConfig, parse_servers, swept
    from dro_edl_gym.evaluation.runner.resources import Resources
    from dro_edl_gym.evaluation.runner.run import execute_run

    worlds = _texts("envs", _PAPER_ENVS if envs is None else envs)
    built_in = list(dro_edl_controllers.BUILT_IN)
    drivers = _texts("controllers", built_in if controllers is None else controllers)
    resources = Resources(
        workers=workers,
        servers=parse_servers(_texts("servers", servers), worlds),
        cluster=cluster,
        episode_timeout=episode_timeout,
    )
    if sweep is not None:
        drivers = swept(drivers, *_texts("sweep", [sweep]))
    settings = RunConfig(
        envs=worlds, controllers=drivers, seed=index(seed), episodes=index(episodes)
    )
    return execute_run(settings, resources, out, retry_errors)


def _texts(what: str, given: object) -> tuple[str, ...]:
    texts = tuple(given) if isinstance(given, Sequence) and not isinstance(given, str) else (given,)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(
                f"{what}: {text!r:.60} is not text. Write it as on the command line, "
                'for a controller as "file.py:Class,key=value".'
            )
    return tuple(map(str, texts))
