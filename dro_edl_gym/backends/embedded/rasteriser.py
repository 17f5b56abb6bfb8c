"""A depth-buffer rasteriser for rays that form a grid of columns and rows.

Each column is a vertical half-plane. A triangle cuts it in a segment, which covers a run of rows,
and along that run the inverse depth is linear in the ray's rise.
"""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled, inlined

MISS = 1e6
"""The depth of a ray that hits nothing."""
_BLOCK = 16
_BINS = 4  # of a look-up table, for each value that it finds


@compiled
def rasterise(
    triangles: FloatArray, normals: FloatArray, eye: FloatArray, ahead: FloatArray, rise: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Each ray's depth and triangle (rows, columns); `MISS` and −1 where it hits none.

    The arguments are those of `Mesh` and `Rays`. Rows and columns may come in any order.
    """
    forward_x, forward_y = ahead[len(ahead) // 2]
    bearings = np.empty(len(ahead))
    for column in range(len(ahead)):
        bearings[column] = _bearing(ahead[column, 0], ahead[column, 1], forward_x, forward_y)
    columns, column_table, column_scale = _sorted(bearings)
    rows, row_table, row_scale = _sorted(rise)
    bearings, ahead = bearings[columns], ahead[columns]
    rises = np.full(len(rows) + 1, np.inf)  # The last one ends each run.
    for row in range(len(rows)):
        rises[row] = rise[rows[row]]
    highest = rises[-2]
    nearest = np.full((len(columns), len(rows)), 1 / MISS, np.float32)  # inverse depths
    faces = np.full(nearest.shape, -1, np.int32)
    for face in range(len(triangles)):
        x0, y0 = triangles[face, 0, 0] - eye[0], triangles[face, 0, 1] - eye[1]
        x1, y1 = triangles[face, 1, 0] - eye[0], triangles[face, 1, 1] - eye[1]
        x2, y2 = triangles[face, 2, 0] - eye[0], triangles[face, 2, 1] - eye[1]
        b0, b1 = _bearing(x0, y0, forward_x, forward_y), _bearing(x1, y1, forward_x, forward_y)
        b2 = _bearing(x2, y2, forward_x, forward_y)
        low, high = min(b0, b1, b2) - 1e-9, max(b0, b1, b2) + 1e-9
        if high - low >= 2:  # It lies across the line straight back, or surrounds the eye.
            if min(abs(b0), abs(b1), abs(b2)) > max(1.0, -bearings[0], bearings[-1]):
                continue
            low, high = -3.0, 3.0
        if high < bearings[0] or low > bearings[-1]:
            continue
        z0, z1 = triangles[face, 0, 2] - eye[2], triangles[face, 1, 2] - eye[2]
        z2 = triangles[face, 2, 2] - eye[2]
        offset = normals[face, 0] * x0 + normals[face, 1] * y0 + normals[face, 2] * z0
        if offset == 0:
            continue
        across_x, across_y = normals[face, 0] / offset, normals[face, 1] / offset
        upward = np.float32(normals[face, 2] / offset)
        first = column_table[int(max(low - bearings[0], 0.0) * column_scale)]
        for place in range(first, np.uint64(len(columns))):
            if bearings[place] > high:
                break
            x, y = ahead[place, 0], ahead[place, 1]
            bottom, top = _cut(
                (x * y0 - y * x0, x * x0 + y * y0, z0),
                (x * y1 - y * x1, x * x1 + y * y1, z1),
                (x * y2 - y * x2, x * x2 + y * y2, z2),
            )
            bottom, top = bottom * (x * x + y * y), min(top * (x * x + y * y), highest)
            if top < rises[0] or bottom > highest:
                continue
            level = np.float32(across_x * x + across_y * y)
            row = row_table[np.uint64(max(bottom - rises[0], 0.0) * row_scale)]
            while rises[row] < bottom:
                row += np.uint64(1)
            while rises[row] <= top:
                inverse = level + upward * np.float32(rises[row])
                if inverse > nearest[place, row]:
                    nearest[place, row], faces[place, row] = inverse, face
                row += np.uint64(1)
    depth = np.empty((len(rows), len(columns)), np.float32)
    hit = np.empty(depth.shape, np.int32)
    for block in range(0, len(columns), _BLOCK):  # Transposed block by block, for the cache.
        for row in range(np.uint64(len(rows))):
            line = np.uint64(rows[row])
            for place in range(np.uint64(block), np.uint64(min(block + _BLOCK, len(columns)))):
                target = np.uint64(columns[place])
                depth[line, target] = np.float32(1) / nearest[place, row]
                hit[line, target] = faces[place, row]
    return depth, hit


@inlined
def _bearing(x: float, y: float, forward_x: float, forward_y: float) -> float:
    """A cheap stand-in for the angle from the forward direction: ±1 abeam, and ±2 behind."""
    along, left = x * forward_x + y * forward_y, y * forward_x - x * forward_y
    return math.copysign(1 - along / (abs(along) + abs(left) + 1e-300), left)


_Corner = tuple[float, float, float]


@inlined
def _cut(a: _Corner, b: _Corner, c: _Corner) -> tuple[float, float]:
    """The least and the greatest slope at which a column's half-plane cuts a triangle.

    A corner is given by its distances beside the plane, along it and above the eye.
    """
    if (a[0] > 0) == (b[0] > 0):
        if (a[0] > 0) == (c[0] > 0):
            return np.inf, -np.inf
        a, c = c, a
    elif (a[0] > 0) == (c[0] > 0):
        a, b = b, a
    # Now `a` is alone on its side. Two triangles get the same point on an edge that they share.
    side = 1.0 if a[0] > 0 else -1.0
    along, up = side * (b[1] * a[0] - a[1] * b[0]), side * (b[2] * a[0] - a[2] * b[0])
    other_along, other_up = side * (c[1] * a[0] - a[1] * c[0]), side * (c[2] * a[0] - a[2] * c[0])
    if along <= 0:
        along, up, other_along, other_up = other_along, other_up, along, up
    if along <= 0:
        return np.inf, -np.inf
    slope = up / along
    if other_along > 0:
        other = other_up / other_along
    else:  # The segment passes over or under the eye.
        other = math.copysign(np.inf, other_up * along - up * other_along)
    return min(slope, other), max(slope, other)


@compiled
def _sorted(values: FloatArray) -> tuple[IntArray, IntArray, float]:
    """The order that sorts them; the first place in it for each of many even bins; bins a unit.

    The places are unsigned, which spares the inner loops a test for negative indices.
    """
    order = (
        np.arange(len(values)) if values[0] <= values[-1] else np.arange(len(values))[::-1].copy()
    )
    for end in range(1, len(order)):  # Insertion sort: they are as a rule in order already.
        while end and values[order[end]] < values[order[end - 1]]:
            order[end], order[end - 1] = order[end - 1], order[end]
            end -= 1
    low, high = values[order[0]], values[order[-1]]
    table, place = np.empty(_BINS * len(values) + 1, np.uint64), 0
    scale = (len(table) - 1) / max(high - low, 1e-9)
    for index in range(len(table)):
        while place < len(order) - 1 and values[order[place]] < low + index / scale - 1e-12:
            place += 1
        table[index] = place
    return order, table, scale
