"""Euclidean clustering of a scan's returns, by connected components on a grid."""

import numpy as np
from scipy import ndimage

from dro_edl_perception.arrays import IntArray, Points

_CELL = 0.25  # [m]: occupied cells that touch form a cluster
_THINNING = 80.0  # [m] of range at which cells are twice as wide, and four times as deep


def cluster_labels(points: Points) -> IntArray:
    """A number from 0 for each point's cluster. `points` are relative to the sensor."""
    if not len(points):
        return np.zeros(0, np.intp)
    grid = points / (1 + np.abs(points) / _THINNING) / _CELL
    rows, columns = ((part - part.min()).astype(np.intp) for part in (grid.real, grid.imag))
    filled = np.zeros((rows.max() + 1, columns.max() + 1), bool)
    filled[rows, columns] = True
    return np.asarray(ndimage.label(filled, np.ones((3, 3)))[0][rows, columns] - 1, np.intp)


def groups(labels: IntArray, members: IntArray) -> dict[int, IntArray]:
    """`members`, split by their labels."""
    order = labels.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=labels.min(initial=0) - 1))
    bounds, members = [*starts.tolist(), len(order)], members[order]
    return {
        label: members[start:end]
        for label, start, end in zip(
            labels[order[starts]].tolist(), bounds, bounds[1:], strict=False
        )
    }
