"""The LiDAR-only fallback detector: which clusters start a track without a detection."""

import numpy as np

from dro_edl_perception.tracking.clustering import Cluster, ClusteredScan

VERGE = 4.0  # [m] beside the road, from which someone may step onto it
MAX_VRU_SIZE = 2.5  # [m] of a vulnerable road user: a pedestrian or a rider
_ROAD_RANGE, _VERGE_RANGE = 60.0, 45.0  # [m]
_MIN_RETURNS = 4
_MIN_INTRUSION = 0.2  # [m] onto the road, from which a cluster counts whatever is near it
_ISOLATION = 4.0  # [m]; a cluster at the edge that has neighbours is part of a wall or a rail
_CLEARANCE = 0.8  # [m] of free space around a roadside candidate
_MIN_WIDTH = 0.2  # [m] across the line of sight: more than a pole, or one column of a wall


def is_road_obstacle(cluster: Cluster, scan: ClusteredScan) -> bool:
    """Whether an unexplained cluster is an obstacle on the road."""
    if not cluster.on_road or cluster.returns < _MIN_RETURNS:
        return False
    position = scan.points[cluster.indices[0]]
    if abs(position - scan.sensor) > _ROAD_RANGE:
        return False
    if cluster.overhang < -_MIN_INTRUSION:
        return True
    distances = np.abs(scan.points - position)
    isolated = np.count_nonzero(distances < _ISOLATION) == len(cluster.indices)
    return bool(isolated and distances[cluster.indices].max() < _ISOLATION / 2)


def is_roadside_candidate(cluster: Cluster, scan: ClusteredScan) -> bool:
    """Whether it could be someone beside the road, to be reported once it approaches the road."""
    if cluster.on_road or cluster.overhang > VERGE or cluster.returns < _MIN_RETURNS:
        return False
    own = scan.points[cluster.indices]
    centroid = own.mean()
    sight, radius = centroid - scan.sensor, np.abs(own - centroid).max()
    if abs(sight) > _VERGE_RANGE or radius > MAX_VRU_SIZE / 2:
        return False
    if np.ptp((own * sight.conjugate()).imag) < _MIN_WIDTH * abs(sight):
        return False
    return int((np.abs(scan.points - centroid) < radius + _CLEARANCE).sum()) == len(own)
