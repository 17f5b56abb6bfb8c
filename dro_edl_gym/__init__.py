"""A Gymnasium environment for driving controllers whose perception may be wrong.

Importing this package registers the `DroEdl-*` ids.
"""

import sys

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
