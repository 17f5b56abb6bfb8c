"""`dro-edl bench` as a function."""

from collections.abc import Callable, Sequence
from operator import index
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dro_edl_controllers import MPCS
from dro_edl_gym.plugins.script_objects import name_factory
from dro_edl_gym.plugins.spec import Spec
from dro_edl_perception import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from dro_edl_gym.evaluation.runner.run import FinishedRun, RunHooks

EPISODES = 20
EPISODE_TIMEOUT = 600.0  # [s]
_PAPER_ENVS = ("DroEdl-Confident-v0", "DroEdl-Uncertain-v0")

Names = str | Sequence[str]
Controllers = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]


def bench(
    envs: Names | None = None,
    controllers: Controllers | None = None,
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
    """Run every controller in every environment on the same seeds, as `dro-edl bench` does.

    Calling it again with the same settings resumes an unfinished run. However a run ends, its
    folder gets a report of the finished episodes. It needs no main guard, and works in a notebook.

    Args:
        envs: One or more ids with their keywords, as on the command line, such as
            `"DroEdl-Street-v0,perception=oracle"`. An id that you have registered will do too.
            None is Confident and Uncertain.
        controllers: One or more names with their options, such as `"cvar,epsilon=0.95"`, or
            classes or functions, which may be defined in the script or notebook. None is the
            paper's five MPCs and `ppo`.
        episodes: How many for each environment and controller, at most 1,000,000.
        seed: The first episode's seed. The others count up from it.
        sweep: Such as `"eta=0.5,0.9"`. Each controller that has this option, and does not set it,
            runs once for each value. A keyword such as `"fog=200,50"` varies the environments.
        out: The run folder. By default one under `runs/`.
        workers: The number of processes; by default one for each core, at most 8. Results do not
            depend on it.
        servers: CARLA servers as `"HOST:PORT"`, each of which gets one worker.
        cluster: The address of a Dask scheduler, whose workers then run the episodes.
        episode_timeout: The wall-clock seconds after which an episode becomes an `error` row.
        retry_errors: Whether resuming runs the `error` rows again.

    Returns:
        The episodes, as from `load_runs`.

    Raises:
        InputError: A name, value or path is not valid, or the last server or the scheduler was
            lost.
        KeyboardInterrupt: On Ctrl-C, once the report is written.
    """
    run = run_bench(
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
    if isinstance(run.cause, KeyboardInterrupt):
        raise run.cause
    if run.cause:
        raise InputError(run.stop_message()) from run.cause
    return run.results.episodes


def run_bench(
    envs: Names | None,
    controllers: Controllers | None,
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
    hooks: "RunHooks | None" = None,
) -> "FinishedRun":
    """What the function and the command share."""
    # Every worker imports this package, and has no use for pandas or matplotlib.
    from dro_edl_gym.evaluation.config import RunConfig, expand_sweep, parse_servers
    from dro_edl_gym.evaluation.runner.resources import Resources
    from dro_edl_gym.evaluation.runner.run import execute_run

    env_specs = _texts("envs", _PAPER_ENVS if envs is None else envs)
    controller_specs, factories = _controllers(
        [*MPCS, "ppo"] if controllers is None else controllers
    )
    resources = Resources(
        workers=workers,
        servers=parse_servers(_texts("servers", servers), env_specs),
        cluster=cluster,
        episode_timeout=episode_timeout,
    )
    if sweep is not None:
        (text,) = _texts("sweep", [sweep])
        env_specs, controller_specs = expand_sweep(env_specs, controller_specs, text, factories)
    settings = RunConfig(
        envs=env_specs, controllers=controller_specs, seed=index(seed), episodes=index(episodes)
    )
    return execute_run(settings, resources, out, retry_errors, factories, hooks)


def _controllers(given: object) -> tuple[tuple[str, ...], dict[str, object]]:
    """Each as text, and the objects that some of those name."""
    texts, factories = [], dict[str, object]()
    for each in _listed(given):
        if not isinstance(each, str):
            each, factory = name_factory(each)
            if factories.setdefault(name := Spec.parse(each).name, factory) is not factory:
                raise InputError(
                    f"controllers: two different ones are called {name.partition(':')[2]}. "
                    "Define each under a name of its own."
                )
        texts.append(str(each))
    return tuple(texts), factories


def _texts(what: str, given: object) -> tuple[str, ...]:
    for text in (texts := _listed(given)):
        if not isinstance(text, str):
            raise InputError(f"{what}: {text!r:.60} is not text. Write it as on the command line.")
    return tuple(map(str, texts))


def _listed(given: object) -> tuple[object, ...]:
    return tuple(given) if isinstance(given, Sequence) and not isinstance(given, str) else (given,)
