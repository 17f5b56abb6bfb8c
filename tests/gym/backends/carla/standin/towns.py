"""Road networks. The stand-in's own borrow the names of CARLA's, and nothing else."""

import math
from typing import NamedTuple

from dro_edl_gym.world.route import Route

# Away from the origin, askew and above sea level, so that a mixed-up frame shows.
START, HEADING, LENGTH, GROUND = (100.0, -50.0), 2.2, 200.0, 7.5
LANE = 3.5
PARKED = (
    *("vehicle.seat.leon", "vehicle.audi.a2", "vehicle.mercedes.sprinter"),
    *("vehicle.yamaha.yzf", "vehicle.diamondback.century"),
)


class Town(NamedTuple):
    opendrive: str
    ground: float
    scenery: Route
    """The paved area that the sensors see, in the embedded simulator's frame."""
    spawn_points: list
    parked: tuple = ()
    """The vehicles that are part of the map, each as a model's name and a transform."""


def place(along, across):
    """x and y on the stand-in's own road, in OpenDRIVE's frame, where y points left."""
    cos, sin = math.cos(HEADING), math.sin(HEADING)
    return START[0] + along * cos - across * sin, START[1] + along * sin + across * cos


def _straight(lanes):
    """One road with so many lanes each way, a shoulder and a pavement."""

    def side(sign):
        kinds = [*[("driving", LANE)] * lanes, ("shoulder", 2.0), ("sidewalk", 3.0)]
        return "".join(
            f'<lane id="{sign * number}" type="{kind}" level="false">'
            f'<width sOffset="0" a="{width}" b="0" c="0" d="0"/></lane>'
            for number, (kind, width) in enumerate(kinds, 1)
        )

    opendrive = f"""<?xml version="1.0"?>
<OpenDRIVE><header revMajor="1" revMinor="4"><geoReference>+lat_0=0 +lon_0=0</geoReference></header>
<road name="only" length="{LENGTH}" id="1" junction="-1">
<planView><geometry s="0" x="{START[0]}" y="{START[1]}" hdg="{HEADING}" length="{LENGTH}">
<line/></geometry></planView>
<elevationProfile><elevation s="0" a="{GROUND}" b="0" c="0" d="0"/></elevationProfile>
<lanes><laneOffset s="0" a="0" b="0" c="0" d="0"/><laneSection s="0"><left>{side(1)}</left>
<center><lane id="0" type="none" level="false"/></center><right>{side(-1)}</right>
</laneSection></lanes></road></OpenDRIVE>"""
    spawn_points = []
    for along in (20.0, LENGTH - 20):
        x, y = place(along, -LANE / 2)
        spawn_points.append([[x, -y, GROUND + 0.6], [0.0, -math.degrees(HEADING), 0.0]])
    parked = []
    for index, along in enumerate(range(12, int(LENGTH), 8)):  # on either shoulder in turn
        x, y = place(along, (-1) ** index * (lanes * LANE + 1))
        transform = [[x, -y, GROUND], [0.0, -math.degrees(HEADING), 0.0]]
        parked.append((PARKED[index % len(PARKED)], transform))
    scenery = Route([START, place(LENGTH, 0)], 35, 35)
    return Town(opendrive, GROUND, scenery, spawn_points, tuple(parked))


OWN = {"Town10HD_Opt": _straight(2), "Town01": _straight(1)}


def read(folder):
    """Real road networks, on an open plain. The first is the one that a server starts in."""
    plain = Route([(-500, 0), (500, 0)], 500, 500)
    return {
        name: Town((folder / f"{name.removesuffix('_Opt')}.xodr").read_text(), 0.0, plain, [])
        for name in OWN
    }
