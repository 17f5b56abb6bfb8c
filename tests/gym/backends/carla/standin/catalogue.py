"""The blueprints."""

import math
from typing import NamedTuple

BOOL, INT, FLOAT, STRING, COLOUR = 1, 2, 3, 4, 5


class Model(NamedTuple):
    kind: str
    """The embedded simulator's mesh for it."""
    size: tuple
    offset: tuple = (0.0, 0.0)
    """From the actor's origin to the middle of its box: forwards, and to the right. They are larger
    than CARLA's, so that one that is left out shows."""
    reported_half_width: float | None = None
    """What it claims in place of the true one."""
    wheelbase: float = 2.8
    has_lights: bool = True


MODELS = {
    "vehicle.mercedes.coupe_2020": Model("car", (4.67, 1.81, 1.44), (0.35, 0.15)),
    "vehicle.seat.leon": Model("car", (4.19, 1.82, 1.47), (-0.4, 0.2)),
    "vehicle.audi.a2": Model("car", (3.71, 1.79, 1.55), (0.3, -0.2), None, 2.4, False),
    "vehicle.chevrolet.impala": Model("car", (5.36, 2.03, 1.41), (0.2, 0.1), wheelbase=3.1),
    "vehicle.mercedes.sprinter": Model("van", (5.92, 1.99, 2.56), (0.5, 0.0)),
    "vehicle.carlamotors.european_hgv": Model("truck", (7.94, 2.89, 3.46), (-0.6, 0.0)),
    "vehicle.yamaha.yzf": Model("motorcycle", (2.19, 0.87, 1.53), (0.2, 0.0), 0.0),
    "vehicle.diamondback.century": Model("cyclist", (1.66, 0.58, 1.62), (0.0, 0.0), math.inf),
    "walker.pedestrian.0001": Model("pedestrian", (0.38, 0.38, 1.86)),
    "static.prop.streetbarrier": Model("barrier", (1.21, 0.37, 1.07), (0.3, 0.0)),
    "static.prop.box01": Model("cargo", (0.65, 0.65, 0.69), (0.1, 0.2)),
    "static.prop.haybale": Model("cargo", (1.25, 1.19, 1.19), (-0.2, 0.0)),
    "vehicle.mitsubishi.fusorosa": Model("bus", (10.27, 3.94, 4.25), (-0.5, 0.0)),
}
SEATED = Model("wheelchair", (1.12, 0.66, 1.33))
"""A walker with `use_wheelchair`. It still reports the box of one that stands."""
WALKING = Model("pedestrian", (0.5, 0.6, 1.86))
"""A walker's body. The box that it reports is its capsule's."""
LABELS = {"car": 14, "van": 15, "motorcycle": 18, "cyclist": 19, "barrier": 20, "cargo": 21}
"""Each kind's `CityObjectLabel`."""
ANY_LABEL = 255
SENSORS = {
    "sensor.other.collision": {},
    "sensor.camera.rgb": {
        "image_size_x": 800,
        "image_size_y": 600,
        "fov": 90.0,
        "motion_blur_intensity": 0.45,
        "sensor_tick": 0.0,
    },
    "sensor.lidar.ray_cast": {
        "channels": 32,
        "range": 10.0,
        "points_per_second": 56000,
        "rotation_frequency": 10.0,
        "upper_fov": 10.0,
        "lower_fov": -30.0,
        "horizontal_fov": 360.0,
        "dropoff_general_rate": 0.45,
        "dropoff_zero_intensity": 0.4,
        "noise_stddev": 0.0,
        "sensor_tick": 0.0,
    },
}


def definitions(wheelchairs):
    listed = []
    for uid, name in enumerate([*MODELS, *SENSORS], 1):
        attributes = [["role_name", STRING, "default", ["default"], True, False]]
        if name.startswith("vehicle."):
            attributes.append(["color", COLOUR, "200,0,0", ["200,0,0", "0,0,200"], True, False])
            lights = str(MODELS[name].has_lights).lower()
            attributes.append(["has_lights", BOOL, lights, [], False, False])
        if name.startswith("walker.") and wheelchairs:
            attributes.append(["use_wheelchair", BOOL, "false", ["false", "true"], True, True])
        for key, value in SENSORS.get(name, {}).items():
            code = INT if isinstance(value, int) else FLOAT
            attributes.append([key, code, str(value), [str(value)], True, False])
        listed.append([uid, name, name.replace(".", ","), attributes])
    return listed
