"""The paper's five controllers: one MPC, and a safety rule for each."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.options import MpcOptions
from dro_edl_controllers.safety.rules import Cvar, DrEdlCvar, MomentEdl, SingleEstimate
from dro_edl_controllers.safety.wasserstein import WDroCvar
from dro_edl_controllers.settings import number
from dro_edl_perception.errors import InputError, known_name

if TYPE_CHECKING:
    from dro_edl_controllers.mpc.controller import Mpc


class _Options(MpcOptions):
    """A rule takes those of these that it has a field for, and has the defaults."""

    eta: Annotated[float | None, PlainValidator(number(1e-6, 0.999999))] = None
    epsilon: Annotated[float | None, PlainValidator(number(0.5, 0.999999))] = None
    theta: Annotated[float | None, PlainValidator(number(0, 1000))] = None
    coefficient: Annotated[float | None, PlainValidator(number(0, 1000))] = None


def single_estimate(task: Task, **options: Any) -> "Mpc":
    """Trusts the point estimate."""
    return _build(SingleEstimate, task, options)


def cvar(task: Task, **options: Any) -> "Mpc":
    """CVaR over the data uncertainty alone."""
    return _build(Cvar, task, options)


def w_dro_cvar(task: Task, **options: Any) -> "Mpc":
    """Worst-case CVaR over a Wasserstein ball of fixed radius."""
    return _build(WDroCvar, task, options)


def moment_edl(task: Task, **options: Any) -> "Mpc":
    """Worst-case CVaR over the evidential moments; needs alpha above 2."""
    return _build(MomentEdl, task, options)


def dro_edl_mpc(task: Task, **options: Any) -> "Mpc":
    """Worst-case CVaR over the evidential confidence region (Ham and Ahn)."""
    return _build(DrEdlCvar, task, options)


MPCS: dict[str, Callable[..., "Mpc"]] = {
    "single-estimate": single_estimate,
    "cvar": cvar,
    "w-dro-cvar": w_dro_cvar,
    "moment-edl": moment_edl,
    "dro-edl-mpc": dro_edl_mpc,
}
"""The paper's five."""
BUILT_IN: dict[str, Callable[..., Any]] = {**MPCS}
"""Each name's factory, which takes a `Task` and the options of docs/controllers.md."""


def _build(rule: type[Any], task: Task, given: Mapping[str, Any]) -> "Mpc":
    own = [field.name for field in fields(rule)]
    for key in given:
        known_name(key, [*own, *MpcOptions.model_fields], "option")
    options = _Options.parse(given, "")
    if options.horizon >= task.preview:
        raise InputError(
            f"horizon: {options.horizon} steps need {options.horizon + 1} reference rows, but the "
            f"preview has {task.preview}. Make the environment with preview={options.horizon + 1}, "
            "or shorten the horizon."
        )
    from dro_edl_controllers.mpc.controller import Mpc  # CasADi is slow to import.

    chosen = {name: value for name in own if (value := getattr(options, name)) is not None}
    return Mpc(task, rule(**chosen), options)
