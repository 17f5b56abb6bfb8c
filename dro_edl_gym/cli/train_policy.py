"""`dro-edl train policy`: train PPO or SAC on the features."""

import csv
import os
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from dro_edl_gym.rl.trainer import PolicyTrainer

_ENVS = ("DroEdl-Confident-v0", "DroEdl-Uncertain-v0")
_CHECKPOINT, _LOG, _ZIP, _ONNX = "checkpoint.zip", "progress.csv", "policy.zip", "policy.onnx"


def policy(
    out: Annotated[Path, typer.Option(help="The folder for the policy, its log and checkpoint.")],
    algorithm: Annotated[str, typer.Option(help="ppo or sac.")] = "ppo",
    envs: Annotated[
        list[str] | None,
        typer.Option("--env", "-e", help="ID,key=value,... [default: Confident and Uncertain]"),
    ] = None,
    steps: Annotated[
        int, typer.Option(min=1, max=10**12, help="In all; rounded up to a multiple of 4,096.")
    ] = 600_000,
    every: Annotated[
        int, typer.Option(min=1, max=10**12, help="Steps from one checkpoint to the next.")
    ] = 25_000,
    repeats: Annotated[
        int, typer.Option(min=1, max=1_000_000, help="How often each scene is driven.")
    ] = 5,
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
    from dro_edl_perception.errors import known_name, require_extra

    require_extra("rl", "stable_baselines3", "onnx")
    _refuse_to_overwrite(out)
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
        out.mkdir(parents=True, exist_ok=True)
        _train(trainer, out)
        _finish(trainer, out)


def _refuse_to_overwrite(out: Path) -> None:
    from dro_edl_perception import InputError

    if out.suffix.lower() in (".zip", ".onnx") or (os.path.lexists(out) and not out.is_dir()):
        raise InputError(f"{out}: --out is a folder, which gets {_ZIP} and {_ONNX}. Name one.")
    if not (out / _CHECKPOINT).exists():
        for name in (_ZIP, _ONNX, _LOG):
            if os.path.lexists(out / name):
                raise InputError(f"{out / name}: this exists already. Give another --out.")


def _train(trainer: "PolicyTrainer", out: Path) -> None:
    from dro_edl_gym.cli.terminal import progress_bar
    from dro_edl_gym.evaluation.text import printable

    if (out / _CHECKPOINT).exists():
        trainer.resume(out / _CHECKPOINT)
        print(printable(f"Going on after {trainer.steps:,} steps, from {out / _CHECKPOINT}"))
    while trainer.steps < trainer.total_steps:
        with progress_bar() as bar:
            task = bar.add_task("Steps", total=trainer.total_steps, completed=trainer.steps)
            result = trainer.run_round(partial(bar.advance, task))
        trainer.save(out / _CHECKPOINT, to_go_on=True)
        _write_log(trainer, out)
        print(result, flush=True)


def _write_log(trainer: "PolicyTrainer", out: Path) -> None:
    with (out / _LOG).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([trainer.rounds[0]._fields, *trainer.rounds])


def _finish(trainer: "PolicyTrainer", out: Path) -> None:
    from dro_edl_controllers.learned.features import Features
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_gym.rl.export import export

    recipe = trainer.recipe
    provenance = {"command": recipe.command(), "seed": str(recipe.seed)}
    _write_log(trainer, out)
    trainer.save(out / _ZIP, to_go_on=False)
    (out / _ONNX).write_bytes(export(trainer.model, Features(recipe.uncertainty), provenance))
    (out / _CHECKPOINT).unlink()
    print(printable(f"Trained for {trainer.steps:,} steps: {out / _ZIP} and {out / _ONNX}"))
