"""What a controller is, what it is told, what it returns, and what it may report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_controllers.settings import brief
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class Task:
    """What a controller may know in advance: the time step, and the ego's size and limits."""

    dt: float = 0.1
    """The control period [s]."""
    half_length: float = 2.3
    """Of the ego's footprint [m]."""
    half_width: float = 0.95
    """Of the ego's footprint [m]."""
    wheelbase: float = 2.8
    """Between the axles, which lie equally far from the footprint's centre [m]."""
    max_acceleration: float = 3.0
    """What an action of ±1 asks for [m/s²]. Braking stops the car; there is no reverse."""
    max_drive: float = math.inf
    """The most that the engine gives of that [m/s²]. It is capped at `max_acceleration`."""
    max_steering: float = 0.6
    """The front wheels' angle that an action of ±1 asks for [rad]."""
    max_steering_rate: float = 0.5
    """How fast the wheels can turn [rad/s]."""
    preview: int = 41
    """Rows in the observation's `reference` and `corridor`."""
    max_obstacles: int = 8
    """Rows in the observation's `obstacles`."""
    keepout: str = "paper"
    """The keep-out shape of an MPC or a shield that is not given the option `keepout`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_drive", min(self.max_drive, self.max_acceleration))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # A pickle from version 0.1 has no max_drive.


def steps_in(seconds: float, task: Task) -> int:
    """The nearest whole number of steps, and at least one."""
    return max(round(seconds / task.dt), 1)


def turning_radius(task: Task) -> float:
    """Of the footprint's centre at full lock [m]."""
    return math.hypot(task.wheelbase / math.tan(task.max_steering), task.wheelbase / 2)


@runtime_checkable
class Controller(Protocol):
    """Anything with `act`. `reset()` and a `diagnostics` attribute are optional."""

    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        """Choose the action for one step.

        Args:
            obs: The environment's observation, in the world frame. `Observation` reads it by name.

        Returns:
            Acceleration and steering angle (left is positive), each from −1 to 1 as a fraction of
            its limit in the `Task`.
        """
        ...


class Status(StrEnum):
    """How the last action came about."""

    SOLVED = "solved"
    """Its plan keeps every constraint."""
    RELAXED = "relaxed"
    """No plan keeps every constraint; this one breaks them no more than braking would."""
    FALLBACK = "fallback"
    """There was no usable plan, so the car brakes along the last safe one."""


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """A controller's account of its last action, for reports and pictures.

    Give only the fields that you have, as in `Diagnostics(plan=rows)`.
    """

    status: Status = Status.SOLVED
    """How the action came about."""
    violation: float = 0.0
    """How far the plan reaches into a keep-out or over a road edge at worst [m]; 0 if not."""
    plan: FloatArray = field(default_factory=lambda: np.empty((0, 4)))
    """Rows of x, y [m], heading [rad] and speed [m/s] in the world frame, a step apart from now."""
    keepouts: tuple[FloatArray, ...] = ()
    """The outline (N, 2) of each keep-out, as x, y in the world frame [m]."""
    iterations: int = 0
    """Calls of the solver."""
    solve_seconds: float = 0.0
    """Their wall-clock time [s]."""
    reason: str = ""
    """Why the controller fell back, if it did."""
    intervened: bool = False
    """Whether a shield changed the action."""


class InapplicableError(Exception):
    """The controller's safety rule is undefined for this observation.

    Evaluation ends the episode with the outcome `inapplicable`.
    """


def checked_action(action: Any) -> tuple[float, float]:
    """The action's two numbers, clipped to [−1, 1]."""
    try:
        values = np.asarray(action)
    except (TypeError, ValueError, RuntimeError):
        values = np.empty(0)
    if values.shape != (2,) or values.dtype.kind not in "fiu":
        raise InputError(
            f"action: {' '.join(brief(action).split())} has the wrong shape or type. "
            "Give two numbers, shape (2,): acceleration and steering."
        )
    acceleration, steering = values.tolist()
    if not (math.isfinite(acceleration) and math.isfinite(steering)):
        raise InputError(
            f"action: [{acceleration}, {steering}] holds NaN or infinity. Give finite numbers."
        )
    return min(max(acceleration, -1.0), 1.0), min(max(steering, -1.0), 1.0)
