"""A constant-velocity Kalman filter along one axis of a box, with the box's size on that axis.

Frames share their bias, so the size is never more certain than its best single measurement. The
filter follows one side, so that seeing more of an object is not mistaken for motion.
"""

import math

from dro_edl_perception.tracking.box_fit import Extent, Measurement

_INITIAL_SPEED_STD = 5.0  # [m/s]
_GATE = 3.0  # standard deviations of an innovation, beyond which the object has changed its motion
_SHARED_BIAS = 0.05  # [m] in a side's position, since an object does not fill its box
_SCANS_TO_SHRINK = 3
_STDS_IN_RANGE = 6.0  # between the least and the greatest size that is possible


class KalmanFilter:
    """The state is a position [m] and a speed [m/s], from an origin that the owner may move."""

    def __init__(self, size: Measurement, bias: float) -> None:
        self.centre, self.speed, self.size = 0.0, 0.0, size
        self._anchor = 0  # The side whose position is filtered: −1, 1, or 0 for the centre.
        self._bias = bias
        self._position_var, self._covariance, self._speed_var = 1e4, 0.0, _INITIAL_SPEED_STD**2
        self.reset_size()

    @property
    def centre_std(self) -> float:
        """From the filtered side's variance, the size's and the shared bias [m]."""
        unseen = self.size.std / 2 if self._anchor else 0.0
        return math.sqrt(min(self._position_var, 4.0) + unseen**2 + self._bias**2)

    @property
    def speed_std(self) -> float:
        return math.sqrt(self._speed_var)

    @property
    def max_size(self) -> float:
        """The greatest plausible size [m]. `min_size` is the most that the returns have spanned."""
        return self.size.value + _STDS_IN_RANGE / 2 * self.size.std

    @property
    def has_measured_size(self) -> bool:
        return self._measured is not None

    def reset_size(self) -> None:
        """Discard all size measurements."""
        self._measured: Measurement | None = None
        self.min_size, self._shrunk = 0.0, 0
        self.inflate(self.size.value / 2)

    def inflate(self, std: float, speed_std: float = 0.0) -> None:
        """Inflate the covariance: add `std` to the position's, and raise the speed's."""
        self._position_var += std**2
        self._speed_var = max(self._speed_var, speed_std**2)

    def predict(self, seconds: float, process_noise: float) -> None:
        """The prediction step. `process_noise` is the speed's gain in variance [m²/s³]."""
        self.centre += self.speed * seconds
        self._position_var += seconds * (
            2 * self._covariance + seconds * (self._speed_var + process_noise * seconds / 3)
        )
        self._covariance += seconds * (self._speed_var + process_noise * seconds / 2)
        self._speed_var += process_noise * seconds

    def fuse_size(self, size: Measurement) -> None:
        """Fuse a size measurement, unless it is an outlier. The std is the better of the two."""
        previous = self._measured
        if size.value + _GATE * size.std < self.min_size:
            return
        if previous is None or abs(size.value - previous.value) > _GATE * (size.std + previous.std):
            if previous is None or size.std < 2 * previous.std:
                self._measured = size
            return
        weight = previous.std**2 / (previous.std**2 + size.std**2)
        value = previous.value + weight * (size.value - previous.value)
        self._measured = Measurement(value, min(previous.std, size.std))

    def measure_size(self, extent: Extent) -> Extent:
        """Fuse the size that `extent` shows, and return it without any side that is in doubt."""
        sides, span = extent.sides, extent.high - extent.low
        self.min_size = max(self.min_size, span)
        if self._measured and self._measured.value + _GATE * self._measured.std < self.min_size:
            self._measured = None
        if len(sides) == 2:
            low, high = sides[-1], sides[1]
            size = Measurement(high.value - low.value, math.hypot(low.std, high.std))
            # Missing returns make it look smaller, so several scans must agree on that.
            self._shrunk = (self._shrunk + 1) * (size.value + _GATE * size.std < self.min_size)
            if self._shrunk >= _SCANS_TO_SHRINK:
                self.min_size, self._measured, self._shrunk = span, None, 0
            elif self._shrunk:
                sign = min(sides, key=lambda sign: abs(sides[sign].value - self._side(sign)))
                return extent._replace(sides={sign: sides[sign]})
            self.fuse_size(size)
        elif self._anchor and -self._anchor in sides:
            reach = self._anchor * (self._side(self._anchor) - sides[-self._anchor].value)
            std = math.sqrt(self._position_var + sides[-self._anchor].std ** 2)
            self.fuse_size(Measurement(reach, std))
        return extent

    def choose_size(self, limit: float) -> None:
        """Set the size to the more certain of the measured one and a prior up to `limit`."""
        spare = max(limit - self.min_size, 0.5)
        size = Measurement(self.min_size + spare / 2, spare / _STDS_IN_RANGE)
        if self._measured and self._measured.std < size.std:
            size = Measurement(max(self._measured.value, self.min_size), self._measured.std)
        self.centre -= self._anchor * (size.value - self.size.value) / 2
        self.size = size

    def update_side(self, extent: Extent, seconds: float) -> bool:
        """Correct the position by a side, `seconds` after the last update. False if none shows."""
        if not extent.sides:
            half = self.size.value / 2
            self.centre = min(max(self.centre, extent.high - half), extent.low + half)
            self._bias = min(max(self._bias, 0.1), half / 2)
            return False
        sides = extent.sides
        best = min(sides, key=lambda sign: sides[sign].std / (2 if sign == self._anchor else 1))
        if best != self._anchor:
            self.inflate(self.size.std if self._anchor else math.hypot(self.size.std, self._bias))
        self._anchor, self._bias = best, max(_SHARED_BIAS, sides[best].std / 2)
        self._correct(sides[best].value - self._side(best), sides[best].std, seconds)
        return True

    def update_centre(self, centre: Measurement, seconds: float) -> None:
        """Correct the position by an estimate alone, whose error may be the same in every frame."""
        if self._anchor:
            self.inflate(self.size.std / 2)
        self._anchor, self._bias = 0, centre.std
        self._correct(centre.value - self.centre, centre.std, seconds)

    def _side(self, sign: int) -> float:
        return self.centre + sign * self.size.value / 2

    def _correct(self, innovation: float, std: float, seconds: float) -> None:
        """The update step. An innovation outside the gate first inflates the covariance."""
        if seconds and innovation**2 > _GATE**2 * (self._position_var + std**2):
            self._position_var += innovation**2
            self._covariance += innovation**2 / seconds / 2
            self._speed_var += (innovation / seconds) ** 2 / 2
        innovation_var = self._position_var + std**2
        self.centre += self._position_var / innovation_var * innovation
        self.speed += self._covariance / innovation_var * innovation
        self._speed_var -= self._covariance**2 / innovation_var
        self._position_var *= std**2 / innovation_var
        self._covariance *= std**2 / innovation_var
