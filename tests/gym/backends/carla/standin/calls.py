"""The remote procedures, each under its name on the wire."""

import math

from standin import car, catalogue
from standin.actors import Actor
from standin.streams import WORLD_STREAM
from standin.world import WEATHER, Behaviour


class RefusedError(Exception):
    pass


class Calls:
    def __init__(self, world):
        self._world = world

    def version(self):
        return self._world.behaviour.version

    def get_episode_info(self):
        return [self._world.episode, self.get_sensor_token(WORLD_STREAM)]

    def get_sensor_token(self, stream):
        return [self._world.streams.token(stream)]

    def get_episode_settings(self):
        return self._world.settings

    def set_episode_settings(self, settings):
        self._world.settings = settings
        return self._world.frame

    def get_weather_parameters(self):
        return list(self._world.weather.values())

    def set_weather_parameters(self, values):
        self._world.weather = dict(zip(WEATHER, values, strict=True))
        self._world.weather_changes += 1

    def get_required_files(self, folder):
        return []

    def query_lights_state(self, client):
        return []

    def tick_cue(self):
        return self._world.frame + 1

    def get_actor_definitions(self):
        return catalogue.definitions(self._world.behaviour.wheelchairs)

    def get_map_info(self):
        return [f"Carla/Maps/{self._world.name}", self._world.town.spawn_points]

    def get_map_data(self):
        return self._world.town.opendrive

    def load_new_episode(self, name, reset_settings, layers):
        found = [each for each in self._world.towns if each in (name, f"{name}_Opt")]
        if name and not found:
            raise RefusedError(f"Map '{name}' not found")
        self._world.load(found[0] if name else self._world.name, reset_settings)

    def get_environment_objects(self, label):
        """As after a map layer has loaded, which lists the vehicles of that moment as well."""
        world = self._world
        meshes = [] if world.behaviour.unlisted else world.meshes
        named = [(each, f"BP_Mesh{n}_C_0_SM_0") for n, each in enumerate(meshes)]
        named += [(each, f"BP_Vehicle_C_{each.id}") for each in world.actors.values() if each.car]
        listed = []
        for each, name in named:
            own = catalogue.LABELS.get(each.model.kind, 0)
            if label in (own, catalogue.ANY_LABEL):
                pose = each.pose()
                listed.append([[pose[:3], pose[3:]], each.box(), each.id, name, own])
        return listed

    def enable_environment_objects(self, numbers, enable):
        world = self._world
        world.hidden = world.hidden - {*numbers} if enable else world.hidden | {*numbers}

    def spawn_actor(self, description, transform):
        world = self._world
        actor = Actor(world.last_id + 1, description, transform)
        refused = actor.name.startswith(world.behaviour.refuse or "?")
        buried = actor.physics and actor.z - actor.origin_height < world.town.ground + 0.05
        if refused or buried or (actor.physics and world.obstruction(actor)):
            raise RefusedError("Spawn failed because of collision at spawn position")
        return self._add(actor)

    def spawn_actor_with_parent(self, description, transform, parent, attachment, socket):
        return self._add(Actor(self._world.last_id + 1, description, transform, self._find(parent)))

    def get_actors_by_id(self, numbers):
        actors = self._world.props | self._world.actors
        return [self._record(actors[n]) for n in numbers if n in actors]

    def get_actor_bounding_box(self, number):
        return self._find(number).box()

    def get_physics_control(self, number):
        actor = self._find(number)
        wheelbase = actor.car.wheelbase
        corners = [(x * wheelbase / 2, y * car.TRACK / 2) for x in (1, -1) for y in (-1, 1)]
        places = [(*actor.to_world(*corner), actor.z + car.RADIUS) for corner in corners]
        return car.physics_control([[100 * metres for metres in place] for place in places])

    def destroy_actor(self, number):
        return bool(self._world.remove(self._find(number).id))

    def set_actor_simulate_physics(self, number, physics):
        actor = self._find(number)
        if actor.car and physics != actor.physics:
            control, actor.car = actor.car.control, car.Car(actor.car.wheelbase)
            actor.car.control = control
        actor.physics = physics

    def apply_control_to_vehicle(self, number, control):
        control[1] *= -1 if self._world.behaviour.mirror_steering else 1
        self._find(number).car.control = control

    def set_actor_transform(self, number, transform):
        self._find(number).put(transform)

    def set_actor_target_velocity(self, number, velocity):
        actor = self._find(number)
        yaw, self._world.pushed = math.radians(actor.yaw), True
        actor.car.push(max(velocity[0] * math.cos(yaw) + velocity[1] * math.sin(yaw), 0.0))

    def set_vehicle_light_state(self, number, flags):
        self._find(number).lights = flags

    def apply_batch(self, commands, tick):
        methods = {
            1: self.destroy_actor,
            2: self.apply_control_to_vehicle,
            6: self.set_actor_transform,
            8: self.set_actor_target_velocity,
            14: self.set_actor_simulate_physics,
            18: self.set_vehicle_light_state,
        }
        responses = []
        for [[kind, fields]] in commands:
            try:
                methods[kind](*fields)
                responses.append([[1, fields[0]]])
            except RefusedError as refusal:
                responses.append([[0, [str(refusal)]]])
        return responses

    def standin_behave(self, behaviour):
        self._world.behaviour = Behaviour(**behaviour)

    def standin_restart(self):
        self._world.restart()

    def standin_park(self, name, x, y, yaw):
        transform = [[x, y, self._world.town.ground], [0.0, yaw, 0.0]]
        return self._add(Actor(self._world.last_id + 1, [0, name, []], transform))[0]

    def standin_state(self):
        world = self._world
        actors = [
            {
                "id": actor.id,
                "name": actor.name,
                "pose": actor.pose(),
                "box": actor.box(),
                "attributes": actor.attributes,
                "physics": actor.physics,
                "lights": actor.lights,
                "wheel_angle": actor.car and actor.car.wheel_angle,
            }
            for actor in world.actors.values()
        ]
        shown = {"town": world.name, "episode": world.episode, "driven": world.driven}
        return {
            **shown,
            "settings": world.settings,
            "weather": world.weather,
            "weather_changes": world.weather_changes,
            "hidden": sorted(world.hidden),
            "meshes": {each.id: each.name for each in world.meshes},
            "spawned": world.spawned,
            "sockets": len(world.sockets),
            "actors": actors,
        }

    def _add(self, actor):
        self._world.last_id = actor.id
        self._world.spawned += 1
        self._world.actors[actor.id] = actor
        return self._record(actor)

    def _record(self, actor):
        return actor.record(self._world.streams.token(actor.id) if actor.parent else b"")

    def _find(self, number):
        if number not in self._world.actors:
            raise RefusedError(f"actor {number} not found")
        return self._world.actors[number]
