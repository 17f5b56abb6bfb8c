"""The shield's options, which mean what they do for `dro-edl-mpc`."""

from dro_edl_controllers.mpc.options import Epsilon, Eta, KeepoutName, SolverName
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_controllers.settings import Settings


class ShieldOptions(Settings):
    eta: Eta = DrEdlCvar.eta
    epsilon: Epsilon = DrEdlCvar.epsilon
    keepout: KeepoutName = "paper"
    solver: SolverName = "sqp"
    occlusion: bool = True


SHIELD_OPTIONS = tuple(ShieldOptions.model_fields)
"""The names of the options that the shield takes. They mean what they do for `dro-edl-mpc`."""
