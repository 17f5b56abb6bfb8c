"""`dro-edl check`."""

from contextlib import closing
from functools import partial
from typing import Annotated

import typer

from dro_edl_gym.checks.controller import DEFAULT_ENV, CheckResult, run_checks
from dro_edl_gym.checks.harness import Harness
from dro_edl_gym.cli.errors import FAILED, complain
from dro_edl_gym.evaluation.pair import read_pairs
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.plugins import check_observations, needs_sensors
from dro_edl_perception import InputError, MissingExtraError


def check(
    context: typer.Context,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="CONTROLLER...", help="NAME,key=value,... as for bench."),
    ] = None,
    controllers: Annotated[
        list[str] | None, typer.Option("--controller", "-c", help="The same, as a flag.")
    ] = None,
    env: Annotated[str, typer.Option("--env", "-e", help="ID,key=value,...")] = DEFAULT_ENV,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The episode's.")] = 0,
) -> None:
    """Test that a controller can be compared, and name the remedy if not."""
    texts = [*(names or ()), *(controllers or ())]
    if not texts:
        context.fail("Name a controller, such as mine.py:Mine")
    failed = False
    for text in texts:
        try:
            result = _check_one(env, text, seed)
        except (InputError, MissingExtraError) as error:
            if len(texts) == 1:
                raise  # so that --debug can show where
            complain(str(error))
            failed = True
            continue
        for warning in result.warnings:
            print(printable(f"{text}: warning: {warning}"))
        episode = f"Outcome of seed {seed}: {result.outcome}, after {len(result.actions)} steps."
        print(printable(f"{text}: passed. {episode}"))
    if failed:
        raise typer.Exit(FAILED)


def _check_one(env: str, controller: str, seed: int) -> CheckResult:
    (pair,) = read_pairs([env], [controller], {})
    spec, factory = pair.controller, pair.factory()
    with closing(pair.make_env()) as test_env:
        make = partial(pair.make_controller, test_env)
        harness = Harness(spec.name, make(), make)
        check_observations(spec.name, factory, test_env)
        return run_checks(harness, test_env, seed=seed, asks_for_sensors=needs_sensors(factory))
