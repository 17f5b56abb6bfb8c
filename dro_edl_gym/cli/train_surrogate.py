"""`dro-edl train surrogate`."""

from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.output import atomic_output, with_progress
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import require_extra

_ENV = "DroEdl-Stress-v0"


def surrogate(
    out: Annotated[Path, typer.Option(help="The .json file to write.")],
    envs: Annotated[
        list[str] | None,
        typer.Option(
            "--env",
            "-e",
            help="ID,key=value,... with the perception to imitate.",
            show_default=_ENV,
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, max=100_000, help="In each environment.")] = 442,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="The first episode's; the others count up.")
    ] = 1_000_000,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Processes. Else one for each core.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Drive with a perception stack, and fit an error model that can stand in for it."""
    if out.suffix.casefold() != ".json":
        raise InputError(f"{out}: a surrogate is known by the ending .json. Give such a name.")
    require_extra("train", "torch")
    import torch

    from dro_edl_gym.dataset.perception_runs import record_runs, tracked_env
    from dro_edl_gym.dataset.provenance import command_line, portable_spec
    from dro_edl_gym.evaluation.runner.pool import available_cores
    from dro_edl_gym.surrogate.fit import fit
    from dro_edl_gym.surrogate.model import write_surrogate
    from dro_edl_gym.surrogate.samples import samples_of

    envs = envs or [_ENV]
    named = [word for env in envs for word in ("-e", portable_spec(env))]
    command = command_line(
        "train", "surrogate", *named, "--episodes", episodes, "--seed", seed, "--out", out
    )
    torch.set_num_threads(1)
    with atomic_output(out, overwrite=overwrite) as unfinished:
        try:
            hashes = [tracked_env(env).get_wrapper_attr("model_hashes")() for env in envs]
            runs = record_runs(envs, episodes, seed, workers or available_cores())
            samples = samples_of(with_progress(runs, "Driving", episodes * len(envs)))
        finally:
            tracked_env.cache_clear()
        write_surrogate(unfinished, fit(samples, seed), {"command": command, "fitted_to": hashes})
    print(printable(f"Fitted to {len(samples.view):,} updates of perception: {out}"))
