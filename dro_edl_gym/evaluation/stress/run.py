"""Runs a suite through `bench`, in its quick or its full size."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dro_edl_gym.evaluation.benchmark import run_bench
from dro_edl_gym.evaluation.config import expand_sweep
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.runner.run import FinishedRun, RunHooks
from dro_edl_gym.evaluation.storage.files import MANIFEST
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.stress.report import write_suite_page
from dro_edl_gym.evaluation.stress.shipped import read_shipped
from dro_edl_gym.evaluation.stress.stamps import stamped
from dro_edl_gym.evaluation.stress.suite import quick_size, suite_cases
from dro_edl_perception import InputError


def run_stress(
    envs: Sequence[str],
    controllers: Sequence[str],
    *,
    full: bool,
    episodes: int | None,
    seed: int,
    sweep: str | None,
    out: Path | None,
    **options: Any,
) -> FinishedRun:
    """As `run_bench`, which gets `options`. More episodes go on from a run that has fewer."""
    if full and episodes is not None:
        raise InputError("--episodes: --full sets their number too. Leave one of them out.")
    if sweep is not None:
        envs, controllers = expand_sweep(envs, controllers, sweep, {})
    suites = [suite_cases(env) for env in envs]
    if episodes is None:
        sizes = {len(cases) if full else quick_size(cases, seed) for cases in suites}
        if len(sizes) > 1:
            raise InputError(
                f"--env: the suites take {' and '.join(map(str, sorted(sizes)))} episodes. Run "
                "each by itself, or give --episodes."
            )
        (episodes,) = sizes
    if out and (out / MANIFEST).is_file() and not Manifest.read(out / MANIFEST).extensible:
        raise InputError(
            f"{out}: this folder holds a run of dro-edl bench. Give --out another folder."
        )
    read_shipped()  # Damage should show before the episodes, not after them.
    return run_bench(
        envs,
        controllers,
        episodes=episodes,
        seed=seed,
        sweep=None,
        out=out,
        hooks=RunHooks(_prepare, write_suite_page),
        **options,
    )


def _prepare(pairs: list[Pair], manifest: Manifest) -> tuple[list[Pair], Manifest]:
    with_camera = [replace(pair, camera=True) for pair in pairs]
    return with_camera, stamped(manifest).model_copy(update={"extensible": True})
