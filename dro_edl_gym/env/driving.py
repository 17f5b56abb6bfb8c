"""The Gymnasium environment: backend → sensor frame → conditions → perception → observation."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from dro_edl_controllers import Task
from dro_edl_controllers.interface import checked_action
from dro_edl_controllers.settings import brief
from dro_edl_gym.backends import make_backend
from dro_edl_gym.backends.protocol import for_detector
from dro_edl_gym.env import spaces
from dro_edl_gym.env.config import PERCEPTION_RATE, EnvConfig, unknown_keyword
from dro_edl_gym.env.observer import Observer
from dro_edl_gym.env.outcome import OUTCOMES, RUNNING, SUCCESS, TIMEOUT, outcome_of
from dro_edl_gym.env.perception_models import PerceptionModels
from dro_edl_gym.env.reward import cost, reward
from dro_edl_gym.env.sensing import Sensing, UserFault
from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_gym.scenarios.suite import first_case
from dro_edl_gym.sensors.degradation import Fault
from dro_edl_gym.surrogate.model import ErrorModel
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.scene import Case, Footprint, Scene, Snapshot
from dro_edl_perception import Detector, InputError, Perception
from dro_edl_perception.arrays import FloatArray, Image
from dro_edl_perception.validation.errors import known_name

if TYPE_CHECKING:
    from dro_edl_gym.drawing import Window

Obs = dict[str, Any]
Info = dict[str, Any]
_Level = float | Sequence[float] | None


class Latest(NamedTuple):
    """Where an episode stands, whatever wrappers make of it."""

    steps: int
    obs: Obs
    """Without `camera` and `lidar`."""
    outcome: str | None


class DroEdlEnv(gym.Env[Obs, ArrayLike]):
    """Drive to the end of a route past obstacles that are known only through perception.

    Make it with `gym.make("DroEdl-Confident-v0")` or another id, which supplies `scenario`. The
    world frame is right-handed, in metres, seconds and radians. A step is `task.dt`.
    docs/reference/environment.md describes the observation and the reward.

    Args:
        scenario: The path of a scenario file, from which each reset draws a scene; or of a
            CommonRoad .xml file.
        backend: The simulator, "embedded" or "carla".
        host: The CARLA server's name or address. None is "127.0.0.1".
        port: The CARLA server's port. None is 2000.
        timeout: The seconds that one reply or sensor frame of CARLA's may take. None is 20.
        sensors: Whether the observation holds `camera` and `lidar`. Without them, only the frames
            that perception needs are rendered.
        perception: What estimates the obstacles. "evidential" is the paper's network, trained on
            cars; "plain" is standard deep evidential regression, without out-of-distribution
            scaling; "robust" is trained on seven kinds under all conditions; "oracle" gives the
            true poses and needs no detector; "surrogate" draws the errors of "robust" without
            rendering. Or the path of a trained model or of a .json surrogate, or an object with
            `estimate(frame, detections)`.
        detector: What finds the 2D boxes. "bundled" is the bundled YOLOv8; "labels" projects the
            true boxes, hidden ones too; "blind" finds nothing. Or the path of an .onnx or .pt
            model, "hf:" and a Hugging Face model's name or folder, or an object with
            `detect(frame)`. None is the backend's default.
        preview: The rows of `reference` and `corridor`, one for each step; 2 to 2,001.
        max_obstacles: The rows of `obstacles`, 1 to 500. The nearest estimates get them.
        perceive: "once" runs perception only at reset, as in the paper's Algorithm 1. "continuous"
            repeats it and tracks the obstacles. Street, Traffic and Stress set "continuous".
        perception_rate: Perception updates a second under "continuous", from 0.1 to one a
            step. The oracle updates at every step.
        lidar_net: Whether the LiDAR-only fallback detector runs under "continuous". It turns
            returns on the road that no detection explains into obstacles.
        faces: Whether the observation holds `obstacle_faces`: how far the scan lets each obstacle
            reach. Stress and Oblique set it.
        visibility: Whether it holds `visible_range` and `visible_age`: how far the scan vouches
            that the way is free. Stress sets it.
        by_threat: Whether too few rows go to the obstacles that can get in the ego's way soonest,
            and not to the nearest. Stress and Oblique set it.
        safe_distance: In metres. Above 0, `info["cost"]` gains up to 1 a second while the true
            clearance to an obstacle is less than this.
        tracker: The path of a file made by `dro-edl train tracker`. None is the bundled one.
        fog: The visibility in metres. This and the conditions below take a number, a range
            `[low, high]` or False for off, and win over the scenario's `[conditions]`.
        rain: In mm/h.
        snow: In mm/h of water.
        light: The share of daylight.
        lens_dirt: The share of the image that is covered.
        beams_lost: The share of the LiDAR's beams that are dead.
        returns_lost: The share of the returns from obstacles that are lost.
        misalignment_deg: The angle by which the LiDAR is turned from its calibration.
        latency: The seconds by which each frame arrives late.
        frames_lost: The share of the frames that never arrive.
        pose_noise: The root mean square error of the reported position, in metres.
        artefacts: Whether the scan has the flaws of a real one.
        degrade: Your own `fault(frame, rng)`, which returns the degraded `SensorFrame`; or its
            name, as "file.py:fault" or "package.module:fault".
        render_mode: None, "rgb_array" or "human".
        **unknown: Any other keyword is refused, with a suggestion.

    Raises:
        InputError: A keyword, a value or a file is not valid, or CARLA's server cannot be used.
        MissingExtraError: The backend or the detector needs an extra that is not installed.

    Examples:
        >>> env = gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False)
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step([0.0, 0.1])
        >>> obs["obstacles"].shape, terminated
        ((8, 13), False)
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012
    """The render modes, and the frame rate that gives real time."""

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
        faces: bool = False,
        visibility: bool = False,
        by_threat: bool = False,
        safe_distance: float = 0.0,
        tracker: str | PathLike[str] | None = None,
        fog: _Level = None,
        rain: _Level = None,
        snow: _Level = None,
        light: _Level = None,
        lens_dirt: _Level = None,
        beams_lost: _Level = None,
        returns_lost: _Level = None,
        misalignment_deg: _Level = None,
        latency: _Level = None,
        frames_lost: _Level = None,
        pose_noise: _Level = None,
        artefacts: bool | None = None,
        degrade: str | Fault | None = None,
        render_mode: str | None = None,
        **unknown: Any,
    ) -> None:
        arguments = dict(locals())
        for key in unknown:
            known = ["scenario", *(DroEdlEnv.__init__.__kwdefaults__ or ())]
            raise unknown_keyword(key, known)
        if not isinstance(scenario, str | PathLike):
            raise InputError(f"scenario: {brief(scenario)} is not a path. Name a TOML or XML file.")
        config = EnvConfig.parse({key: arguments[key] for key in EnvConfig.model_fields}, "")
        levels = {key: arguments[key] for key in ConditionsTable.model_fields}
        conditions = ConditionsTable.parse({k: v for k, v in levels.items() if v is not None}, "")
        if render_mode is not None:
            self.render_mode = known_name(render_mode, self.metadata["render_modes"], "render_mode")
            """None, "rgb_array" or "human"."""
        self._config = config
        self._scenario = load_scenario(scenario)
        self._conditions, self._cases, self._case = conditions, self._scenario.cases, -1
        task, lidar = self._scenario.task, self._scenario.lidar
        self._task = replace(task, preview=config.preview, max_obstacles=config.max_obstacles)
        config.check_rate(task.dt)
        self.metadata = {**self.metadata, "render_fps": round(1 / task.dt)}
        self._fault = None if degrade is None else UserFault(degrade, lidar.beams * lidar.columns)
        self._backend = make_backend(backend, self.task, host=host, port=port, timeout=timeout)
        try:
            self._models = PerceptionModels(
                perception, detector, self._backend.default_detector, mirror=not config.rate
            )
            if config.rate:
                self._models.load_head(tracker)
        except BaseException:
            self._backend.close()
            raise
        config.warn_if_perceiving_once(self._scenario.moves and not self._models.is_oracle)
        self.action_space = spaces.action_space()
        """Acceleration and steering angle, each from −1 to 1 as a fraction of its limit."""
        self.observation_space = spaces.observation_space(
            self.task, self._scenario, config.sensors, config.faces, config.visibility
        )
        """A one-level `Dict`, in the world frame but for `camera` and `lidar`."""
        self._scene: Scene | None = None
        self._window: Window | None = None

    @property
    def task(self) -> Task:
        """The time step, and the ego's size and limits, for controllers. The scenario sets them."""
        return self._task

    @task.setter
    def task(self, _: Task) -> None:
        raise InputError(
            "task: the simulator is already built for it, so it cannot be replaced. Set dt and the "
            "[ego] table in a scenario file, or the keywords preview and max_obstacles."
        )

    @property
    def scene(self) -> Scene:
        """This episode's initial conditions. They are ground truth, and not for controllers.

        Raises:
            gymnasium.error.ResetNeeded: There is no episode yet.
        """
        if self._scene is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")
        return self._scene

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, Info]:
        """Draw a scene from the scenario, and run perception on its first frame.

        Args:
            seed: Seeds this scene and those of later resets. On the embedded backend, the same seed
                and actions give the same episode. In a suite it also picks the case, and each later
                reset takes the next.
            options: Must be None or empty. The scenario file sets up the scene.

        Returns:
            The observation, and the info as in `step`.

        Raises:
            InputError: `options` is not empty, or a perception object returned something invalid.
        """
        if options:
            raise InputError(
                f"options: reset() takes none, but got {brief(options)}. "
                "Set up the scene in a scenario file."
            )
        super().reset(seed=seed)
        # Should perception raise, no step may mix this scene with the last one's obstacles.
        self._scene = None
        scene = self._draw(seed)
        rendered = for_detector(scene, self._backend) if self._models.detects else scene
        ego = self._ego = self._backend.reset(rendered)
        self._steps = 0
        self._outcome = RUNNING
        self._last_action = (0.0, 0.0)
        self._path = array("d", (ego.x, ego.y))
        self._along, _ = scene.route.locate(ego.x, ego.y, near=0.0)
        sensing = Sensing(self._backend, rendered, self.task, ego, self._fault)
        self._observer = Observer(
            scene, self.task, self._config, self._models, self._backend, sensing
        )
        self._observer.perceive(0.0, ego, self._along)
        self._scene = scene
        if self.render_mode == "human":
            self.render()
        return self._observer.observation(self._last_action), self._info(math.inf)

    def step(self, action: ArrayLike) -> tuple[Obs, float, bool, bool, Info]:
        """Hold an action for one time step.

        The info holds `is_success`; `cost`, which is 1.0 on colliding or leaving the road, plus
        what `safe_distance` adds; and `obstacles_dropped`, the number of estimates that have no
        row. With `sensors`, it holds `frame_time`, the second at which `camera` and `lidar` were
        taken. The last step's holds `outcome`: "collision", "off_road", "success" or "timeout".

        Args:
            action: Acceleration and steering angle (left is positive), as fractions of
                `task.max_acceleration` and `task.max_steering`. Each is clipped to ±1, and the
                engine gives at most `task.max_drive`.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info. A timeout truncates
                the episode, and the other outcomes terminate it.

        Raises:
            InputError: The action is not two finite numbers. The simulation has not advanced.
            gymnasium.error.ResetNeeded: There is no episode yet.
        """
        scene, task = self.scene, self.task
        applied = checked_action(action)
        ego = self._ego = self._backend.step(
            min(applied[0] * task.max_acceleration, task.max_drive), applied[1] * task.max_steering
        )
        self._observer.sensing.advance(ego)
        self._steps += 1
        self._path.extend((ego.x, ego.y))
        along, across = scene.route.locate(ego.x, ego.y, near=self._along)
        progress_ratio = (along - self._along) / (scene.speed * task.dt)
        change = math.dist(applied, self._last_action) ** 2
        self._along, self._last_action = along, applied
        self._observer.perceive(self._steps * task.dt, ego, along)
        body = self._footprint()
        to_go, time_left = scene.route.length - along, scene.time_limit - self._steps * task.dt
        outcome = outcome_of(scene.route.table, body, along, ego.collided, to_go, time_left)
        self._outcome = outcome
        near = self._backend.actors() if self._config.safe_distance else ()
        if self.render_mode == "human":
            self.render()
        return (
            self._observer.observation(applied),
            reward(progress_ratio, across, change, outcome),
            outcome not in (RUNNING, TIMEOUT),
            outcome == TIMEOUT,
            self._info(min((gap(body, each.footprint) for each in near), default=math.inf)),
        )

    def render(self) -> Image | None:
        """Draw the top view beside the camera image.

        Returns:
            Under "rgb_array", an RGB image of uint8, with shape (384, 1280, 3) for the default
                camera. Otherwise None; "human" shows the image in a window.
        """
        if self.render_mode is None:
            return None
        from dro_edl_gym import drawing

        image = drawing.picture(self.snapshot())
        if self.render_mode == "rgb_array":
            return image
        self._window = self._window or drawing.Window(self.task.dt)
        self._window.show(image)
        return None

    def close(self) -> None:
        """Close the backend and any window. On CARLA this restores the server."""
        self._backend.close()
        if self._window is not None:
            self._window.close()
            self._window = None

    def ground_truth(self) -> FloatArray:
        """The true footprints, for metrics and drawing. Not for controllers.

        Returns:
            Shape (1 + actors, 5), the ego first. The columns are x, y, heading, half length and
                half width, in the world frame, in metres and radians. A recorded actor that has
                not yet appeared, or has left, is at x = y = 10⁹.
        """
        _ = self.scene
        return np.array([self._footprint(), *(each.footprint for each in self._backend.actors())])

    def snapshot(self) -> Snapshot:
        """The present truth, estimates and sensor frame, for drawing. Not for controllers."""
        return Snapshot(
            scene=self.scene,
            time=self._steps * self.task.dt,
            ego=self._footprint(),
            speed=self._ego.speed,
            actors=self._backend.actors(),
            estimates=self._observer.estimates(),
            frame=self._observer.frame(),
            path=np.array(self._path).reshape(-1, 2),
        )

    def latest(self) -> Latest:
        """The count of steps, the observation and the outcome, for wrappers outside others."""
        obs = self._observer.observation(self._last_action, sensors=False)
        return Latest(self._steps, obs, OUTCOMES[self._outcome])

    def model_hashes(self) -> dict[str, str]:
        """The SHA-256 of each model file in use, by its job, such as "detector" or "surrogate"."""
        return self._models.model_hashes()

    def _batch_parts(self) -> tuple[Scenario, ConditionsTable, EnvConfig, ErrorModel | None]:
        surrogate = self._models.surrogate
        return (
            self._scenario,
            self._conditions,
            self._config,
            surrogate.model if surrogate else None,
        )

    def _draw(self, seed: int | None) -> Scene:
        scenario, case, rng = self._scenario, Case(), self.np_random
        if cases := self._cases:
            anew = seed is not None or self._case < 0
            self._case = (
                first_case(len(cases), seed, rng) if anew else (self._case + 1) % len(cases)
            )
            case = cases[self._case]
            scenario = scenario.of_case(case, rng)
        route = self._backend.route(scenario.site())
        scene = scenario.draw(rng, route, self._conditions, own_edges=bool(cases))
        return replace(scene, case=case)

    def _footprint(self) -> Footprint:
        return Footprint(*map(float, (*self._ego[:3], self.task.half_length, self.task.half_width)))

    def _info(self, clearance: float) -> Info:
        info: Info = {
            "is_success": self._outcome == SUCCESS,
            "cost": cost(self._outcome, clearance, self._config.safe_distance, self.task.dt),
            **self._observer.info(),
        }
        if self._outcome != RUNNING:
            info["outcome"] = OUTCOMES[self._outcome]
        return info
