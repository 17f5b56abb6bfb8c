"""The optimal control problem, stated once in do-mpc for every rule and both solvers."""

import importlib.util
import sys
import warnings
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_perception.arrays import FloatArray

X, Y, HEADING, SPEED, STEERING = range(5)
"""Columns of the states. The steering is the command of the step before."""
ACCELERATION, STEERING_CHANGE, TIGHTENING_SLACK, SLACK = range(4)
"""Columns of the inputs. The last two soften the constraints: see `build_problem`."""
STATES, INPUTS = 5, 4
SLOT = 9
"""A constraint's numbers: a point of the ego in its own frame (2); a point of the boundary (2),
with the normal (2) and the curvature there; the tightening; and its share of the slack."""
_TIGHTENING, _SLACK_SHARE = 7, 8

_TIGHTENING_PENALTY = 30.0  # for each metre of tightening given up at a step
_VIOLATION_PENALTY = 1000.0  # for each metre of violation at a step


class Trajectory(NamedTuple):
    """The decision variables: T + 1 rows of states and T rows of inputs."""

    states: FloatArray
    inputs: FloatArray

    def flat(self) -> FloatArray:
        """In do-mpc's order."""
        return np.concatenate([self.states.ravel(), self.inputs.ravel()])

    @classmethod
    def from_flat(cls, flat: FloatArray) -> "Trajectory":
        split = (len(flat) + INPUTS) // (STATES + INPUTS) * STATES
        return cls(flat[:split].reshape(-1, STATES), flat[split:].reshape(-1, INPUTS))


class Instance(NamedTuple):
    """The numbers that make the problem that of one step."""

    start: FloatArray
    acceleration: float
    """The command of the step before."""
    stages: FloatArray
    """T + 1 rows of the target (4), the residual (4), and the slots for the state after."""
    lowest: Trajectory
    highest: Trajectory

    def parameters(self) -> FloatArray:
        """In do-mpc's order."""
        return np.concatenate([self.start, self.stages.ravel(), (self.acceleration, 0, 0, 0)])


class Solver(Protocol):
    def reset(self) -> None: ...

    def __call__(self, instance: Instance, guess: Trajectory) -> Trajectory | None:
        """A better trajectory than `guess`; None if the solver failed."""
        ...


class Objective(Protocol):
    """What a plan is for. Each step has a target of four numbers, whose meaning is up to this."""

    smoothing: float
    """The weight on changes of the acceleration."""

    def costs(self, state: ca.SX, inputs: ca.SX, target: ca.SX) -> tuple[ca.SX, ca.SX]:
        """On the state, and on the inputs."""
        ...

    def error(self, plan: Trajectory, targets: FloatArray) -> float:
        """What ranks two plans that are equally safe; lower is better."""
        ...


def build_model(task: Task, slots: int) -> Any:
    """The do-mpc model: the bicycle with its residual, and the parameters of one step."""
    model = _import_do_mpc().model.Model("discrete", "SX")
    state = model.set_variable("_x", "state", 4)
    steering = model.set_variable("_x", "steering")
    acceleration = model.set_variable("_u", "acceleration")
    steering_change = model.set_variable("_u", "steering_change")
    model.set_variable("_u", "tightening_slack")
    model.set_variable("_u", "slack")
    model.set_variable("_tvp", "target", 4)
    residual = model.set_variable("_tvp", "residual", 4)
    model.set_variable("_tvp", "constraints", (SLOT, slots))
    after = bicycle(task)(state, ca.vertcat(acceleration, steering + steering_change / 2), residual)
    model.set_rhs("state", after)
    model.set_rhs("steering", steering + steering_change)
    model.setup()
    return model


def build_problem(task: Task, horizon: int, slots: int, objective: Objective) -> Any:
    """The do-mpc controller with its problem prepared. The bounds come with each `Instance`.

    Each step has `slots` constraints, which the keep-outs and road edges nearest to it fill, so
    that the problem's size does not depend on the number of obstacles. Each holds for the state
    after the step; `set_nl_cons` would leave out the last state. The constraint tightening is soft
    (TIGHTENING_SLACK, from 0 to 1), so it cannot make a narrow passage infeasible. The constraint
    itself is violated only when nothing else will do (SLACK, in metres).
    """
    model = build_model(task, slots)
    mpc = _import_do_mpc().controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = horizon, task.dt
    mpc.settings.supress_ipopt_output()
    x, u, tvp = model.x, model.u, model.tvp  # Setting the model up has replaced its symbols.
    on_state, on_inputs = objective.costs(x["state"], u.cat, tvp["target"])
    loosened, slack = u["tightening_slack"], u["slack"]
    loosening = (
        _TIGHTENING_PENALTY
        * (ca.mmax(tvp["constraints"][_TIGHTENING, :]) + 0.01)
        * (loosened + loosened**2)
    )
    violating = _VIOLATION_PENALTY * (slack + slack**2)
    mpc.set_objective(mterm=on_state, lterm=on_state + on_inputs + loosening + violating)
    mpc.set_rterm(acceleration=objective.smoothing)
    stages = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: stages)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # CasADi's, at do-mpc
        mpc.prepare_nlp()
    constraints = ca.horzsplit(tvp["constraints"])
    violations = [
        each[_TIGHTENING] * (1 - loosened)
        - each[_SLACK_SHARE] * slack
        - _signed_distance(x["state"], each)
        for each in constraints
    ]
    violation = ca.Function("violation", [x.cat, u.cat, tvp.cat], [ca.vertcat(*violations)])
    for step in range(horizon):
        after, inputs = mpc.opt_x["_x", step + 1, 0, -1], mpc.opt_x["_u", step, 0]
        mpc.nlp_cons.append(violation(after, inputs, mpc.opt_p["_tvp", step]))
        mpc.nlp_cons_lb.append(np.full(slots, -np.inf))
        mpc.nlp_cons_ub.append(np.zeros(slots))
    return mpc


def _signed_distance(state: ca.SX, constraint: ca.SX) -> ca.SX:
    """From a point of the ego to a circle, in a form that also holds for a straight line."""
    cos, sin = ca.cos(state[HEADING]), ca.sin(state[HEADING])
    offset = state[:2] + ca.blockcat([[cos, -sin], [sin, cos]]) @ constraint[:2] - constraint[2:4]
    normal, curvature = constraint[4:6], constraint[6]
    radial = ca.sqrt(ca.sumsqr(curvature * offset + normal) + 1e-12)
    return (2 * ca.dot(normal, offset) + curvature * ca.sumsqr(offset)) / (1 + radial)


def _import_do_mpc() -> Any:
    """Without the torch and onnx that it loads if it finds them: 500 MB for nothing used here."""
    find_spec = importlib.util.find_spec

    def find_light(name: str, package: str | None = None) -> Any:
        heavy = name in ("torch", "onnx") and name not in sys.modules
        return None if heavy else find_spec(name, package)

    importlib.util.find_spec = find_light
    try:
        with warnings.catch_warnings(action="ignore"):
            import do_mpc
    finally:
        importlib.util.find_spec = find_spec
    return do_mpc
