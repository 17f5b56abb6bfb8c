"""`dro-edl train policy`: train PPO or SAC on the features."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.terminal import progress_bar
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.rl.folder import TrainingFolder
from dro_edl_perception.errors import known_name, require_extra

_ENVS = ("DroEdl-Confident-v0", "DroEdl-Uncertain-v0")


def policy(
    out: Annotated[Path, typer.Option(help="The folder for the policy, its log and checkpoint.")],
    algorithm: Annotated[str, typer.Option(help="ppo or sac.")] = "ppo",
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
        bool, typer.Option(help="Whether the features tell how sure perception is.")
    ] = True,
    shield: Annotated[bool, typer.Option("--shield", help="Train behind the shield.")] = False,
    shield_options: Annotated[
        str, typer.Option(help="key=value,... for the shield, which this switches on.")
    ] = "",
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
) -> None:
    """Train PPO or SAC on the features. After an interruption, the same command goes on."""
    require_extra("rl", "stable_baselines3", "onnx")
    folder = TrainingFolder(out)
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.rl.algorithms import ALGORITHMS
    from dro_edl_gym.rl.recipe import Recipe
    from dro_edl_gym.rl.trainer import PolicyTrainer

    recipe = Recipe(
        algorithm=known_name(algorithm, ALGORITHMS, "algorithm"),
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
    with threadpool_limits(1), closing(PolicyTrainer(recipe)) as trainer:
        if folder.open(trainer):
            print(printable(f"Going on after {trainer.steps:,} steps, from {folder.checkpoint}"))
        while trainer.steps < trainer.total_steps:
            with progress_bar() as bar:
                task = bar.add_task("Steps", total=trainer.total_steps, completed=trainer.steps)
                result = trainer.run_round(partial(bar.advance, task))
            folder.save_round(trainer)
            print(result, flush=True)
        folder.finish(trainer)
    print(printable(f"Trained for {trainer.steps:,} steps: {folder.zip} and {folder.onnx}"))
