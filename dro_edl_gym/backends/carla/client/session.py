"""What the backend can ask of the client."""

import math
from typing import Any

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla.client.connection import Connection
from dro_edl_gym.backends.carla.client.ego import EgoVehicle
from dro_edl_gym.backends.carla.client.obstacles import Obstacle
from dro_edl_gym.backends.carla.client.places import find_route, find_streets
from dro_edl_gym.backends.carla.client.roads import Roads
from dro_edl_gym.backends.carla.client.sensors import CarlaSensors
from dro_edl_gym.backends.carla.scan import Mounting
from dro_edl_gym.backends.carla.shared_memory import SharedFrames
from dro_edl_gym.backends.carla.weather import needs_headlights, weather_parameters
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, EgoState, Scene, Site

_PATIENCE = 4.0  # [s] for settling, and again for getting up to speed
_STEADY_TICKS = 3
_AT_REST = 0.03  # [m/s]
_CRUISING = 0.05  # [m/s²]
_FALLEN = 2.0  # [m] below the road
_SPAWNED = ("vehicle.", "walker.", "sensor.", "static.prop.")
_TOWNS_OWN = "static.prop.mesh"  # A map's movable meshes, which get new ids whenever it is loaded.


class Session:
    """The backend's remote methods, which run in the client's process. A step is one tick."""

    def __init__(self, connection: Connection, task: Task, frames: SharedFrames) -> None:
        self._connection, self._task, self._frames = connection, task, frames
        self._ego: EgoVehicle | None = None
        self._sensors: CarlaSensors | None = None
        self._obstacles: list[Obstacle] = []
        self._most_ticks = round(_PATIENCE / task.dt)

    def route(self, site: Site) -> Route:
        self._enter(site.town)
        return find_route(self._connection.map, site, self._connection.server)

    def streets(self, town: str) -> list[Route]:
        self._enter(town)
        if streets := find_streets(self._connection.map):
            return streets
        raise self._connection.server.error(f"{town} has no level road. Give another town.")

    def reset(
        self, town: str | None, scene: Scene
    ) -> tuple[EgoState, tuple[Actor, ...], Mounting, list[str]]:
        """The ego at its start, the actors in their true sizes, the LiDAR's place, and warnings."""
        self._enter(town)
        connection, self._route = self._connection, scene.route
        connection.destroy([obstacle.actor for obstacle in self._obstacles])
        self._obstacles = []
        # First of all, so that the camera's exposure adapts while everything settles.
        connection.set_weather(weather_parameters(scene.conditions))
        ego, sensors, ground = self._place_ego(scene)
        ego.switch_headlights(needs_headlights(scene.conditions))
        grounds = [self._ground(*actor.footprint[:2]) for actor in scene.actors]
        for index, actor in enumerate(scene.actors):
            self._obstacles.append(Obstacle(connection, actor, index, grounds[index]))
        connection.apply([command for each in self._obstacles for command in each.brake()])

        settled = self._settle(ego, sensors)
        if settled.find(ego.actor.id).get_transform().location.z < ground - _FALLEN:
            raise connection.server.error(
                "the ego fell through the ground at its start. Start it on the road, or choose "
                "another spawn_point."
            )
        standing = list(zip(self._obstacles, grounds, strict=True))
        connection.apply([each.freeze(settled, z) for each, z in standing], check=False)
        connection.apply([each.move(*each.truth.footprint[:3], z) for each, z in standing])
        sensors.unblock_lidar()
        ego.prepare(settled, scene.initial_speed)
        self._run_up(ego, sensors)
        self._frames.write(*sensors.buffers())
        actors = tuple(each.truth for each in self._obstacles)
        return ego.state, actors, sensors.mounting, list(ego.shortcomings())

    def step(
        self, acceleration: float, steering: float, moves: dict[int, tuple[float, float, float]]
    ) -> EgoState:
        """`moves` gives the x, y and heading at the step's end of each actor that moves."""
        ego, sensors, connection = self._ego, self._sensors, self._connection
        assert ego and sensors
        commands = [ego.command(acceleration, steering)]
        for index, (x, y, heading) in moves.items():
            commands.append(self._obstacles[index].move(x, y, heading, self._ground(x, y)))
        connection.apply(commands)
        sensors.tick()
        self._frame += 1
        snapshot = connection.world.get_snapshot()
        if not snapshot.frame == sensors.newest_frame() == self._frame:
            raise connection.server.error(
                "another client is ticking it, or has changed its settings. Give each environment "
                "a server of its own, then call reset()."
            )
        ego.observe(snapshot)
        self._frames.write(*sensors.buffers())
        return ego.state._replace(collided=sensors.touched(after=self._first_frame))

    def census(self) -> tuple[dict[str, Any], set[int]]:
        """The world settings that we change, and the ids of all that any client has spawned."""
        connection, settings = self._connection, self._connection.settings()
        if settings["synchronous_mode"]:  # A client learns of actors only from a tick.
            connection.tick()
        else:
            connection.world.wait_for_tick(connection.server.timeout)
        actors = (each for each in connection.world.get_actors() if each.type_id != _TOWNS_OWN)
        return settings, {actor.id for actor in actors if actor.type_id.startswith(_SPAWNED)}

    def _enter(self, town: str | None) -> None:
        if self._connection.enter(town):
            self._ego, self._sensors, self._obstacles = None, None, []
            self._roads = Roads(self._connection.map)

    def _ground(self, x: float, y: float) -> float:
        return self._roads.ground(x, y, self._route)

    def _place_ego(self, scene: Scene) -> tuple[EgoVehicle, CarlaSensors, float]:
        """Drop it one step's drive before its start. Also returns the road's height there."""
        connection, (x, y, heading) = self._connection, scene.start
        lead = scene.initial_speed * self._task.dt
        x, y = x - lead * math.cos(heading), y - lead * math.sin(heading)
        ground = self._ground(x, y)
        if self._ego is None:
            self._ego = EgoVehicle(connection, self._task, x, y, ground, heading)
        else:
            # New sensors for each episode are known to exhaust a server's sockets and memory.
            self._ego.step_aside(x, y, ground)
            connection.tick()
            self._ego.check_room(x, y, ground, heading)
        ego = self._ego
        ego.drop(x, y, ground, heading)
        if self._sensors is None or self._sensors.rig != (scene.lidar, scene.camera):
            connection.destroy(self._sensors.actors if self._sensors else [])
            self._sensors = CarlaSensors(
                connection, ego.actor, ego.body, scene.lidar, scene.camera, self._task.dt
            )
        return ego, self._sensors, ground

    def _settle(self, ego: EgoVehicle, sensors: CarlaSensors) -> Any:
        """Tick until nothing moves, and return the world's snapshot."""
        ids = [ego.actor.id, *(each.actor.id for each in self._obstacles)]
        before: list[Any] = []
        steady = 0
        for _ in range(self._most_ticks):
            sensors.tick()
            snapshot = self._connection.world.get_snapshot()
            seen = [snapshot.find(each) for each in ids]
            if not all(seen):
                raise self._connection.server.error(
                    "an actor vanished as it settled, as one does that falls off the map. Keep "
                    "the scenario's obstacles near the road."
                )
            now = [each.get_transform().location for each in seen]
            moved = max((a.distance(b) for a, b in zip(now, before, strict=False)), default=1.0)
            before, steady = now, steady + 1 if moved < _AT_REST * self._task.dt else 0
            if steady == _STEADY_TICKS:
                break
        return snapshot

    def _run_up(self, ego: EgoVehicle, sensors: CarlaSensors) -> None:
        """Drive the last step before the start over and over, until the car holds its speed.

        Setting a velocity spins up neither wheels nor engine, which would brake the car hard.
        """
        steady = 0
        for _ in range(self._most_ticks):
            self._connection.apply(ego.launch())
            self._frame = self._first_frame = sensors.tick()
            residual = ego.trim_throttle(self._connection.world.get_snapshot())
            steady = steady + 1 if abs(residual) < _CRUISING else 0
            if steady == _STEADY_TICKS:
                break
