"""report.html: one file that needs no network and runs no script."""

import base64
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files

import jinja2

from dro_edl_gym.drawing import colours
from dro_edl_gym.evaluation.reporting.comparison import Comparison
from dro_edl_gym.evaluation.reporting.episodes import select
from dro_edl_gym.evaluation.reporting.figures import Picture
from dro_edl_gym.evaluation.reporting.tables import Table
from dro_edl_gym.evaluation.storage.results import Results
from dro_edl_gym.evaluation.text import printable


def page(
    results: Results,
    comparison: Comparison,
    tables: Sequence[Table],
    pictures: Mapping[str, Sequence[Picture]],
    mark: str,
) -> str:
    folder = files("dro_edl_gym.evaluation.reporting")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = lambda text: printable(str(text))
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.tests["finite"] = math.isfinite
    seeds = {
        entry.episodes["seed"].to_numpy().tobytes()
        for entries in comparison.values()
        for entry in entries
    }
    return environment.get_template("page.html.jinja").render(
        results=results,
        same_seeds=len(seeds) == 1,
        missing=sum(
            max(results.planned_for(key) - _count(comparison, *key), 0) for key in results.seeds
        ),
        tables=tables,
        pictures=pictures,
        selections={env: select(entries, results) for env, entries in comparison.items()},
        colours=colours,
        mark=mark,
    )


def _count(comparison: Comparison, env: str, controller: str) -> int:
    return sum(len(e.episodes) for e in comparison.get(env, []) if e.controller == controller)
