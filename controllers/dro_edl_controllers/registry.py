"""The built-in controllers by name, and the factory that joins a safety rule to the shared MPC."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainValidator

from dro_edl_controllers.interface import Task
from dro_edl_controllers.learned.policy import BUNDLED, BUNDLED_FOR_STRESS, BundledPolicy
from dro_edl_controllers.mpc.options import Epsilon, Eta, MpcOptions, with_keepout
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.rules import (
    ChanceConstraint,
    Cvar,
    DrEdlCvar,
    FixedMargin,
    MomentEdl,
    Rule,
    SingleEstimate,
)
from dro_edl_controllers.safety.shapes import Shape, margin_keepout
from dro_edl_controllers.safety.wasserstein import WDroCvar
from dro_edl_controllers.settings import Settings, brief, number
from dro_edl_perception import Estimate, Nig
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError, known_name

if TYPE_CHECKING:
    from dro_edl_controllers.mpc.controller import Mpc
    from dro_edl_controllers.sampling.idm import Idm
    from dro_edl_controllers.sampling.mppi import Mppi

_Options = TypeVar("_Options", bound=Settings)


class _RuleOptions(Settings):
    """The ranges of the rules' options. The rules have the defaults."""

    eta: Eta = 0.9
    epsilon: Epsilon = 0.9
    theta: Annotated[float, PlainValidator(number(0, 1000))] = 0.0
    coefficient: Annotated[float, PlainValidator(number(0, 1000))] = 0.0
    margin: Annotated[float, PlainValidator(number(0, 100))] = 0.0
    delta: Annotated[float, PlainValidator(number(1e-9, 0.5))] = 0.5


class MpcFactory:
    """Builds the shared MPC with the rule that `make_rule` returns for the options in `own`."""

    needs_sensors = False

    def __init__(self, make_rule: Callable[..., Rule], own: list[str], summary: str | None) -> None:
        self._make_rule, self.__doc__ = make_rule, summary
        self.option_names = (*own, *MpcOptions.model_fields)

    def __call__(self, task: Task, **options: Any) -> "Mpc":
        given = {known_name(key, self.option_names, "option"): options[key] for key in options}
        if len(given) < len(options):
            raise InputError(f"{', '.join(options)}: one of these is given twice. Remove it.")
        given = dict(with_keepout(given, task))
        shared = MpcOptions.parse(
            {key: given.pop(key) for key in MpcOptions.model_fields if key in given}, ""
        )
        if shared.horizon >= task.preview:
            raise InputError(
                f"horizon: {shared.horizon} steps need {shared.horizon + 1} reference rows, but "
                f"the preview has {task.preview}. Make the environment with "
                f"preview={shared.horizon + 1}, or shorten the horizon."
            )
        rule = self._make_rule(**given)
        from dro_edl_controllers.mpc.controller import Mpc  # CasADi is slow to import.

        return Mpc(task, rule, shared)


def rule_mpc(rule: Callable[..., Rule], summary: str) -> MpcFactory:
    return MpcFactory(
        partial(_built_in_rule, rule), list(inspect.signature(rule).parameters), summary
    )


def _built_in_rule(rule: Callable[..., Rule], /, **given: Any) -> Rule:
    checked = _RuleOptions.parse(given, "")
    return rule(**{key: getattr(checked, key) for key in given})


def mpc_with(rule: type[Any]) -> Callable[..., "Mpc"]:
    """The factory of a controller that is the shared MPC with a safety rule of your own.

    Args:
        rule: A class with a method `margin(belief)`. That is given a `Nig` of shape (2,), and
            returns how far the obstacle's centre may lie from γ along each of its axes [m]. The
            class's parameters join the MPC's options. Under `keepout="footprint"`, its attribute
            `epsilon`, or else 0.9, is the CVaR level for the uncertainty of size and heading.

    Returns:
        A factory that takes a `Task` and the options, and that `-c file.py:name` can name.
    """
    if not isinstance(rule, type) or not callable(getattr(rule, "margin", None)):
        raise InputError(
            f"mpc_with: {brief(rule)} is no safety rule. Give a class, not an instance, with a "
            "method margin(self, belief)."
        )
    own = list(inspect.signature(rule).parameters)
    if taken := [name for name in own if name in (*MpcOptions.model_fields, "task", "shield")]:
        raise InputError(
            f"mpc_with: {rule.__name__}'s parameter \"{taken[0]}\" is the MPC's own. Rename it."
        )
    return MpcFactory(partial(_users_rule, rule), own, rule.__doc__)


