"""What is in the world. All is in Unreal's frame: y to the right, and yaw in degrees that way."""

import math
import struct

from dro_edl_gym.world.scene import Footprint
from standin.car import Car
from standin.catalogue import MODELS, SEATED, WALKING

GRAVITY = 9.81
SAG = 0.04  # [m] by which a vehicle's springs give as it lands


class Actor:
    def __init__(self, number, description, transform, parent=None):
        self.id, self.description, self.parent = number, description, parent
        self.name = description[1]
        self.attributes = {key: value for key, _, value in description[2]}
        self.model = self.reported = MODELS.get(self.name)
        if self.name.startswith("walker."):
            self.model = SEATED if self.attributes.get("use_wheelchair") == "true" else WALKING
        self.lights = 0
        self.car = Car(self.model.wheelbase) if self.name.startswith("vehicle.") else None
        self.physics = self.name.startswith(("vehicle.", "walker."))
        self.put(transform)
        self._falling = 0.0

    def put(self, transform):
        (self.x, self.y, self.z), (_, self.yaw, _) = transform

    @property
    def origin_height(self):
        """Above its underside. A walker's origin is the middle of its capsule."""
        return self.reported.size[2] / 2 if self.name.startswith("walker.") else 0.0

    def to_world(self, ahead, right):
        cos, sin = math.cos(math.radians(self.yaw)), math.sin(math.radians(self.yaw))
        return self.x + ahead * cos - right * sin, self.y + ahead * sin + right * cos

    def pose(self):
        """x, y, z, pitch, yaw and roll in the world."""
        if self.parent is None:
            return self.x, self.y, self.z, 0.0, self.yaw, 0.0
        x, y = self.parent.to_world(self.x, self.y)
        return x, y, self.parent.z + self.z, 0.0, self.parent.yaw + self.yaw, 0.0

    def footprint(self):
        """In the embedded simulator's frame."""
        x, y = self.to_world(*self.model.offset)
        length, width, _ = self.model.size
        return Footprint(x, -y, -math.radians(self.yaw), length / 2, width / 2)

    def advance(self, dt, ground, power):
        if not self.physics:
            return
        rest = ground + self.origin_height
        if self.z > rest:
            self._falling += GRAVITY * dt
            self.z -= self._falling * dt
            if self.z <= rest:
                self.z, self._falling = rest - SAG * bool(self.car), 0.0
        else:
            self.z = rest + (self.z - rest) * 0.2
        if self.car:
            x, y, self.yaw = self.car.drive(*self.to_world(*self.model.offset), self.yaw, dt, power)
            self.x, self.y = x, y
            self.x, self.y = self.to_world(-self.model.offset[0], -self.model.offset[1])

    def box(self):
        if self.model is None:
            return [[0.0] * 3] * 3
        length, width, height = self.reported.size
        claimed = self.model.reported_half_width
        half_size = [length / 2, width / 2 if claimed is None else claimed, height / 2]
        return [[*self.model.offset, height / 2 - self.origin_height], half_size, [0.0] * 3]

    def record(self, token=b""):
        parent = self.parent.id if self.parent else 0
        return [self.id, parent, self.description, self.box(), b"", token]

    def state(self):
        speed, yaw = self.car.speed if self.car else 0.0, math.radians(self.yaw)
        velocity = (speed * math.cos(yaw), speed * math.sin(yaw), -self._falling)
        return struct.pack("<IB9f78x", self.id, 1, *self.pose(), *velocity)
