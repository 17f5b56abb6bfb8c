"""The world, and one tick of it."""

import os
import struct
from dataclasses import dataclass, field

import msgpack

from dro_edl_gym.world.geometry import touching
from standin import streams
from standin.actors import Actor
from standin.sensors import Renderer

# Its collision sensor misses these, as CARLA's misses invincible walkers and some bicycles.
UNFELT = ("pedestrian", "cyclist", "wheelchair")
NOWHERE = [[0.0, 900.0, 0.0], [0.0, 0.0, 0.0]]
# In their order on the wire, each with a value that no preset has. The renderer ignores them.
WEATHER = {
    "cloudiness": 21.0,
    "precipitation": 1.0,
    "precipitation_deposits": 2.0,
    "wind_intensity": 3.0,
    "sun_azimuth_angle": 300.0,
    "sun_altitude_angle": 64.0,
    "fog_density": 4.0,
    "fog_distance": 6.0,
    "fog_falloff": 0.5,
    "wetness": 7.0,
    "scattering_intensity": 0.75,
    "mie_scattering_scale": 0.125,
    "rayleigh_scattering_scale": 0.0625,
    "dust_storm": 8.0,
}


@dataclass
class Behaviour:
    """Sensors are named "camera", "lidar" and "collision"."""

    version: str = "0.9.16"
    render: bool = True
    """If not, each sensor repeats its last picture or scan, which costs next to nothing."""
    delay: dict = field(default_factory=dict)
    """Seconds by which a sensor's messages are held back."""
    drop: dict = field(default_factory=dict)
    """How many of a sensor's next messages are lost."""
    refuse: str | None = None
    """Blueprints that start with this cannot be spawned."""
    die_after: int | None = None
    """So many ticks are driven; in the next, it dies between the world's state and the sensors'."""
    garble: bool = False
    """The next world state is of another version's kind, on which the client aborts."""
    power: float = 1.0
    """Scales the engines' torque."""
    mirror_steering: bool = False
    wheelchairs: bool = True
    """Releases before 0.9.16 have none."""
    unlisted: bool = False
    """The map's meshes are no environment objects, and so cannot be hidden."""


class World:
    def __init__(self, towns, out):
        self.towns, self.streams = towns, out
        self.sockets = set()
        self.frame = self.last_id = 100
        self.episode = int.from_bytes(os.urandom(4))
        self._renderers = {}
        self.restart()

    def restart(self):
        self.behaviour = Behaviour()
        self.driven, self.pushed = 0, False
        """Ticks in which a car moved by its pedals, and whether one was set going for the next."""
        self.load(next(iter(self.towns)), reset_settings=True)

    def load(self, name, reset_settings):
        self.name, self.town = name, self.towns[name]
        self.actors, self._sweeps, self._repeats = {}, {}, {}
        # The map's own meshes are no actors, and their ids are hashes of 64 bits.
        meshes = [*self.town.parked, ("static.prop.box01", NOWHERE)]
        self.meshes = [
            Actor(2**64 - 1 - index, [0, model, []], transform)
            for index, (model, transform) in enumerate(meshes)
        ]
        self.hidden = set()
        # But those that can be pushed about are registered as actors, anew in each episode.
        self.last_id += 1
        movable = Actor(self.last_id, [0, "static.prop.mesh", []], NOWHERE)
        self.props = {movable.id: movable}
        self.episode += 1
        self.seconds, self.spawned = 0.0, 0
        self.weather, self.weather_changes = dict(WEATHER), 0
        if reset_settings:
            self.settings = [False, False, [False], True, 0.01, 10, 0.0, True, 3e3, 2e3, True]

    @property
    def synchronous(self):
        return self.settings[0]

    @property
    def step(self):
        return self.settings[2][-1]

    def remove(self, number):
        for table in (self._sweeps, self._repeats):
            table.pop(number, None)
        return self.actors.pop(number, None)

    def bodies(self):
        """All that can be seen or hit."""
        return [*self.actors.values(), *(m for m in self.meshes if m.id not in self.hidden)]

    def obstruction(self, actor):
        """Whatever the actor's body overlaps."""
        for other in self.bodies():
            near = other is not actor and other.model and abs(other.z - actor.z) < 2
            if near and touching(actor.footprint(), other.footprint()):
                return other
        return None

    def tick(self, dt):
        self.frame += 1
        self.seconds += dt
        behaviour, hits = self.behaviour, {}
        for actor in self.actors.values():
            actor.advance(dt, self.town.ground, behaviour.power)
            moving = actor.car and actor.car.speed
            if moving and (other := self.obstruction(actor)) and other.model.kind not in UNFELT:
                hits[actor.id] = other
                actor.car.push(0.0)

        driven = not self.pushed and any(a.car and a.car.speed for a in self.actors.values())
        self.driven, self.pushed = self.driven + driven, False

        state = struct.pack("<Qdf3iI", self.episode, self.seconds, dt, 0, 0, 0, 0)
        state += b"".join(actor.state() for actor in (self.props | self.actors).values())
        kind, behaviour.garble = streams.WORLD_STATE - behaviour.garble, False
        self.streams.send(streams.WORLD_STREAM, kind, self.frame, self.seconds, [0] * 6, state)
        if driven and behaviour.die_after is not None:
            behaviour.die_after -= 1
            if behaviour.die_after < 0:
                os._exit(1)
        for sensor in self.actors.values():
            if sensor.parent and self.streams.listeners(sensor.id):
                self._sense(sensor, dt, hits.get(sensor.parent.id))

    def _sense(self, sensor, dt, hit):
        if sensor.id not in self._sweeps:  # A new subscription misses its first tick.
            self._sweeps[sensor.id] = 0.0
        elif sensor.name == "sensor.lidar.ray_cast":
            swept, given = self._sweeps[sensor.id], sensor.attributes
            self._send(sensor, "lidar", streams.LIDAR, self._render("scan", sensor, dt, swept))
            field = float(given["horizontal_fov"])
            swept += float(given["rotation_frequency"]) * field * dt
            self._sweeps[sensor.id] = round(swept, 6) % field
        elif sensor.name == "sensor.camera.rgb":
            if not self.settings[1]:  # no_rendering_mode
                self._send(sensor, "camera", streams.CAMERA, self._render("image", sensor))
        elif hit:
            # What is no actor is reported under its label, with the id 0.
            other = hit if hit.id in self.actors else Actor(0, [0, "static.car", []], NOWHERE)
            event = [sensor.parent.record(), other.record(), [1e3, 0.0, 0.0]]
            self._send(sensor, "collision", streams.COLLISION, msgpack.packb(event))

    def _render(self, method, sensor, *arguments):
        # A reset shows the same view many times over, to within a centimetre.
        view = [round(value, 2) for each in self.actors.values() for value in each.pose()]
        view += [*arguments, *self.actors, *sorted(self.hidden)]
        seen, payload = self._repeats.get(sensor.id, (None, None))
        if payload is None or (self.behaviour.render and view != seen):
            if self.name not in self._renderers:
                self._renderers[self.name] = Renderer(self.town)
            render = getattr(self._renderers[self.name], method)
            payload = render(sensor, self.bodies(), *arguments)
            self._repeats[sensor.id] = view, payload
        return payload

    def _send(self, sensor, name, kind, payload):
        if self.behaviour.drop.get(name):
            self.behaviour.drop[name] -= 1
            return
        delay = self.behaviour.delay.get(name, 0.0)
        self.streams.send(sensor.id, kind, self.frame, self.seconds, sensor.pose(), payload, delay)
