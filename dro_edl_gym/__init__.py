"""A Gymnasium environment for driving controllers whose perception may be wrong.

Importing this package registers the `DroEdl-*` ids.
"""

import os
import signal
import sys

# The command imports this package before its own code can catch a Ctrl-C. `cli.main` undoes this.
if signal.getsignal(signal.SIGINT) is signal.default_int_handler and (
    sys.argv[0].endswith(("dro-edl", "dro-edl.exe"))
    or (sys.argv[0] == "-m" and sys.orig_argv[-len(sys.argv)] == __name__)
):
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))

from dro_edl_controllers import Observation, Task
from dro_edl_gym.checks.controller import check_controller
from dro_edl_gym.env.registration import register_environments
from dro_edl_gym.evaluation import SafetyMetrics
from dro_edl_gym.plugins import make_controller
from dro_edl_gym.wrappers.features import FeatureWrapper
from dro_edl_gym.wrappers.shield import ShieldWrapper
from dro_edl_perception import InputError

__all__ = [
    "FeatureWrapper",
    "InputError",
    "Observation",
    "SafetyMetrics",
    "ShieldWrapper",
    "Task",
    "check_controller",
    "make_controller",
]

register_environments()

# Pickles and Gymnasium specs that version 0.1 saved name the wrappers by these modules.
sys.modules["dro_edl_gym.shielding"] = sys.modules[ShieldWrapper.__module__]
sys.modules["dro_edl_gym.rl.features"] = sys.modules[FeatureWrapper.__module__]
