"""A new safety rule for the shared MPC:

dro-edl bench -c examples/safety_rule.py:sigma_mpc,sigmas=2 -c dro-edl-mpc
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_controllers import mpc_with
from dro_edl_perception import Nig


@dataclass
class Sigmas:
    """Keeps a number of standard deviations of the total uncertainty."""

    sigmas: float = 3.0  # A parameter becomes an option, beside keepout, horizon and the others.

    def margin(self, belief: Nig) -> ArrayLike:
        """How far the obstacle's centre may lie from its estimate, along each of two axes [m]."""
        return self.sigmas * np.sqrt(belief.aleatoric + belief.epistemic)


sigma_mpc = mpc_with(Sigmas)
