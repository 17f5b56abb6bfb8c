"""A predictive safety filter for any controller. docs/method/shield.md says what it ensures."""

from dro_edl_controllers.shield.options import SHIELD_OPTIONS
from dro_edl_controllers.shield.shielded import Shielded, make_shield

__all__ = ["SHIELD_OPTIONS", "Shielded", "make_shield"]
