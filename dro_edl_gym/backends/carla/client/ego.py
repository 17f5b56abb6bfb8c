"""The car that is driven. It is kept from one episode to the next, with its sensors."""

import math
from collections.abc import Iterator
from typing import Any

import carla

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.carla.actuation import (
    Gearbox,
    LongitudinalController,
    SteeringController,
    SteeringGeometry,
)
from dro_edl_gym.backends.carla.blueprints import CLOSE_FIT, BoundingBox, ego_models, misfit
from dro_edl_gym.backends.carla.client.connection import Connection
from dro_edl_gym.backends.carla.client.obstacles import DROP, bounding_box_of
from dro_edl_gym.backends.carla.server import RELEASE
from dro_edl_gym.world.scene import EgoState

_CM = 0.01
_ASIDE = 30.0  # [m]
_PLAUSIBLE_WHEELBASE = (1.0, 5.0)  # [m]


class EgoVehicle:
    """Spawns, places and controls the ego, and reads its state."""

    def __init__(
        self, connection: Connection, task: Task, x: float, y: float, ground: float, heading: float
    ) -> None:
        self._connection, self._task = connection, task
        models = ego_models(task)
        name = next((name for name in models if name in connection.models), None)
        if name is None:
            raise connection.server.error(f"it has no {models[0]} to drive. Use CARLA {RELEASE}.")
        self._blueprint = connection.blueprints.find(name)
        if self._blueprint.has_attribute("role_name"):
            self._blueprint.set_attribute("role_name", "hero")  # A large map loads around it.
        self.body = BoundingBox.usual(name)
        self.actor = self._spawn(x, y, ground, heading)
        self.body = bounding_box_of(self.actor)
        self._physics: tuple[SteeringGeometry, list[float]] | None = None
        self._lit = False

    def switch_headlights(self, on: bool) -> None:
        if on != self._lit:
            lights = carla.VehicleLightState
            state = lights(lights.Position | lights.LowBeam) if on else lights.NONE
            self._connection.apply([carla.command.SetVehicleLightState(self.actor.id, state)])
            self._lit = on

    def shortcomings(self) -> Iterator[str]:
        """Where this model falls short of the task and the scene, once it is prepared."""
        task, name = self._task, self._blueprint.id
        length, width = (2 * half for half in self.body.half_size[:2])
        if misfit(task, length, width) > CLOSE_FIT:
            yield (
                f"the ego is {2 * task.half_length:g} by {2 * task.half_width:g} m, but the "
                f"nearest car, {name}, is {length:.2f} by {width:.2f} m. A hit on either outline "
                "is a collision. Give the ego that length and width to make them agree."
            )
        if task.max_steering > (reach := self._lateral.reach):
            yield (
                f"{name} turns no tighter than the ego would at {math.degrees(reach):.0f}°, and "
                "less at speed. Lower max_steering_deg, or lengthen the wheelbase."
            )
        if self._lit and not _has_lights(self._blueprint):
            yield f"{name} has no headlights. For those, give the ego its default size."

    def step_aside(self, x: float, y: float, ground: float) -> None:
        """Leave the road. Switching physics off also clears the engine's and the wheels' state."""
        away = conversions.transform(x + _ASIDE, y, ground + _ASIDE)
        self._connection.apply([self._simulate(False), self._move(away)])

    def check_room(self, x: float, y: float, ground: float, heading: float) -> None:
        """Raise if the start is blocked. The server checks that on spawning, but not on moving."""
        self._connection.destroy([self._spawn(x, y, ground, heading)])

    def drop(self, x: float, y: float, ground: float, heading: float) -> None:
        """Let it fall into place, braked. Without a gear it would ignore the throttle for 2 s."""
        self._spot = (*self.body.shifted(x, y, heading, -1), heading)
        above = conversions.transform(*self._spot[:2], ground + DROP, heading)
        braked = self._control(0.0, 1.0, 0.0, gear=1)
        self._connection.apply([self._move(above), self._simulate(True), braked])

    def prepare(self, snapshot: Any, speed: float) -> None:
        """Get ready, once it has settled, to pass that place at `speed`."""
        self._physics = self._physics or _read_physics(self.actor.get_physics_control(), self._task)
        geometry, top_speeds = self._physics
        self._lateral, self._gearbox = SteeringController(self._task, geometry), Gearbox(top_speeds)
        self._longitudinal = LongitudinalController(self._task.dt, speed)
        settled, (x, y, heading) = snapshot.find(self.actor.id).get_transform(), self._spot
        launch = conversions.transform(x, y, settled.location.z, heading, conversions.tilt(settled))
        velocity = carla.command.ApplyTargetVelocity(
            self.actor.id, launch.get_forward_vector() * speed
        )
        self._launch, self._gear = [self._move(launch), velocity], self._gearbox.gear(speed)

    def launch(self) -> list[Any]:
        """The commands that put it back there, at speed, with the throttle as trimmed so far."""
        return [*self._launch, self._control(*self._longitudinal.pedal_positions, 0.0, self._gear)]

    def trim_throttle(self, snapshot: Any) -> float:
        """After a tick from `launch`. Returns the acceleration that is still left [m/s²]."""
        self._read(snapshot)
        return self._longitudinal.trim_throttle(self._forward)

    def command(self, acceleration: float, steering: float) -> Any:
        """The CARLA command for an acceleration [m/s²] and a steering angle [rad]."""
        speed = self._forward
        return self._control(
            *self._longitudinal.command(acceleration, speed),
            self._lateral.command(steering, speed),
            self._gearbox.gear(speed),
        )

    def observe(self, snapshot: Any) -> None:
        """After a tick from `command`."""
        heading, speed = self.state.heading, self._forward
        self._read(snapshot)
        turned = math.remainder(self.state.heading - heading, math.tau)
        self._lateral.observe(turned, (speed + self._forward) / 2)

    def _read(self, snapshot: Any) -> None:
        seen = snapshot.find(self.actor.id)
        x, y, _, heading = conversions.pose(seen.get_transform())
        east, north, _ = conversions.point(seen.get_velocity())
        self._forward = east * math.cos(heading) + north * math.sin(heading)
        x, y = self.body.shifted(x, y, heading, 1)
        self.state = EgoState(x, y, heading, math.hypot(east, north), self._lateral.angle, False)

    def _spawn(self, x: float, y: float, ground: float, heading: float) -> Any:
        placed = conversions.transform(
            *self.body.shifted(x, y, heading, -1), ground + DROP, heading
        )
        return self._connection.spawn(self._blueprint, placed, "the ego")

    def _control(self, throttle: float, brake: float, steer: float, gear: int) -> Any:
        control = carla.VehicleControl(throttle, steer, brake, False, False, True, gear)
        return carla.command.ApplyVehicleControl(self.actor.id, control)

    def _move(self, placed: Any) -> Any:
        return carla.command.ApplyTransform(self.actor.id, placed)

    def _simulate(self, physics: bool) -> Any:
        return carla.command.SetSimulatePhysics(self.actor.id, physics)


