"""The reference solver: do-mpc's own `make_step`, with its default settings."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from dro_edl_controllers.mpc.problem import Instance, Trajectory


class Ipopt:
    def __init__(self, build: Callable[[], Any]) -> None:
        self._build, self._mpc = build, build()
        self._mpc.create_nlp()
        self._mpc.set_initial_guess()

    def __reduce__(self) -> tuple[Any, ...]:
        """do-mpc's objects cannot be copied, so a copy builds its own and takes the multipliers."""
        mpc = self._mpc
        multipliers = (mpc.lam_x_num, mpc.lam_g_num) if mpc.flags["initial_run"] else None
        return type(self), (self._build,), multipliers

    def __setstate__(self, multipliers: tuple[ca.DM, ca.DM]) -> None:
        self._mpc.lam_x_num, self._mpc.lam_g_num = multipliers
        self._mpc.flags["initial_run"] = True

    def reset(self) -> None:
        self._mpc.flags["initial_run"] = False  # Drops the last solve's multipliers.

    def __call__(self, instance: Instance, guess: Trajectory) -> Trajectory | None:
        mpc = self._mpc
        mpc.reset_history()
        mpc.tvp_fun(0).master = ca.DM(instance.stages.ravel())
        mpc.u0.master = ca.DM([instance.acceleration, 0, 0, 0])
        mpc.opt_x_num.master = ca.DM(guess.flat())
        mpc._lb_opt_x.master = ca.DM(instance.lowest.flat())
        mpc._ub_opt_x.master = ca.DM(instance.highest.flat())
        mpc.make_step(instance.start)
        if not mpc.solver_stats["success"]:
            self.reset()
            return None
        return Trajectory.from_flat(mpc.opt_x_num.master.full().ravel())
