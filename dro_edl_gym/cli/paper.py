"""`dro-edl paper`."""

from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.evaluation.config import MAX_EPISODES, MAX_SEED
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.paper.experiments import EXPERIMENTS
from dro_edl_perception.validation.errors import known_name

_FIGURE = "figure"
_PARTS = (_FIGURE, *EXPERIMENTS)


def paper(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Of {', '.join(_PARTS)}.", show_default="all")
    ] = None,
    episodes: Annotated[
        int, typer.Option(min=1, max=MAX_EPISODES, help="For each row of the two tables.")
    ] = 100,
    sweep_episodes: Annotated[
        int, typer.Option(min=1, max=MAX_EPISODES, help="For each cell of heights and kinds.")
    ] = 30,
    seed: Annotated[int, typer.Option(min=0, max=MAX_SEED, help="The first episode's.")] = 10_000,
    out: Annotated[
        Path, typer.Option(help="Gets a run folder for each part. The same command resumes.")
    ] = Path("runs/paper"),
    workers: Annotated[int | None, typer.Option(help="As for bench.")] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="As for bench.")] = None,
) -> None:
    """Run the experiments of the DRO-EDL-MPC paper, and set the results beside its own."""
    from dro_edl_gym.evaluation import bench
    from dro_edl_gym.paper.figure import draw_figure
    from dro_edl_gym.paper.tables import section

    chosen = dict.fromkeys(known_name(part, _PARTS, "part") for part in parts or _PARTS)
    for part in chosen:
        if part == _FIGURE:
            out.mkdir(parents=True, exist_ok=True)
            draw_figure(file := out / f"figure-{seed}.png", seed)
        else:
            experiment = EXPERIMENTS[part]
            envs = experiment.environments(out / "scenarios")
            rows = bench(
                list(envs.values()),
                list(experiment.controllers.values()),
                episodes=sweep_episodes if experiment.variants else episodes,
                seed=seed,
                out=out / part,
                workers=workers,
                cluster=cluster,
            )
            text = section(experiment, envs, rows)
            (file := out / part / "paper.md").write_text(text, "utf-8")
            print(text)
        print(f"Written: {printable(str(file))}", flush=True)
