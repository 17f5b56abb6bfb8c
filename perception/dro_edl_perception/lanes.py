"""Who is taken to turn as the road does."""

_DRIVING = 1.0  # [m/s] along the road
_ASKEW = 0.36  # the most of that which goes across it: 20°
_BESIDE = 10.0  # [m] from the route


def follows_the_road(velocity: complex, offset: float) -> bool:
    """`velocity` is along the route, plus i times that to its left."""
    along = abs(velocity.real)
    return along > _DRIVING and abs(velocity.imag) < _ASKEW * along and abs(offset) < _BESIDE
