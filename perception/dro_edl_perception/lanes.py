"""The lane-following test, by which a moving obstacle is predicted to turn with the road."""

_MIN_SPEED = 1.0  # [m/s] along the road
_MAX_LATERAL_RATIO = 0.36  # of lateral to longitudinal speed: 20°
_MAX_OFFSET = 10.0  # [m] from the route


def follows_the_road(velocity: complex, offset: float) -> bool:
    """Whether an obstacle drives along the route, in either direction.

    `velocity` is longitudinal + i × leftward [m/s], and `offset` is lateral [m].
    """
    along = abs(velocity.real)
    return (
        along > _MIN_SPEED
        and abs(velocity.imag) < _MAX_LATERAL_RATIO * along
        and abs(offset) < _MAX_OFFSET
    )