def _has_lights(blueprint: Any) -> bool:
    return bool(
        blueprint.has_attribute("has_lights") and blueprint.get_attribute("has_lights").as_bool()
    )


def _read_physics(physics: Any, task: Task) -> tuple[SteeringGeometry, list[float]]:
    """The steering, and each gear's top speed [m/s]."""
    wheels = physics.wheels
    # The wheels are front left, front right, rear left and rear right, in the world's centimetres.
    places = [conversions.point(wheel.position) for wheel in wheels]
    track, wheelbase = (_CM * math.dist(places[0], places[other]) for other in (1, -2))
    half_track = track / wheelbase / 2 if 1 < track < wheelbase else 0.0
    if not _PLAUSIBLE_WHEELBASE[0] < wheelbase < _PLAUSIBLE_WHEELBASE[1]:
        wheelbase = task.wheelbase
    curve = sorted((each.x, each.y) for each in physics.steering_curve) or [(0.0, 1.0)]
    speeds, shares = zip(*curve, strict=True)
    rim_speed = physics.max_rpm * math.tau / 60 * _CM * wheels[0].radius
    ratios = [gear.ratio * physics.final_ratio for gear in physics.forward_gears]
    top_speeds = [rim_speed / ratio for ratio in ratios if ratio > 0]
    geometry = SteeringGeometry(wheels[0].max_steer_angle, speeds, shares, half_track, wheelbase)
    return geometry, top_speeds
