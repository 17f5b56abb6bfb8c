"""The road round the vehicle, as a map gives it."""

from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points


class Road(NamedTuple):
    """A stretch of road. It ends with its rows, which should be at most a few metres apart."""

    line: FloatArray
    """Rows of x, y, heading."""
    edges: FloatArray
    """For each row, the metres to the left and to the right edge."""

    def overhang(self, places: Points) -> FloatArray:
        """How far each place lies off the road [m]; negative on it."""
        origin = complex(*self.line[0, :2])
        line, places = self.line[:, 0] + 1j * self.line[:, 1] - origin, places - origin
        nearness = np.column_stack([places.real, places.imag]) @ np.array([line.real, line.imag])
        row = (nearness - np.abs(line) ** 2 / 2).argmax(axis=1)
        local = (places - line[row]) * np.exp(-1j * self.line[row, 2])
        overhang = np.maximum(local.imag - self.edges[row, 0], -local.imag - self.edges[row, 1])
        beyond = np.where(row == 0, -local.real, np.where(row == len(line) - 1, local.real, 0))
        return np.asarray(np.where(beyond > 0, np.maximum(overhang, beyond), overhang))
