"""Advice for episodes that timed out in front of a keep-out that is wider than the road."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from dro_edl_controllers import BUILT_IN
from dro_edl_gym.evaluation.metrics.blockage import CIRCLE, FOOTPRINT
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.plugins.spec import Spec
from dro_edl_perception import InputError


def keepout_hint(env: str, controller: str, shut_by: Iterable[str]) -> str:
    """For one pair, from its episodes' `shut_by`. Empty if there is nothing to say."""
    shapes = Counter(each.strip().casefold() for each in shut_by)
    count = shapes[CIRCLE] + shapes[FOOTPRINT]
    if not count:
        return ""
    if shapes[CIRCLE]:
        known = controller.partition(",")[0].strip().casefold() in BUILT_IN
        remedy = (
            f"Give the controller keepout=footprint{'' if known else ', if it has that option'}, "
            "which needs far less room than a circle."
        )
    else:
        continuous = "" if _perceives_continuously(env) else "perceive=continuous, "
        remedy = (
            f"It follows the footprint already. Narrow its margin with {continuous}a model "
            "calibrated on such obstacles, or its own options; or widen the road."
        )
    return (
        f"{count:,} {'episode' if count == 1 else 'episodes'} timed out where a keep-out leaves "
        f"no room between the road's edges, though the obstacles do. {remedy}"
    )


def _perceives_continuously(env: str) -> bool:
    with suppress(InputError):  # A folder may come from a release with other ids.
        keywords = Pair(Spec.parse(env), Spec("", "", {})).env_keywords()
        return str(keywords.get("perceive")).casefold() == "continuous"
    return False
