"""A controller behind the shield."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dro_edl_controllers.interface import Controller, Diagnostics, Task
from dro_edl_controllers.mpc.options import with_keepout
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.shield.options import SHIELD_OPTIONS, ShieldOptions
from dro_edl_perception.validation.errors import known_name

if TYPE_CHECKING:
    from dro_edl_controllers.shield.filter import Shield

_SENSORS = ("camera", "lidar")


def make_shield(task: Task, **options: Any) -> "Shield":
    """The safety filter alone, without a controller.

    Args:
        task: The time step, and the ego's size and limits.
        **options: Any of `SHIELD_OPTIONS`.

    Returns:
        An object for which `shield(obs, action)` gives the action to apply, both as fractions of
        the limits. It has `reset()` and `diagnostics` like a controller.
    """
    for key in options:
        known_name(key, SHIELD_OPTIONS, "option of the shield")
    checked = ShieldOptions.parse(with_keepout(options, task), "")
    from dro_edl_controllers.shield.filter import Shield  # CasADi is slow to import.

    return Shield(task, checked)


def set_aside(obs: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of what the shield reads, out of reach of a controller that works in place."""
    raw = Observation(obs).raw
    return {key: copy.copy(value) for key, value in raw.items() if key not in _SENSORS}


def _takes_seed(reset: Callable[..., object]) -> bool:
    try:
        return "seed" in inspect.signature(reset).parameters
    except ValueError:  # Compiled code need not tell its parameters.
        return False


class Shielded:
    """Passes on `controller`'s actions, changed as little as will keep a safe stop possible.

    Args:
        controller: Any object with `act(obs)`.
        task: The time step, and the ego's size and limits.
        **options: Any of `SHIELD_OPTIONS`.
    """

    def __init__(self, controller: Controller, task: Task, **options: Any) -> None:
        self.controller = controller
        """The one behind the shield."""
        self._shield = make_shield(task, **options)
        self.keepout: str = self._shield.keepout
        """The shape of the shield's keep-outs."""
        self.diagnostics: Diagnostics | None = None
        """The controller's own, if it has some and its action passed; else the shield's."""

    def reset(self, seed: int | None = None) -> None:
        """Start a new episode, for the shield and for the controller.

        Args:
            seed: The episode's. It is passed on if the controller's `reset` has such a parameter.
        """
        self._shield.reset()
        self.diagnostics = None
        if hasattr(self.controller, "reset"):
            reset = self.controller.reset
            reset(**{"seed": seed} if seed is not None and _takes_seed(reset) else {})

    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        """The controller's action if it is safe, else the nearest safe one.

        Args:
            obs: The environment's observation, in the world frame.

        Returns:
            Acceleration and steering angle, as fractions of their limits.
        """
        kept = set_aside(obs)
        action = self._shield(kept, self.controller.act(obs))
        ours, theirs = self._shield.diagnostics, getattr(self.controller, "diagnostics", None)
        passed = ours is not None and not ours.intervened
        self.diagnostics = theirs if passed and isinstance(theirs, Diagnostics) else ours
        return action
