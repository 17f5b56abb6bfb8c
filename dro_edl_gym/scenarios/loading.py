"""From a path to a scenario, whatever its format."""

from os import PathLike

from dro_edl_gym.scenarios.schema import Scenario, read_toml
from dro_edl_perception.validation.files import user_path


def load_scenario(path: str | PathLike[str]) -> Scenario:
    """Read and check a scenario file. One whose name ends in .xml is CommonRoad's."""
    if user_path(path).suffix.casefold() != ".xml":
        return read_toml(path)
    from dro_edl_gym.scenarios.commonroad.scenario import (
        read_commonroad,  # Shapely is slow to import.
    )

    return read_commonroad(user_path(path))
