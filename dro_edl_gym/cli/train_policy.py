"""`dro-edl train policy`."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.terminal import progress_bar
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.rl.run_folder import TrainingFolder
from dro_edl_perception.validation.errors import InputError, known_name, require_extra

_COST_LIMIT = 0.05
_ENVS = ("DroEdl-Confident-v0", "DroEdl-Uncertain-v0")


def policy(
    out: Annotated[Path, typer.Option(help="The folder for the policy, its log and checkpoint.")],
    algorithm: Annotated[str, typer.Option(help="ppo, ppo-lagrangian or sac.")] = "ppo",
    envs: Annotated[
        list[str] | None,
        typer.Option("--env", "-e", help="ID,key=value,... Else Confident and Uncertain."),
    ] = None,
    steps: Annotated[
        int, typer.Option(min=1, help="In all; rounded up to a multiple of 4,096.")
    ] = 600_000,
    every: Annotated[
        int, typer.Option(min=1, help="Steps from one checkpoint to the next.")
    ] = 25_000,
    repeats: Annotated[int, typer.Option(min=1, help="How often each scene is driven.")] = 5,
    uncertainty: Annotated[
        bool, typer.Option(help="Whether the features include perception's uncertainty.")
    ] = True,
    shield: Annotated[bool, typer.Option("--shield", help="Train behind the shield.")] = False,
    shield_options: Annotated[
        str, typer.Option(help="key=value,... for the shield, which this switches on.")
    ] = "",
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
    cost_limit: Annotated[
        float | None,
        typer.Option(
            help="For ppo-lagrangian: an episode's mean cost.", show_default=str(_COST_LIMIT)
        ),
    ] = None,
) -> None:
    """Train a policy on the features. After an interruption, the same command resumes."""
    require_extra("rl", "stable_baselines3", "onnx")
    folder = TrainingFolder(out)
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.rl.config import ALGORITHMS, LAGRANGIAN, TrainingConfig
    from dro_edl_gym.rl.trainer import PolicyTrainer

    algorithm = known_name(algorithm, ALGORITHMS, "algorithm")
    if cost_limit is not None and algorithm != LAGRANGIAN:
        raise InputError(f"--cost-limit: {algorithm} has none. Give --algorithm {LAGRANGIAN}.")
    if algorithm == LAGRANGIAN and cost_limit is None:
        cost_limit = _COST_LIMIT
    if not 0 <= (cost_limit or 0) <= 1000:
        raise InputError(
            f"--cost-limit: {cost_limit} is out of range. Give a number from 0 to 1000."
        )
    config = TrainingConfig(
        algorithm=algorithm,
        cost_limit=cost_limit,
        envs=tuple(envs or _ENVS),
        steps=steps,
        every=every,
        seed=seed,
        repeats=repeats,
        uncertainty=uncertainty,
        shield=shield_options if shield or shield_options else None,
    )
    # More threads gain nothing on a network this small, and would make it depend on their number.
    torch.set_num_threads(1)
    with threadpool_limits(1), closing(PolicyTrainer(config)) as trainer:
        if folder.open(trainer):
            print(printable(f"Resuming after {trainer.steps:,} steps, from {folder.checkpoint}"))
        while trainer.steps < trainer.total_steps:
            with progress_bar() as bar:
                task = bar.add_task("Steps", total=trainer.total_steps, completed=trainer.steps)
                result = trainer.run_round(partial(bar.advance, task))
            folder.save_round(trainer)
            print(result, flush=True)
        folder.finish(trainer)
    print(printable(f"Trained for {trainer.steps:,} steps: {folder.zip} and {folder.onnx}"))
