"""`dro-edl dataset`: record labelled sensor data."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.options import Host, Port, Timeout, Town, chosen_town

_FRAMES = 1000
_CONTROLLER = "dro-edl-mpc,keepout=footprint"


def dataset(
    out: Annotated[Path, typer.Option(help="A new or empty folder.")],
    frames: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1_000_000,
            help="One for each scene, or with --env for each step.",
            show_default=f"{_FRAMES}, or the whole episode",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides the scenes.")] = 0,
    backend: Annotated[str, typer.Option(help="The simulator: embedded or carla.")] = "embedded",
    classes: Annotated[
        str | None,
        typer.Option(
            help="The kinds of object, with commas.",
            show_default="all but animal, bus, cargo, trailer and wheelchair",
        ),
    ] = None,
    conditions: Annotated[
        bool,
        typer.Option("--conditions", help="Draw weather and sensor faults for each frame."),
    ] = False,
    scenario: Annotated[
        Path | None, typer.Option(help="A scenario file to draw from, in place of varied scenes.")
    ] = None,
    env: Annotated[
        str | None,
        typer.Option(
            "--env", "-e", help="ID or ID,key=value,... Record one episode of it, as a sequence."
        ),
    ] = None,
    controller: Annotated[
        str | None,
        typer.Option(
            "--controller", "-c", help="What drives that episode.", show_default=_CONTROLLER
        ),
    ] = None,
    host: Host = None,
    port: Port = None,
    timeout: Timeout = None,
    town: Town = None,
) -> None:
    """Record camera images, LiDAR scans and labels into a KITTI-format folder."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    from dro_edl_controllers import Task
    from dro_edl_gym.backends import make_backend
    from dro_edl_gym.backends.carla import CarlaBackend
    from dro_edl_gym.backends.carla.blueprints import check_kind
    from dro_edl_gym.backends.protocol import for_detector
    from dro_edl_gym.cli.output import with_progress
    from dro_edl_gym.dataset import record, varied_scene
    from dro_edl_gym.dataset.conditions import under_drawn_conditions
    from dro_edl_gym.dataset.provenance import command_line, note_command
    from dro_edl_gym.dataset.scenes import scenario_scene, town_scene
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_gym.scenarios.loading import load_scenario
    from dro_edl_gym.world.kinds import COMMON_KINDS, KINDS
    from dro_edl_gym.world.scene import Scene
    from dro_edl_perception.validation.errors import InputError, known_name

    if conditions and (env or scenario):
        raise InputError(
            f"--conditions: {env or scenario} names its own conditions. Leave one of the two out."
        )
    if env is not None:
        others = {"scenario": scenario, "host": host, "port": port, "timeout": timeout}
        for key, value in {**others, "backend": None if backend == "embedded" else backend}.items():
            if value is not None:
                raise InputError(
                    f"--{key}: with --env it is a keyword. Write -e {env},{key}={value}"
                )
        if classes is not None or town is not None:
            flag = "--town" if classes is None else "--classes"
            raise InputError(f"{flag}: with --env, the scenario decides that. Leave it out.")
        _episode(env, controller or _CONTROLLER, out, seed, frames)
        return
    if controller is not None:
        raise InputError(
            "--controller: separate scenes are not driven. Add --env, or leave it out."
        )
    frames = frames or _FRAMES
    for flag, given, what in (("--classes", classes, "kinds"), ("--town", town, "town")):
        if scenario and given is not None:
            raise InputError(f"{flag}: {scenario} names its own {what}. Leave one of the two out.")
    names = COMMON_KINDS if classes is None else classes.split(",")
    kinds = sorted({known_name(name, KINDS, "kind for --classes") for name in names})
    place, loaded = chosen_town(town, backend), scenario and load_scenario(scenario)
    source: list[str | Path] = (
        ["--scenario", scenario] if scenario else ["--classes", ",".join(kinds)]
    )
    simulator = make_backend(backend, Task(), host=host, port=port, timeout=timeout)
    with closing(simulator), threadpool_limits(1):
        if loaded:
            draw = partial(scenario_scene, scenario=loaded, backend=simulator)
        elif isinstance(simulator, CarlaBackend):
            for kind in kinds:
                check_kind(kind, "--classes")
            draw = partial(town_scene, streets=simulator.streets(place), kinds=kinds)
            source += ["--town", place]
        else:
            draw = partial(varied_scene, kinds=kinds)

        def scene(rng: np.random.Generator) -> Scene:
            drawn = for_detector(draw(rng), simulator)
            return under_drawn_conditions(drawn, rng) if conditions else drawn

        recording = record(simulator, scene, out, frames=frames, seed=seed)
        objects = sum(map(len, with_progress(recording, "Recording", frames)))

    source += ["--conditions"] if conditions else []
    options = ("--backend", backend, *source, "--frames", frames, "--seed", seed, "--out", out)
    note_command(out, command_line("dataset", *options))
    print(printable(f"Recorded {objects:,} objects in {frames:,} frames: {out}"))


def _episode(env_spec: str, controller_spec: str, out: Path, seed: int, frames: int | None) -> None:
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.cli.errors import episode_errors
    from dro_edl_gym.cli.terminal import progress_bar
    from dro_edl_gym.dataset.episode import record_episode
    from dro_edl_gym.dataset.provenance import command_line, note_command, portable_spec
    from dro_edl_gym.dataset.recording import refuse_if_used
    from dro_edl_gym.evaluation.config import RunConfig
    from dro_edl_gym.evaluation.runner.worker import ready_controller
    from dro_edl_gym.evaluation.text import printable

    refuse_if_used(out)
    config = RunConfig(envs=(env_spec,), controllers=(controller_spec,), seed=seed, episodes=1)
    (pair,) = config.pairs
    with pair.make_env() as env, progress_bar() as progress:
        controller = ready_controller(pair, seed, env)
        bar = progress.add_task("Frames", total=frames)
        with threadpool_limits(1), episode_errors(env_spec, controller_spec, seed):
            count, outcome = record_episode(
                env,
                controller,
                out,
                seed=seed,
                frames=frames,
                on_frame=lambda: progress.advance(bar),
            )
    names = "--env", portable_spec(env_spec), "--controller", portable_spec(controller_spec)
    options = (*names, *(("--frames", frames) if frames else ()), "--seed", seed, "--out", out)
    note_command(out, command_line("dataset", *options))
    ending = f"an episode that ends in {outcome}" if outcome else "the start of an episode"
    print(printable(f"Recorded {count:,} frames of {ending}: {out}"))
