"""A Gymnasium environment for driving controllers whose perception may be wrong.

Importing this package registers the `DroEdl-*` ids.
"""

from dro_edl_controllers import Observation, Task
from dro_edl_gym.evaluation import SafetyMetrics
from dro_edl_gym.plugins import make_controller
from dro_edl_gym.registry import register_environments
from dro_edl_perception import InputError

__all__ = ["InputError", "Observation", "SafetyMetrics", "Task", "make_controller"]

register_environments()
