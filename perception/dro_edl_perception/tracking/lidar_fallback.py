"""The net under the detector: which returns get a track although no detection explains them."""

import numpy as np

from dro_edl_perception.tracking.clustering import Cluster, ClusteredScan

VERGE = 4.0  # [m] beside the road, from which someone may step onto it
SLIM = 2.5  # [m]: the most that a walker or a rider measures
_NET_RANGE, _VERGE_RANGE = 60.0, 45.0  # [m]
_FEWEST_RETURNS = 4
_WELL_ON = 0.2  # [m] onto the road
_ALONE = 4.0  # [m]; what is only at the edge and has neighbours is part of a wall or a rail
_ELBOW_ROOM = 0.8  # [m]
_THINNEST = 0.2  # [m] across the line of sight: more than a pole, or one column of a wall


def caught(piece: Cluster, view: ClusteredScan) -> bool:
    """Whether it is an obstacle."""
    if not piece.on_road or piece.returns < _FEWEST_RETURNS:
        return False
    place = view.points[piece.indices[0]]
    if abs(place - view.sensor) > _NET_RANGE:
        return False
    if piece.overhang < -_WELL_ON:
        return True
    distances = np.abs(view.points - place)
    alone = np.count_nonzero(distances < _ALONE) == len(piece.indices)
    return bool(alone and distances[piece.indices].max() < _ALONE / 2)


def watched(piece: Cluster, view: ClusteredScan) -> bool:
    """Whether it could be someone beside the road, who becomes an obstacle on making for it."""
    if piece.on_road or piece.overhang > VERGE or piece.returns < _FEWEST_RETURNS:
        return False
    own = view.points[piece.indices]
    middle = own.mean()
    sight, radius = middle - view.sensor, np.abs(own - middle).max()
    if abs(sight) > _VERGE_RANGE or radius > SLIM / 2:
        return False
    if np.ptp((own * sight.conjugate()).imag) < _THINNEST * abs(sight):
        return False
    return int((np.abs(view.points - middle) < radius + _ELBOW_ROOM).sum()) == len(own)
