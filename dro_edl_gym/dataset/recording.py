"""From scenes to labelled frames on disk."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla.server import BlockedError
from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.sensors.degradation import Degradation
from dro_edl_gym.sensors.labels import label_actors, occlusion_level
from dro_edl_gym.world.conditions import CLEAR
from dro_edl_gym.world.scene import Actor, EgoState, Lidar, Scene
from dro_edl_perception import InputError, SensorFrame
from dro_edl_perception.kitti import Label, write_frame

_DRAWS = 10  # for one frame


def capture(backend: Backend, scene: Scene) -> tuple[SensorFrame, list[Label]]:
    """Reset a backend to a scene, and label its first sensor frame, under the scene's conditions.

    Args:
        backend: The simulator.
        scene: Such as one from `varied_scene`.

    Returns:
        The frame, and a label for each actor in the camera's field, hidden ones too. The 3D boxes
            are in the LiDAR's frame, in metres, and the 2D boxes in pixels.
    """
    ego = backend.reset(scene)
    frame, actors = backend.sense(), backend.actors()
    # Labelled first, so that echoes from the weather do not count as occlusion.
    labels = frame_labels(actors, ego, scene.lidar, frame)
    if scene.conditions != CLEAR:
        elevations = backend.beam_elevations(scene.lidar)
        frame = Degradation(scene, Task(), ego, elevations, None)(frame, actors)
    return frame, labels


def frame_labels(
    actors: Sequence[Actor], ego: EgoState, lidar: Lidar, frame: SensorFrame
) -> list[Label]:
    """A KITTI label for each actor in the camera's field."""
    labels = []
    for index, seen in enumerate(label_actors(actors, ego, lidar, frame)):
        labels.append(
            Label(
                index=index,
                kind=seen.actor.kind,
                detection=seen.box,
                box=seen.box_3d,
                truncation=seen.truncation,
                occlusion=occlusion_level(seen.box_3d, frame.points[:, :3]),
            )
        )
    return labels


def refuse_if_used(out: Path) -> None:
    """Refuse anything but a new or empty folder."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: this exists already. Give a new or empty folder.")


def record(
    backend: Backend,
    draw: Callable[[np.random.Generator], Scene],
    out: Path,
    *,
    frames: int,
    seed: int,
) -> Iterator[list[Label]]:
    """Write one labelled frame for each drawn scene, in KITTI's format.

    It is a generator, so nothing is written until it is iterated. A frame depends only on the seed
    and its own number, and no two seeds share a frame.

    Args:
        backend: The simulator.
        draw: Makes a scene from a random generator, as `varied_scene` does.
        out: A new or empty folder.
        frames: How many to write.
        seed: Seeds the scenes; at least 0.

    Yields:
        Each frame's labels, once it is written.

    Raises:
        InputError: `out` is a file, or is not empty.
    """
    refuse_if_used(out)
    for number in range(frames):
        frame, labels = _capture_drawn(backend, draw, np.random.default_rng([seed, number]))
        write_frame(out, f"{number:06d}", frame, labels)
        yield labels


def _capture_drawn(
    backend: Backend, draw: Callable[[np.random.Generator], Scene], rng: np.random.Generator
) -> tuple[SensorFrame, list[Label]]:
    """Draw again where a town's own scenery is in the way of an actor."""
    for _ in range(_DRAWS - 1):
        with suppress(BlockedError):
            return capture(backend, draw(rng))
    return capture(backend, draw(rng))
