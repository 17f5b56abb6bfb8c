"""The checks, in order."""

from collections.abc import Callable, Iterator
from functools import cache, partial

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import CarlaBackend
from dro_edl_gym.backends.carla.server import RELEASE
from dro_edl_gym.backends.doctor import driving, seeing
from dro_edl_gym.backends.doctor.finding import Finding, finding
from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.route import Route
from dro_edl_gym.scene import Scene, Site
from dro_edl_perception import InputError, MissingExtraError

_ROAD = ((0.0, 0.0), (50.0, 0.0))
_ACROSS = (0.0, 3.0)  # [m]: the ego turns left, and the car stands on the left.
_SPEED = 5.0  # [m/s]


def examine(backend: Backend, task: Task, town: str, detector: str | None) -> Iterator[Finding]:
    """Each finding as it is made. A server that cannot be used at all raises."""
    if isinstance(backend, CarlaBackend):
        agreed = f"client and server are both {backend.release}"
        untested = "" if backend.release == RELEASE else f", which is untested; {RELEASE} is"
        yield Finding("versions", True, f"{agreed}{untested}.")
        before = backend.census()
    route = backend.route(Site(_ROAD, _ACROSS, town)) or Route(_ROAD, 25.0, 25.0)
    scene = Scene(route=route, start=route.place(0.0), speed=_SPEED, time_limit=60.0)
    view = cache(partial(seeing.View.of, backend, scene, _ACROSS[1]))
    checks: dict[str, Callable[[], Finding]] = {
        "steering": partial(driving.steering, backend, task, scene),
        "acceleration": partial(driving.acceleration, backend, task, scene),
        "LiDAR": lambda: view().lidar(),
        "camera": lambda: view().camera(),
        "detector": lambda: view().detector(detector or backend.default_detector),
    }
    for name, check in checks.items():
        try:
            yield check()
        except (InputError, MissingExtraError) as error:
            yield Finding(name, False, str(error))
            if name != "detector":  # The rest would each wait as long, to fail alike.
                break
    if isinstance(backend, CarlaBackend):
        backend.close()
        (settings, actors), (settings_now, actors_now) = before, backend.census()
        left, restored = len(actors_now - actors), settings_now == settings
        yield finding(
            "clean-up",
            restored and not left,
            f"{left} actors are left, and the settings are {'' if restored else 'not '}as found",
            "Stop any other program that uses this server, restart it, and try again.",
        )
