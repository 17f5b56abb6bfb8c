"""The server: its version, town, clock and weather, and all that we put on it or hide."""

import re
from contextlib import suppress
from typing import Any, Self

import carla

from dro_edl_gym.backends.carla.cleanup import CleanupRecord, write_cleanup_record
from dro_edl_gym.backends.carla.server import (
    RELEASE,
    BlockedError,
    Server,
    is_on_unreal_5,
    is_town,
    release,
)
from dro_edl_perception.validation.errors import suggestion

_TOWNS = (*(f"Town{number:02}" for number in (1, 2, 3, 4, 5, 6, 7, 11, 12, 13, 15)), "Town10HD")
_LOADING_TIMEOUTS = 6
_THREADS = 2  # By default the client starts one for each core.
_SUBSTEP, _MOST_SUBSTEPS = 0.01, 16  # [s] that CARLA advises, and its limit
_CLEANUP_TIMEOUT = 1.0  # [s], at least, for cleaning up after a timeout
_ROAD_USERS = ("Car", "Truck", "Bus", "Train", "Motorcycle", "Bicycle", "Rider", "Pedestrians")
# Loading a map layer lists the vehicles and walkers of that moment too, under their own names.
# They are another client's, or gone by now. A mesh's name ends in that of its component.
_SPAWNED_NAME = re.compile(r"_C_\d+$")


