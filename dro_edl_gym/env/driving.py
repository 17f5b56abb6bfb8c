"""The Gymnasium environment: backend → sensor frame → perception → observation."""

import math
from array import array
from os import PathLike
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from dro_edl_controllers import Task
from dro_edl_controllers.interface import checked_action
from dro_edl_controllers.settings import brief
from dro_edl_gym.backends import make_backend
from dro_edl_gym.env import spaces
from dro_edl_gym.env.config import PERCEPTION_RATE, EnvConfig, unknown_keyword
from dro_edl_gym.env.obstacle_slots import ObstacleSlots
from dro_edl_gym.env.perception import PerceptionModels, PerceptionPipeline
from dro_edl_gym.env.reward import reward
from dro_edl_gym.scenarios.schema import load_scenario
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.scene import Footprint, Scene, Snapshot
from dro_edl_perception import Detector, InputError, Perception, SensorFrame
from dro_edl_perception.arrays import FloatArray, Image
from dro_edl_perception.validation.errors import known_name

if TYPE_CHECKING:
    from dro_edl_gym.drawing import Window

Obs = dict[str, Any]
Info = dict[str, Any]


class DroEdlEnv(gym.Env[Obs, ArrayLike]):
    """Drive to the end of a route past obstacles that are known only through perception.

    docs/environment.md describes the keywords, the observation and the reward.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        *,
        scenario: str | PathLike[str],
        backend: str = "embedded",
        host: str | None = None,
        port: int | None = None,
        timeout: float | None = None,
        sensors: bool = True,
        perception: str | PathLike[str] | Perception = "evidential",
        detector: str | PathLike[str] | Detector | None = None,
        preview: int = Task.preview,
        max_obstacles: int = Task.max_obstacles,
        perceive: str = "once",
        perception_rate: float = PERCEPTION_RATE,
        lidar_net: bool = True,
        render_mode: str | None = None,
        **unknown: Any,
    ) -> None:
        for key in unknown:
            known = ["scenario", *(DroEdlEnv.__init__.__kwdefaults__ or ())]
            raise unknown_keyword(key, known)
        if not isinstance(scenario, str | PathLike):
            raise InputError(f"scenario: {brief(scenario)} is not a path. Name a TOML file.")
        given = (sensors, preview, max_obstacles, perceive, perception_rate, lidar_net)
        keywords = EnvConfig.parse(dict(zip(EnvConfig.model_fields, given, strict=True)), "")
        if render_mode is not None:
            self.render_mode = known_name(render_mode, self.metadata["render_modes"], "render_mode")
        self.task = Task(preview=keywords.preview, max_obstacles=keywords.max_obstacles)
        self._sensors = keywords.sensors
        self._rate, self._net = keywords.rate, keywords.lidar_net
        self._scenario = load_scenario(scenario)
        self._site = self._scenario.site()
        self._backend = make_backend(backend, self.task, host=host, port=port, timeout=timeout)
        try:
            self._perceiver = PerceptionModels(
                perception, detector, self._backend.default_detector, tracked=bool(self._rate)
            )
        except BaseException:
            self._backend.close()
            raise
        keywords.warn_of_one_look(self._scenario.moves and not self._perceiver.is_oracle)
        self.action_space = spaces.action_space()
        self.observation_space = spaces.observation_space(self.task, self._scenario, self._sensors)
        self._scene: Scene | None = None
        self._frame: SensorFrame | None = None
        self._window: Window | None = None

    @property
    def scene(self) -> Scene:
        """What was drawn for this episode. It is ground truth."""
        if self._scene is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")
        return self._scene

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, Info]:
        if options:
            raise InputError(
                f"options: reset() takes none, but got {brief(options)}. "
                "Set up the scene in a scenario file."
            )
        super().reset(seed=seed)
        # Should perception raise, no step may mix this scene with the last one's obstacles.
        self._scene = None
        scene = self._scenario.draw(self.np_random, self._backend.route(self._site))
        ego = self._ego = self._backend.reset(scene)
        self._frame = None
        self._steps = 0
        self._last_action = (0.0, 0.0)
        self._path = array("d", (ego.x, ego.y))
        self._along, _ = scene.route.locate(ego.x, ego.y, near=0.0)
        self._preview = np.arange(self.task.preview) * scene.speed * self.task.dt
        self._road: tuple[float, FloatArray] | None = None
        self._narrowest = float(scene.route.left.min()), float(scene.route.right.min())
        self._watch = PerceptionPipeline(
            self._perceiver, self._backend, scene, self._rate, self._net
        )
        self._rows = ObstacleSlots(self.task.max_obstacles)
        self._perceive()
        self._scene = scene
        if self.render_mode == "human":
            self.render()
        return self._observation(), self._info(None)

    def step(self, action: ArrayLike) -> tuple[Obs, float, bool, bool, Info]:
        scene, task = self.scene, self.task
        applied = checked_action(action)
        ego = self._ego = self._backend.step(
            applied[0] * task.max_acceleration, applied[1] * task.max_steering
        )
        self._frame = None
        self._steps += 1
        self._path.extend((ego.x, ego.y))
        along, across = scene.route.locate(ego.x, ego.y, near=self._along)
        pace = (along - self._along) / (scene.speed * task.dt)
        change = math.dist(applied, self._last_action) ** 2
        self._along, self._last_action = along, applied
        self._perceive()
        outcome = self._outcome(across)
        if self.render_mode == "human":
            self.render()
        return (
            self._observation(),
            reward(pace, across, change, outcome),
            outcome not in (None, "timeout"),
            outcome == "timeout",
            self._info(outcome),
        )

    def render(self) -> Image | None:
        if self.render_mode is None:
            return None
        from dro_edl_gym import drawing

        image = drawing.picture(self.snapshot())
        if self.render_mode == "rgb_array":
            return image
        self._window = self._window or drawing.Window()
        self._window.show(image)
        return None

    def close(self) -> None:
        self._backend.close()
        if self._window is not None:
            self._window.close()
            self._window = None

    def ground_truth(self) -> FloatArray:
        """Rows of x, y, heading, half_length, half_width, the ego first. Not for controllers."""
        _ = self.scene
        return np.array([self._footprint(), *(each.footprint for each in self._backend.actors())])

    def snapshot(self) -> Snapshot:
        """This instant, for drawing. Not for controllers."""
        return Snapshot(
            scene=self.scene,
            time=self._steps * self.task.dt,
            ego=self._footprint(),
            speed=self._ego.speed,
            actors=self._backend.actors(),
            estimates=self._rows.estimates(),
            frame=self._sense(),
            path=np.array(self._path).reshape(-1, 2),
        )

    def model_hashes(self) -> dict[str, str]:
        """The SHA-256 of each model file in use."""
        return self._perceiver.model_hashes()

    def _perceive(self) -> None:
        ego, time = self._ego, self._steps * self.task.dt
        self._rows.show(self._watch.beliefs(time, ego, self._along, self._sense), ego.x, ego.y)

    def _sense(self) -> SensorFrame:
        if self._frame is None:
            self._frame = self._backend.sense()
        return self._frame

    def _footprint(self) -> Footprint:
        return Footprint(*self._ego[:3], self.task.half_length, self.task.half_width)

    def _outcome(self, across: float) -> str | None:
        if self._ego.collided:
            return "collision"
        if self._off_road(across):
            return "off_road"
        if self._along >= self.scene.route.length:
            return "success"
        if self._steps * self.task.dt >= self.scene.time_limit - 1e-9:
            return "timeout"
        return None

    def _off_road(self, across: float) -> bool:
        """Whether a corner of the footprint is beyond an edge."""
        left, right = self._narrowest
        if min(left - across, right + across) > self.task.half_length + self.task.half_width:
            return False
        route = self.scene.route
        places = [route.locate(x, y, self._along) for x, y in corners(self._footprint()).tolist()]
        edges = route.edges(np.array([along for along, _ in places])).tolist()
        return any(
            not -right <= offset <= left
            for (_, offset), (left, right) in zip(places, edges, strict=True)
        )

    def _observation(self) -> Obs:
        scene, ego = self.scene, self._ego
        along = max(self._along, 0.0) + self._preview
        reference = np.empty((len(along), 4), np.float32)
        reference[:, :3] = scene.route.poses(along)
        reference[:, 3] = scene.speed
        obs: Obs = {
            "ego": np.array(ego[:4], np.float32),
            "steering": np.array([ego.steering], np.float32),
            "last_action": np.array(self._last_action, np.float32),
            "reference": reference,
            "corridor": scene.route.edges(along).astype(np.float32),
            "road": self._road_rows().copy(),
            **self._rows.observation(),
        }
        if self._sensors:
            frame = self._sense()
            obs["camera"] = frame.image.copy()
            obs["lidar"] = np.zeros((scene.lidar.beams * scene.lidar.columns, 4), np.float32)
            obs["lidar"][: len(frame.points)] = frame.points
        return obs

    def _road_rows(self) -> FloatArray:
        """They stay at the same places on the ground, so they change only now and then."""
        mark = max(self._along, 0.0) // spaces.ROAD_SPACING * spaces.ROAD_SPACING
        if self._road is None or self._road[0] != mark:
            poses = self.scene.route.poses(mark + spaces.ROAD_STATIONS)
            self._road = mark, poses[:, :2].astype(np.float32)
        return self._road[1]

    def _info(self, outcome: str | None) -> Info:
        info: Info = {
            "is_success": outcome == "success",
            "cost": float(outcome in ("collision", "off_road")),
            "obstacles_dropped": self._rows.dropped,
        }
        if outcome is not None:
            info["outcome"] = outcome
        return info
