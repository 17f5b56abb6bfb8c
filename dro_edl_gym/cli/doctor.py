"""`dro-edl doctor`: check that a simulator does what the environment relies on."""

from typing import Annotated

import typer

from dro_edl_gym.cli.errors import FAILED
from dro_edl_gym.cli.options import Host, Port, Timeout, Town, chosen_town


def doctor(
    backend: Annotated[str, typer.Option(help="The simulator: embedded or carla.")] = "embedded",
    host: Host = None,
    port: Port = None,
    timeout: Timeout = None,
    town: Town = None,
    detector: Annotated[
        str | None,
        typer.Option(help="As the environment's keyword.", show_default="the backend's own"),
    ] = None,
) -> None:
    """Check a simulator's steering, pedals, sensors, perception and clean-up, with remedies."""
    from contextlib import closing

    from dro_edl_controllers import Task
    from dro_edl_gym.backends import make_backend
    from dro_edl_gym.backends.doctor import examine
    from dro_edl_gym.env.perception_models import detector_option
    from dro_edl_gym.evaluation.text import printable

    task, failed = Task(), False
    place = chosen_town(town, backend)
    with closing(make_backend(backend, task, host=host, port=port, timeout=timeout)) as simulator:
        for name, passed, text in examine(simulator, task, place, detector, load=detector_option):
            print(printable(f"{'pass' if passed else 'FAIL'}  {name}: {text}"), flush=True)
            failed |= not passed
    if failed:
        raise typer.Exit(FAILED)