class Connection:
    """Holds a server in synchronous mode, with the town's own parked vehicles hidden.

    On exit it destroys our actors and restores those vehicles, the settings and the weather.
    """

    def __init__(self, server: Server, dt: float, left_behind: CleanupRecord | None) -> None:
        self.server = server
        self._client, self.release = _connect(server)
        self.world = self._client.get_world()
        self._settings = {
            "synchronous_mode": True,
            "no_rendering_mode": False,
            "fixed_delta_seconds": dt,
            "substepping": True,
            "max_substep_delta_time": _SUBSTEP,
            "max_substeps": _MOST_SUBSTEPS,
        }
        self._actors: dict[int, Any] = {}
        self._original_settings: dict[str, Any] | None = None
        self._original_weather: dict[str, float] | None = None
        self._hidden: list[int] = []
        self.map: Any = None
        if left_behind is not None and left_behind.world == self.world.id:
            self._undo(left_behind)
        write_cleanup_record(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if str(error).startswith("time-out"):
            self.shorten_timeout()
        with suppress(RuntimeError):  # The clean-up record then stays, for another try.
            self._restore()

    def shorten_timeout(self) -> None:
        """The server may be dead, so the clean-up must not wait out a second timeout."""
        timeout = self.server.timeout
        self._client.set_timeout(min(timeout, max(timeout / 10, _CLEANUP_TIMEOUT)))

    def enter(self, town: str | None) -> bool:
        """Go synchronous in `town`, or in the loaded one. Returns False if that is so already."""
        if self._original_settings is not None and is_town(self.map.name, town):
            return False
        self._restore()
        self.map = self.world.get_map()
        if town is not None and not is_town(self.map.name, town):
            self._load(town)
        self.blueprints = self.world.get_blueprint_library()
        self.models = {blueprint.id for blueprint in self.blueprints}
        self._original_settings, self._hidden = self.settings(), self._parked()
        self._save_cleanup_record()
        self.world.enable_environment_objects(self._hidden, False)
        self._set(self._settings)
        return True

    def settings(self) -> dict[str, Any]:
        """The present values of the world settings that we change."""
        settings = self.world.get_settings()
        return {name: getattr(settings, name) for name in self._settings}

    def set_weather(self, parameters: dict[str, float] | None) -> None:
        """A clear noon but for `parameters`. None stands for the weather as it was found."""
        if parameters is not None:
            if self._original_weather is None:
                self._original_weather = _weather_fields(self.world.get_weather())
                self._save_cleanup_record()
            self._send_weather(_weather_fields(carla.WeatherParameters.ClearNoon) | parameters)
        elif self._original_weather is not None:
            self._send_weather(self._original_weather)
            self._original_weather = None
            self._save_cleanup_record()

    def spawn(self, blueprint: Any, placed: Any, what: str, parent: Any = None) -> Any:
        """Spawn an actor and note it for clean-up. `what` names it in an error."""
        try:
            actor = self.world.spawn_actor(blueprint, placed, attach_to=parent)
        except RuntimeError as error:
            if str(error).startswith("time-out"):
                raise
            at = placed.location
            raise BlockedError(
                self.server.message(
                    f"{what} cannot be spawned at CARLA's x = {at.x:.1f}, y = {at.y:.1f} "
                    f"({error}). Remove what blocks the place, or choose another spawn_point or "
                    "place in the scenario. Each environment needs a server of its own."
                )
            ) from None
        self._actors[actor.id] = actor
        self._save_cleanup_record()
        return actor

    def destroy(self, actors: list[Any]) -> None:
        _stop_sensors(actors)
        self.apply([carla.command.DestroyActor(actor.id) for actor in actors], check=False)
        for actor in actors:
            del self._actors[actor.id]
        self._save_cleanup_record()

    def apply(self, commands: list[Any], *, check: bool = True) -> None:
        """Unlike single commands, a batch is sure to have arrived before the next tick."""
        for response in self._client.apply_batch_sync(commands) if commands else ():
            if check and response.error:
                raise self.server.error(
                    f"a command failed ({response.error}). Stop any other program that removes "
                    "this server's actors, then call reset()."
                )

    def tick(self) -> int:
        """Advance the world by one step, and return the frame's number."""
        return int(self.world.tick(self.server.timeout))

    def _load(self, town: str) -> None:
        spelt = next((known for known in _TOWNS if known.casefold() == town.casefold()), town)
        self._client.set_timeout(_LOADING_TIMEOUTS * self.server.timeout)
        try:
            self.world = self._client.load_world(spelt, reset_settings=False)
        except RuntimeError as error:
            if str(error).startswith("time-out"):
                raise
            remedy = (
                "Install CARLA's additional maps." if spelt in _TOWNS else suggestion(town, _TOWNS)
            )
            raise self.server.error(
                f'the town "{town}" cannot be loaded ({error}). {remedy}'
            ) from None
        finally:
            self._client.set_timeout(self.server.timeout)
        self.map = self.world.get_map()

    def _parked(self) -> list[int]:
        """The road users that are meshes of the map. No scene's truth would hold them."""
        return [
            mesh.id
            for label in _ROAD_USERS
            for mesh in self.world.get_environment_objects(getattr(carla.CityObjectLabel, label))
            if not _SPAWNED_NAME.search(mesh.name)
        ]

    def _restore(self) -> None:
        if self._original_settings is not None:
            _stop_sensors(list(self._actors.values()))
            self._undo(self._cleanup_record())
            self._actors, self._original_settings, self._original_weather = {}, None, None
            write_cleanup_record(None)

    def _undo(self, record: CleanupRecord) -> None:
        # The newest first, so that sensors go before the car that carries them.
        actors = reversed(record.actors)
        self.apply([carla.command.DestroyActor(each) for each in actors], check=False)
        self.world.enable_environment_objects(record.hidden, True)
        if record.weather is not None:
            self._send_weather(record.weather)
        self._set(record.settings)

    def _send_weather(self, fields: dict[str, float]) -> None:
        self.world.set_weather(carla.WeatherParameters(**fields))
        self.world.get_weather()  # Setting gets no answer, so wait for one that follows it.

    def _set(self, values: dict[str, Any]) -> None:
        settings = self.world.get_settings()
        for name, value in values.items():
            setattr(settings, name, value)
        self.world.apply_settings(settings, self.server.timeout)

    def _save_cleanup_record(self) -> None:
        write_cleanup_record(self._cleanup_record())

    def _cleanup_record(self) -> CleanupRecord:
        settings, actors = self._original_settings or {}, list(self._actors)
        return CleanupRecord(self.world.id, settings, actors, self._original_weather, self._hidden)


def _connect(server: Server) -> tuple[Any, str]:
    """A client, and its release. Any other call to a server of another release can abort."""
    try:
        client = carla.Client(server.host, server.port, _THREADS)
        client.set_timeout(server.timeout)
        theirs = client.get_server_version()
    except RuntimeError as error:
        cause = f"within {server.timeout:g} s" if "time-out" in str(error) else f"({error})"
        raise server.error(
            f"no server answered {cause}. Start one with ./CarlaUE4.sh "
            f"-carla-rpc-port={server.port} and let it load, or correct host and port."
        ) from None
    ours = client.get_client_version()
    # A build from source reports only its commit, but its client has Unreal 5's wheels.
    if is_on_unreal_5(theirs) or (
        ours == theirs and hasattr(carla.WheelPhysicsControl, "wheel_radius")
    ):
        raise server.error(
            f"the server is version {theirs}, on Unreal Engine 5, which is not supported. Run "
            f"CARLA {RELEASE} with carla=={RELEASE}."
        )
    if release(ours) != release(theirs):
        raise server.error(
            f"the server is version {theirs}, but the carla module is {ours}. Run CARLA {RELEASE} "
            f"with carla=={RELEASE}, or install the wheel in the server's PythonAPI/carla/dist."
        )
    return client, release(ours)


def _weather_fields(weather: Any) -> dict[str, float]:
    """All of a `carla.WeatherParameters`. Its other attributes are the presets and methods."""
    return {name: value for name in dir(weather) if type(value := getattr(weather, name)) is float}


def _stop_sensors(actors: list[Any]) -> None:
    """A sensor that is destroyed while it listens keeps its socket."""
    for actor in actors:
        if isinstance(actor, carla.Sensor) and actor.is_listening():
            actor.stop()
