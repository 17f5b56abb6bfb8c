"""`dro-edl dataset`: record labelled sensor data."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.server_options import Host, Port, Timeout, Town, chosen_town


def dataset(
    out: Annotated[Path, typer.Option(help="A new or empty folder.")],
    frames: Annotated[int, typer.Option(min=1, max=1_000_000, help="One for each scene.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides the scenes.")] = 0,
    backend: Annotated[str, typer.Option(help="The simulator: embedded or carla.")] = "embedded",
    classes: Annotated[
        str | None, typer.Option(help="The kinds of object, with commas.", show_default="all")
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(help="A scenario file to draw from, in place of varied scenes.")
    ] = None,
    host: Host = None,
    port: Port = None,
    timeout: Timeout = None,
    town: Town = None,
) -> None:
    """Record camera images, LiDAR scans and labels into a KITTI-format folder."""
    from threadpoolctl import threadpool_limits

    from dro_edl_controllers import Task
    from dro_edl_gym.backends import make_backend
    from dro_edl_gym.backends.carla import CarlaBackend
    from dro_edl_gym.dataset import record, varied_scene
    from dro_edl_gym.dataset.progress import track
    from dro_edl_gym.dataset.provenance import command_line, note_command
    from dro_edl_gym.dataset.scenes import town_scene
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_gym.scenario import load_scenario
    from dro_edl_gym.scene import KINDS
    from dro_edl_perception.errors import InputError, known_name

    for flag, given, what in (("--classes", classes, "kinds"), ("--town", town, "town")):
        if scenario and given is not None:
            raise InputError(f"{flag}: {scenario} names its own {what}. Leave one of the two out.")
    names = KINDS if classes is None else classes.split(",")
    kinds = sorted({known_name(name, KINDS, "kind for --classes") for name in names})
    place, loaded = chosen_town(town, backend), scenario and load_scenario(scenario)
    source: list[str | Path] = (
        ["--scenario", scenario] if scenario else ["--classes", ",".join(kinds)]
    )
    simulator = make_backend(backend, Task(), host=host, port=port, timeout=timeout)
    with closing(simulator), threadpool_limits(1):
        if loaded:
            draw = partial(loaded.draw, route=simulator.route(loaded.site()))
        elif isinstance(simulator, CarlaBackend):
            draw = partial(town_scene, streets=simulator.streets(place), kinds=kinds)
            source += ["--town", place]
        else:
            draw = partial(varied_scene, kinds=kinds)
        recording = record(simulator, draw, out, frames=frames, seed=seed)
        objects = sum(map(len, track(recording, "Recording", frames)))

    options = ("--backend", backend, *source, "--frames", frames, "--seed", seed, "--out", out)
    note_command(out, command_line("dataset", *options))
    print(printable(f"Recorded {objects:,} objects in {frames:,} frames: {out}"))
