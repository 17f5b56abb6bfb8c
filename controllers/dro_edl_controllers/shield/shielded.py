"""A controller behind the shield."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dro_edl_controllers.interface import Controller, Diagnostics, Task
from dro_edl_controllers.shield.options import SHIELD_OPTIONS, ShieldOptions
from dro_edl_perception.validation.errors import known_name

if TYPE_CHECKING:
    from dro_edl_controllers.shield.filter import Shield

_SENSORS = ("camera", "lidar")


def make_shield(task: Task, **options: Any) -> "Shield":
    """The filter alone. `shield(obs, action)` gives the action to apply."""
    for key in options:
        known_name(key, SHIELD_OPTIONS, "option of the shield")
    checked = ShieldOptions.parse(options, "")
    from dro_edl_controllers.shield.filter import Shield  # CasADi is slow to import.

    return Shield(task, checked)


def set_aside(obs: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of what the shield reads, out of reach of a controller that works in place."""
    return {key: copy.copy(value) for key, value in obs.items() if key not in _SENSORS}


class Shielded:
    """Passes on `controller`'s actions, changed as little as will keep a safe stop possible.

    `diagnostics` are the controller's own, if it has some and its action passed; else the shield's.
    """

    def __init__(self, controller: Controller, task: Task, **options: Any) -> None:
        self.controller = controller
        self._shield = make_shield(task, **options)
        self.diagnostics: Diagnostics | None = None

    def reset(self) -> None:
        self._shield.reset()
        self.diagnostics = None
        if hasattr(self.controller, "reset"):
            self.controller.reset()

    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        kept = set_aside(obs)
        action = self._shield(kept, self.controller.act(obs))
        ours, theirs = self._shield.diagnostics, getattr(self.controller, "diagnostics", None)
        passed = ours is not None and not ours.intervened
        self.diagnostics = theirs if passed and isinstance(theirs, Diagnostics) else ours
        return action
