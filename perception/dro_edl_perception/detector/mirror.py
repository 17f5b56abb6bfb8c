"""Test-time augmentation with the mirror image, on which the network makes other errors."""

import numpy as np

from dro_edl_perception.arrays import FloatArray

STRIDES = (8, 16, 32)  # [pixels] in a cell of each of YOLOv8's three grids


def merge_mirrored(
    original: FloatArray, mirrored: FloatArray, height: int, width: int
) -> FloatArray:
    """Merge the outputs (5, cells) for an input of that size and for its mirror image.

    Each cell is paired with the one opposite. Scores are averaged, and boxes are weighted by score.
    """
    ends = np.cumsum([(height // stride) * (width // stride) for stride in STRIDES])
    grids = zip(np.split(mirrored, ends[:-1], axis=1), STRIDES, strict=True)
    opposite = np.hstack(
        [grid.reshape(5, -1, width // stride)[..., ::-1].reshape(5, -1) for grid, stride in grids]
    )
    opposite[0] = width - opposite[0]
    both = np.stack([original, opposite])
    boxes, scores = both[:, :4], both[:, 4:] + 1e-9
    return np.vstack([(boxes * scores).sum(axis=0) / scores.sum(axis=0), scores.mean(axis=0)])
