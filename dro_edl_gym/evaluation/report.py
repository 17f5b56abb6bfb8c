"""report.html: one file that needs no network and runs no script."""

import math
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from dro_edl_gym.drawing import colours
from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.plots import Plot, plot, view_box
from dro_edl_gym.evaluation.run import Run
from dro_edl_gym.evaluation.table import HEADINGS, KEY, Row, table
from dro_edl_gym.evaluation.text import printable


@dataclass(frozen=True)
class _Section:
    env: str
    rows: list[Row]
    figures: dict[str, list[tuple[Episode, Plot]]]
    """By controller."""
    box: tuple[float, float, float, float] | None


def report(run: Run) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = printable
    environment.tests["finite"] = math.isfinite
    template = files("dro_edl_gym.evaluation").joinpath("report.html.jinja").read_text("utf-8")
    sections = [_section(run, env, rows) for env, rows in table(run).items()]
    return environment.from_string(template).render(
        run=run, sections=sections, headings=HEADINGS, key=KEY, colours=colours
    )


def _section(run: Run, env: str, rows: list[Row]) -> _Section:
    episodes = run.episodes
    traces = {row.controller: run.galleries[env, row.controller].traces for row in rows}
    figures = {
        controller: [
            (episode, plot(by_seed[episode.seed]))
            for episode in episodes[env, controller]
            if episode.seed in by_seed
        ]
        for controller, by_seed in traces.items()
        if by_seed
    }
    shown = [trace for by_seed in traces.values() for trace in by_seed.values()]
    return _Section(env, rows, figures, view_box(shown) if shown else None)
