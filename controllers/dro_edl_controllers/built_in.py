"""The paper's five controllers, which are one MPC with a safety rule each, and a learned policy."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dro_edl_controllers.interface import Task
from dro_edl_controllers.learned.policy import BUNDLED, OnnxPolicy, read_policy
from dro_edl_controllers.mpc_factory import paper_mpc
from dro_edl_controllers.safety.rules import Cvar, DrEdlCvar, MomentEdl, SingleEstimate
from dro_edl_controllers.safety.wasserstein import WDroCvar

if TYPE_CHECKING:
    from dro_edl_controllers.mpc.controller import Mpc


def ppo(task: Task) -> OnnxPolicy:
    """A policy learned by PPO on Confident and Uncertain; no guarantee."""
    return OnnxPolicy(task, *read_policy(BUNDLED))


MPCS: dict[str, Callable[..., "Mpc"]] = {
    "single-estimate": paper_mpc(SingleEstimate, "Trusts the point estimate."),
    "cvar": paper_mpc(Cvar, "CVaR over the data uncertainty alone."),
    "w-dro-cvar": paper_mpc(WDroCvar, "Worst-case CVaR over a Wasserstein ball of fixed radius."),
    "moment-edl": paper_mpc(
        MomentEdl, "Worst-case CVaR over the evidential moments; needs alpha above 2."
    ),
    "dro-edl-mpc": paper_mpc(
        DrEdlCvar, "Worst-case CVaR over the evidential confidence region (Ham and Ahn)."
    ),
}
"""The paper's five."""
BUILT_IN: dict[str, Callable[..., Any]] = {**MPCS, "ppo": ppo}
"""Each name's factory, which takes a `Task` and the options of docs/controllers.md."""
