"""A scenario file's `[[variants]]`."""

from typing import Annotated

from pydantic import PlainValidator, field_validator

from dro_edl_controllers.settings import Settings
from dro_edl_gym.scenarios.ego import EgoTable
from dro_edl_gym.scenarios.obstacles import MAX_OBSTACLES, ObstacleTable, table_list
from dro_edl_gym.scenarios.ranges import TimeLimit
from dro_edl_gym.scenarios.road import RoadTable
from dro_edl_gym.scenarios.suite import read_label
from dro_edl_perception import InputError

_START_KEYS = ("speed", "start_speed", "across", "heading_deg")


class VariantTable(Settings):
    """One `[[variants]]` table. Each episode adds the obstacles of one variant.

    In a suite it belongs to a family, and the keys that it sets win over the file's.
    """

    description: str = ""
    family: Annotated[str, PlainValidator(read_label)] = ""
    time_limit: TimeLimit = None
    road: RoadTable = RoadTable()
    ego: EgoTable = EgoTable()
    obstacles: Annotated[
        tuple[ObstacleTable, ...],
        table_list(MAX_OBSTACLES, "Head each with [[variants.obstacles]]."),
    ] = ()

    @field_validator("ego")
    @classmethod
    def _same_car(cls, ego: EgoTable) -> EgoTable:
        if keys := sorted(ego.model_fields_set.difference(_START_KEYS)):
            raise InputError(
                f"{keys[0]} is the same in all variants, as controllers are built for one car. "
                "Move it to [ego]."
            )
        return ego

    @property
    def has_own_setting(self) -> bool:
        """Whether it sets a road, a start or a time limit."""
        return bool(self.model_fields_set & {"road", "ego", "time_limit"})
