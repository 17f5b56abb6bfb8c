"""Weather and sensor faults, put into the frames of a recording."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dro_edl_gym.drives.driver import Driver
from dro_edl_gym.drives.haze import hazy
from dro_edl_gym.env.sensing import UserFault
from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.sensors.atmosphere import extinction
from dro_edl_gym.sensors.degradation import Degradation
from dro_edl_gym.sensors.rig import hdl_64_elevations, ranges
from dro_edl_gym.world.conditions import CLEAR
from dro_edl_gym.world.scene import Actor, Camera, EgoState, Lidar, Scene
from dro_edl_perception import InputError, SensorFrame

_MAX_POINTS = 4_000_000  # as many as the largest scan that is read
_GROUND_RANGE, _GROUND_SHARE = 15.0, 0.2  # [m], and the quantile of the heights within it


class RecordedConditions:
    """Degrades a recording's frames, which it must be given in order."""

    def __init__(
        self,
        given: Mapping[str, Any],
        seed: int,
        driver: Driver,
        first: SensorFrame,
        labelled: bool,
    ) -> None:
        """`given` holds the environment's keywords for the conditions, and `degrade`."""
        levels = {key: value for key, value in given.items() if key != "degrade"}
        conditions = ConditionsTable.parse(levels, "--conditions").draw(seed)
        for key in ("light", "artefacts"):
            if getattr(conditions, key) != getattr(CLEAR, key):
                raise InputError(
                    f"--conditions: {key} needs the simulator's scene, which a recording lacks. "
                    "Leave it out, or write your own as degrade=file.py:fault."
                )
        if conditions.returns_lost and not labelled:
            raise InputError(
                "--conditions: returns_lost needs labels, to tell which returns are from "
                "obstacles. Leave it out, or add the labels."
            )
        ego, (height, width, _) = driver.state(0.0), first.image.shape
        self.scene = Scene(
            route=driver.route,
            start=ego[:3],
            speed=ego.speed,
            time_limit=float(driver.times[-1]),
            lidar=Lidar(height=_sensor_height(first)),
            camera=Camera(width=width, height=height),
            appearance_seed=seed,
            conditions=conditions,
        )
        fault = UserFault(given["degrade"], _MAX_POINTS) if "degrade" in given else None
        task = replace(driver.task, dt=driver.period)
        self.degradation = Degradation(self.scene, task, ego, hdl_64_elevations(64), fault)
        self._frames = 0

    def __call__(self, frame: SensorFrame, ego: EgoState, actors: Sequence[Actor]) -> SensorFrame:
        """The next frame, whose x faces as `ego` does. `actors` are the labelled objects."""
        if self._frames:
            self.degradation.advance(ego)
        self._frames += 1
        camera, conditions = self.scene.camera, self.scene.conditions
        if conditions.lens_dirt and frame.image.shape[:2] != (camera.height, camera.width):
            raise InputError("--conditions: lens_dirt needs images of one size. Leave it out.")
        if alpha := extinction(conditions):
            frame = replace(frame, image=hazy(frame, alpha))
        return replace(self.degradation(frame, actors), time=frame.time)


def _sensor_height(frame: SensorFrame) -> float:
    """Most of the returns near a car are from the road."""
    heights = frame.points[ranges(frame.points) < _GROUND_RANGE, 2]
    return -float(np.quantile(heights, _GROUND_SHARE)) if len(heights) else Lidar.height
