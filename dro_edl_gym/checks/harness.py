"""The controller under test, called as `bench` calls it, with every fault put into words."""

import copy
import inspect
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from dro_edl_controllers import Controller, Diagnostics, InapplicableError, Status
from dro_edl_controllers.interface import checked_action
from dro_edl_gym.plugins import describe
from dro_edl_gym.plugins.factory import reset_controller, takes_seed
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import suggestion

SENSORS = ("camera", "lidar")


class Harness:
    """Wraps the controller under test. `make` builds another like it, where that is possible."""

    def __init__(
        self, name: str, controller: Controller, make: Callable[[], Controller] | None = None
    ) -> None:
        self.name, self.controller, self.make = name, controller, make
        self._check_signature("act", "obs")
        if hasattr(controller, "reset"):
            self._check_signature("reset", **({"seed": 0} if takes_seed(controller) else {}))

    def fault(self, text: str) -> InputError:
        """The error for a failed check, with the controller's name in front."""
        return InputError(f"{self.name}: {text}")

    @contextmanager
    def episode(self, seed: int, *, anew: bool = False) -> Iterator[None]:
        """Seed the global generators and start afresh. Afterwards they are as they were."""
        if self.make and (anew or not hasattr(self.controller, "reset")):
            with _seeded(0):
                self.controller = self.make()
        with _seeded(seed):
            try:
                reset_controller(self.controller, seed)
            except (Exception, SystemExit) as error:
                raise self.fault(f"reset raised {describe(error)}. Repair it.") from error
            yield

    def act(self, obs: Mapping[str, Any], when: str) -> FloatArray:
        """The action for a copy of `obs`, checked but not clipped. `when` places it in errors."""
        try:
            action = self.controller.act(copy.deepcopy(obs))
        except InapplicableError:
            raise
        except (Exception, SystemExit) as error:
            cause = f"{when}, act raised {describe(error)}"
            raise self.fault(f"{cause}. {_remedy_for_error(error, obs)}".rstrip()) from error
        try:
            checked_action(action)
        except InputError as error:
            raise self.fault(f"{when}, {error}{_remedy_for_action(action)}") from None
        self._check_diagnostics(when)
        return np.array(action, float)

    def _check_signature(self, method: str, *parameters: str, **named: int) -> None:
        try:
            inspect.signature(getattr(self.controller, method)).bind(*parameters, **named)
        except ValueError:  # Compiled code need not tell its parameters.
            return
        except TypeError as error:
            form = f"{method}({', '.join(['self', *parameters, *named])})"
            raise self.fault(f"{method} cannot be called: {error}. Define it as {form}.") from None

    def _check_diagnostics(self, when: str) -> None:
        diagnostics = getattr(self.controller, "diagnostics", None)
        if not isinstance(diagnostics, Diagnostics):
            return
        if diagnostics.status not in list(Status):
            raise self.fault(
                f"{when}, diagnostics.status is {diagnostics.status!r}. "
                "Give a dro_edl_controllers.Status."
            )
        if not _is_table(diagnostics.plan, 4):
            raise self.fault(
                f"{when}, diagnostics.plan is no array of shape (N, 4). Give rows of x, y, heading "
                "and speed."
            )
        outlines = diagnostics.keepouts
        if not isinstance(outlines, tuple | list) or not all(_is_table(o, 2) for o in outlines):
            raise self.fault(
                f"{when}, diagnostics.keepouts is no tuple of arrays of shape (N, 2). Give each "
                "outline as rows of x and y."
            )


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds the generators that `bench` seeds, and afterwards puts them back."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed)
        yield


def _is_table(given: object, columns: int) -> bool:
    return isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == columns


def _remedy_for_error(error: BaseException, obs: Mapping[str, Any]) -> str:
    if isinstance(error, KeyError) and error.args and isinstance(key := error.args[0], str):
        if key in SENSORS and key not in obs:
            return "Remove needs_sensors = False, and make the environment with sensors=True."
        if key not in obs:
            return f"If that is meant as a key of the observation: {suggestion(key, obs)}"
    if isinstance(error, AttributeError) and isinstance(error.obj, dict):
        return "obs is a dict. For access by name, use dro_edl_gym.Observation(obs)."
    return "" if isinstance(error, InputError) else "It must cope with this observation."


def _remedy_for_action(action: object) -> str:
    if action is None:
        return " Does act lack a return?"
    if isinstance(action, tuple) and len(action) == 2 and isinstance(action[0], np.ndarray):
        return " Of what SB3's predict gives, return the first part."
    if hasattr(action, "detach"):
        return " Of a tensor, return .detach().cpu().numpy()."
    return ""
