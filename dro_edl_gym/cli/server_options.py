"""The options that name one CARLA server, as the environment's keywords do."""

from typing import Annotated

import typer

from dro_edl_gym.scenario import CarlaTable
from dro_edl_gym.scene import DEFAULT_TOWN
from dro_edl_perception import InputError

Host = Annotated[str | None, typer.Option(help="The CARLA server's.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The CARLA server's.", show_default="2000")]
Timeout = Annotated[
    float | None, typer.Option(help="Seconds to wait for the CARLA server.", show_default="20")
]
Town = Annotated[str | None, typer.Option(help="CARLA's.", show_default=DEFAULT_TOWN)]


def chosen_town(town: str | None, backend: str) -> str:
    if town is None:
        return DEFAULT_TOWN
    if backend.strip().casefold() == "embedded":
        raise InputError("--town: the embedded backend has no towns. Add --backend carla.")
    return CarlaTable.parse({"town": town}, "").town
