"""A scene's actors. They settle under CARLA's physics, and are then moved kinematically."""

import math
from dataclasses import replace
from typing import Any

import carla

from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.carla.blueprints import (
    MODELS,
    WALKER,
    WHEELCHAIR,
    BoundingBox,
    nearest_model,
)
from dro_edl_gym.backends.carla.client.connection import Connection
from dro_edl_gym.backends.carla.server import RELEASE, BlockedError
from dro_edl_gym.world.scene import Actor

DROP = 0.4
"""The height [m] from which things fall into place. Any lower, and a kerb would block them."""
_MOST_TILT_DEG = 15.0
_SKY, _STOREY = 300.0, 5.0  # [m] above any building, and between two that are spawned there


def bounding_box_of(actor: Any) -> BoundingBox:
    """A CARLA actor's bounding box, checked for plausibility."""
    box = actor.bounding_box
    half_size = (box.extent.x, box.extent.y, box.extent.z)
    return BoundingBox.checked(actor.type_id, conversions.point(box.location), half_size)


class Obstacle:
    """The CARLA actor for one of a scene's. `truth` is that actor in its model's size."""

    def __init__(self, connection: Connection, wanted: Actor, index: int, ground: float) -> None:
        name = nearest_model(wanted, connection.models)
        if name is None:
            raise connection.server.error(
                f"obstacles[{index}]: it has no {wanted.kind}, such as "
                f"{next(iter(MODELS[wanted.kind]))}. Use CARLA {RELEASE}, or another kind."
            )
        blueprint = connection.blueprints.find(name)
        if blueprint.has_attribute("color") and (
            colours := blueprint.get_attribute("color").recommended_values
        ):
            blueprint.set_attribute("color", colours[wanted.appearance_seed % len(colours)])
        if seated := wanted.kind == "wheelchair":
            if not blueprint.has_attribute("use_wheelchair"):
                raise connection.server.error(
                    f"obstacles[{index}]: it has no wheelchair. Use CARLA {RELEASE}, or another "
                    "kind."
                )
            blueprint.set_attribute("use_wheelchair", "true")
        x, y, heading, *_ = wanted.footprint
        # A prop does not fall. It starts unturned, as the box that it reports can be the world's.
        turned = 0.0 if name.startswith("static.") else heading
        height = ground + DROP - BoundingBox.usual(name).bottom
        what, self._aloft = f"obstacles[{index}], a {wanted.kind},", False
        try:
            self.actor = connection.spawn(
                blueprint, conversions.transform(x, y, height, turned), what
            )
        except BlockedError:
            if not wanted.moves:
                raise
            # It is to pass through whatever is in its way, and so may start there too.
            height, self._aloft = height + _SKY + _STOREY * index, True
            self.actor = connection.spawn(
                blueprint, conversions.transform(x, y, height, turned), what
            )
        self._body = bounding_box_of(self.actor)
        self._rise, self._tilt = -self._body.bottom, (0.0, 0.0)

        half_size = [each / 2 for each in WHEELCHAIR] if seated else self._body.half_size
        half_length, half_width, half_height = half_size
        if name.startswith("walker."):
            # Only this box tells of a hit, as an invincible walker raises no collision. A mortal
            # one would die of passing through a vehicle, and be removed.
            half_length = max(half_length, WALKER[0] / 2)
            half_width = max(half_width, WALKER[1] / 2)
        self._turn = 0.0
        if wanted.kind == "barrier" and half_length > half_width:  # Ours stands across the road.
            self._turn, half_length, half_width = math.pi / 2, half_width, half_length
        footprint = wanted.footprint._replace(half_length=half_length, half_width=half_width)
        self.truth = replace(wanted, footprint=footprint, height=2 * half_height)

    def brake(self) -> list[Any]:
        """The commands that keep it from rolling away, or from falling if it is aloft."""
        if self._aloft:
            return [carla.command.SetSimulatePhysics(self.actor.id, False)]
        if not isinstance(self.actor, carla.Vehicle):
            return []
        held = carla.VehicleControl(hand_brake=True)
        return [carla.command.ApplyVehicleControl(self.actor.id, held)]

    def freeze(self, snapshot: Any, ground: float) -> Any:
        """Note how it has come to rest. Returns the command that takes it out of physics."""
        settled = snapshot.find(self.actor.id).get_transform()
        rise, tilt = settled.location.z - ground, conversions.tilt(settled)
        landed = -2 * DROP < rise - self._rise < 0.75 * DROP
        # One that has toppled, hangs or found no floor is stood upright at the road's height.
        if landed and max(map(abs, tilt)) < _MOST_TILT_DEG:
            self._rise, self._tilt = rise, tilt
        return carla.command.SetSimulatePhysics(self.actor.id, False)

    def move(self, x: float, y: float, heading: float, ground: float) -> Any:
        """The command that puts its footprint's centre there."""
        heading += self._turn
        origin = self._body.shifted(x, y, heading, -1)
        placed = conversions.transform(*origin, ground + self._rise, heading, self._tilt)
        return carla.command.ApplyTransform(self.actor.id, placed)
