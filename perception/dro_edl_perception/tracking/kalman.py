"""A track along one axis of its box: its size, and the place and speed of one of its sides.

Frames share their bias, so the size is never surer than the best single view of it. The speed
comes from one side, so that seeing more of an object does not pass for motion.
"""

import math

from dro_edl_perception.tracking.box_fit import Extent, Measured

_UNKNOWN_SPEED = 5.0  # [m/s]
_SURPRISE = 3.0  # standard deviations, beyond which the object has changed its motion
_SHARED_BIAS = 0.05  # [m] in a side's place, from the body's not filling its box
_VIEWS_TO_SHRINK = 3
_STDS_IN_RANGE = 6.0  # between the least and the greatest size that is possible


class KalmanFilter:
    """Places count along the axis from an origin that the owner may move."""

    def __init__(self, size: Measured, bias: float) -> None:
        self.centre, self.speed, self.size = 0.0, 0.0, size
        self._anchor = 0  # The side whose place is filtered: −1, 1, or 0 for the centre.
        self._bias = bias
        self._place_var, self._shared, self._speed_var = 1e4, 0.0, _UNKNOWN_SPEED**2
        self.forget_size()

    @property
    def centre_std(self) -> float:
        unseen = self.size.std / 2 if self._anchor else 0.0
        return math.sqrt(min(self._place_var, 4.0) + unseen**2 + self._bias**2)

    @property
    def speed_std(self) -> float:
        return math.sqrt(self._speed_var)

    @property
    def most(self) -> float:
        return self.size.value + _STDS_IN_RANGE / 2 * self.size.std

    @property
    def sized(self) -> bool:
        return self._known is not None

    def forget_size(self) -> None:
        self._known: Measured | None = None
        self.least, self._shrunk = 0.0, 0
        self.loosen(self.size.value / 2)

    def loosen(self, std: float, speed_std: float = 0.0) -> None:
        self._place_var += std**2
        self._speed_var = max(self._speed_var, speed_std**2)

    def predict(self, seconds: float, agility: float) -> None:
        """`agility` is the variance that the speed gains in a second."""
        self.centre += self.speed * seconds
        self._place_var += seconds * (
            2 * self._shared + seconds * (self._speed_var + agility * seconds / 3)
        )
        self._shared += seconds * (self._speed_var + agility * seconds / 2)
        self._speed_var += agility * seconds

    def offer_size(self, size: Measured) -> None:
        known = self._known
        if size.value + _SURPRISE * size.std < self.least:
            return
        if known is None or abs(size.value - known.value) > _SURPRISE * (size.std + known.std):
            if known is None or size.std < 2 * known.std:
                self._known = size
            return
        weight = known.std**2 / (known.std**2 + size.std**2)
        value = known.value + weight * (size.value - known.value)
        self._known = Measured(value, min(known.std, size.std))

    def gauge(self, extent: Extent) -> Extent:
        """Take in what a view says of the size. Gives the view, less a side that is in doubt."""
        sides, span = extent.sides, extent.high - extent.low
        self.least = max(self.least, span)
        if self._known and self._known.value + _SURPRISE * self._known.std < self.least:
            self._known = None
        if len(sides) == 2:
            low, high = sides[-1], sides[1]
            size = Measured(high.value - low.value, math.hypot(low.std, high.std))
            # Missing returns make it look smaller, and it takes several views to believe that.
            self._shrunk = (self._shrunk + 1) * (size.value + _SURPRISE * size.std < self.least)
            if self._shrunk >= _VIEWS_TO_SHRINK:
                self.least, self._known, self._shrunk = span, None, 0
            elif self._shrunk:
                sign = min(sides, key=lambda sign: abs(sides[sign].value - self._side(sign)))
                return extent._replace(sides={sign: sides[sign]})
            self.offer_size(size)
        elif self._anchor and -self._anchor in sides:
            reach = self._anchor * (self._side(self._anchor) - sides[-self._anchor].value)
            std = math.sqrt(self._place_var + sides[-self._anchor].std ** 2)
            self.offer_size(Measured(reach, std))
        return extent

    def resize(self, greatest: float) -> None:
        """Take the surer of the measured size and of all that is possible, up to `greatest`."""
        spare = max(greatest - self.least, 0.5)
        size = Measured(self.least + spare / 2, spare / _STDS_IN_RANGE)
        if self._known and self._known.std < size.std:
            size = Measured(max(self._known.value, self.least), self._known.std)
        self.centre -= self._anchor * (size.value - self.size.value) / 2
        self.size = size

    def locate(self, extent: Extent, seconds: float) -> bool:
        """Take in what a view says of the place, `seconds` after the last. False if nothing."""
        if not extent.sides:
            half = self.size.value / 2
            self.centre = min(max(self.centre, extent.high - half), extent.low + half)
            self._bias = min(max(self._bias, 0.1), half / 2)
            return False
        sides = extent.sides
        best = min(sides, key=lambda sign: sides[sign].std / (2 if sign == self._anchor else 1))
        if best != self._anchor:
            self.loosen(self.size.std if self._anchor else math.hypot(self.size.std, self._bias))
        self._anchor, self._bias = best, max(_SHARED_BIAS, sides[best].std / 2)
        self._correct(sides[best].value - self._side(best), sides[best].std, seconds)
        return True

    def locate_centre(self, centre: Measured, seconds: float) -> None:
        """From an estimate alone, whose error may be the same in every frame."""
        if self._anchor:
            self.loosen(self.size.std / 2)
        self._anchor, self._bias = 0, centre.std
        self._correct(centre.value - self.centre, centre.std, seconds)

    def _side(self, sign: int) -> float:
        return self.centre + sign * self.size.value / 2

    def _correct(self, miss: float, std: float, seconds: float) -> None:
        if seconds and miss**2 > _SURPRISE**2 * (self._place_var + std**2):
            self._place_var += miss**2
            self._shared += miss**2 / seconds / 2
            self._speed_var += (miss / seconds) ** 2 / 2
        total = self._place_var + std**2
        self.centre += self._place_var / total * miss
        self.speed += self._shared / total * miss
        self._speed_var -= self._shared**2 / total
        self._place_var *= std**2 / total
        self._shared *= std**2 / total
