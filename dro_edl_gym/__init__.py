"""A Gymnasium environment for driving controllers whose perception may be wrong.

Importing this package registers the `DroEdl-*` ids.
"""

from dro_edl_controllers import Observation, Task
from dro_edl_gym.checker import check_controller
from dro_edl_gym.evaluation import SafetyMetrics
from dro_edl_gym.plugins import make_controller
from dro_edl_gym.registry import register_environments
from dro_edl_gym.rl.features import FeatureWrapper
from dro_edl_gym.shielding import ShieldWrapper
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