def _users_rule(rule: type[Any], /, **given: Any) -> Rule:
    made = rule(**given)
    level = {"epsilon": made.epsilon} if hasattr(made, "epsilon") else {}
    return _ByMargin(made, _RuleOptions.parse(level, "").epsilon)


@dataclass(frozen=True)
class _ByMargin:
    """A user's rule, which gives only the margin."""

    rule: Any
    epsilon: float

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        return margin_keepout(shape, estimate, self._margins, self.epsilon, task)

    def _margins(self, belief: Nig) -> FloatArray:
        """A user's rule takes two axes, so it gets the faces two at a time."""
        values = np.array(np.broadcast_arrays(belief.lam, belief.alpha, belief.beta))
        count = values.shape[1]
        pairs = (values[:, [first, min(first + 1, count - 1)]] for first in range(0, count, 2))
        return np.concatenate([self._margin(Nig(0.0, *pair)) for pair in pairs])[:count]

    def _margin(self, belief: Nig) -> FloatArray:
        given = self.rule.margin(belief)
        margin = np.asarray(given)
        numbers = margin.shape in ((), (2,)) and margin.dtype.kind in "fiu"
        if not (numbers and np.all(margin >= 0)):
            raise InputError(
                f"{type(self.rule).__name__}.margin gave {brief(given)}. Return metres, 0 or more: "
                "one number, or one for each of the two axes."
            )
        return np.full(2, margin, float)


def ppo(task: Task) -> BundledPolicy:
    """A policy learned by PPO on Confident and Uncertain; no guarantee."""
    return BundledPolicy(task)


def ppo_stress(task: Task) -> BundledPolicy:
    """A policy learned on Stress with the surrogate's perception; no guarantee."""
    return BundledPolicy(task, BUNDLED_FOR_STRESS, Task(max_acceleration=8.0, max_drive=3.0))


def idm(task: Task, **options: Any) -> "Idm":
    """Rule-based: IDM proposals at several speeds and offsets, scored as in PDM-Closed."""
    from dro_edl_controllers.sampling.idm import Idm, IdmOptions

    return Idm(task, _parsed(IdmOptions, options))


# `epsilon` is named so that it is not taken for the shield's alone.
def mppi(task: Task, *, epsilon: float | None = None, **options: Any) -> "Mppi":
    """Sampling-based, with a CVaR penalty over obstacles drawn from their beliefs."""
    from dro_edl_controllers.sampling.mppi import Mppi, MppiOptions

    level = {} if epsilon is None else {"epsilon": epsilon}
    return Mppi(task, _parsed(MppiOptions, options | level))


def _parsed(kind: type[_Options], options: dict[str, Any]) -> _Options:
    for key in options:
        known_name(key, kind.model_fields, "option")
    return kind.parse(options, "")


MPCS: dict[str, Callable[..., "Mpc"]] = {
    "single-estimate": rule_mpc(SingleEstimate, "Trusts the point estimate."),
    "cvar": rule_mpc(Cvar, "CVaR over the data uncertainty alone."),
    "w-dro-cvar": rule_mpc(WDroCvar, "Worst-case CVaR over a Wasserstein ball of fixed radius."),
    "moment-edl": rule_mpc(
        MomentEdl, "Worst-case CVaR over the evidential moments; needs alpha above 2."
    ),
    "dro-edl-mpc": rule_mpc(
        DrEdlCvar, "Worst-case CVaR over the evidential confidence region (Ham and Ahn)."
    ),
}
"""The factories of the paper's five controllers, by name. They are called as in `BUILT_IN`."""
BUILT_IN: dict[str, Callable[..., Any]] = {
    **MPCS,
    "ppo": ppo,
    "fixed-margin": rule_mpc(FixedMargin, "The point estimate, grown by a constant margin."),
    "chance": rule_mpc(ChanceConstraint, "A Gaussian chance constraint."),
    "idm": idm,
    "mppi": mppi,
    "ppo-stress": ppo_stress,
}
"""Each built-in controller's factory, by name: `BUILT_IN[name](task, **options)`.

docs/reference/controllers.md lists the options.
"""
WEIGHTS: dict[Callable[..., Any], Path] = {ppo: BUNDLED, ppo_stress: BUNDLED_FOR_STRESS}
"""The file of each learned one, by its factory."""
