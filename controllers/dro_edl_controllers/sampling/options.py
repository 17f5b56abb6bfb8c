"""The options that `idm` and `mppi` share."""

from typing import Annotated

from pydantic import PlainValidator

from dro_edl_controllers.settings import Settings, number

NotNegative = Annotated[float, PlainValidator(number(0, 1000))]
Positive = Annotated[float, PlainValidator(number(0.001, 1000))]


class SamplingOptions(Settings):
    lookahead: Annotated[float, PlainValidator(number(1, 20))] = 6.0
    """The length of a rollout [s]."""
    margin: NotNegative = 0.2
    """From an obstacle's box, within which a rollout counts as colliding [m]."""
    clearance: Positive = 0.8
    """Beyond the margin, that is kept where there is room [m]."""
    edge_margin: NotNegative = 0.15
    """From a road edge, within which a rollout counts as off the road [m]."""
    headway: NotNegative = 1.0
    """Behind a leader, IDM's T [s]."""
    min_gap: Positive = 2.0
    """Behind a leader that moves, IDM's s₀ [m]."""
    pull_out: NotNegative = 1.5
    """Turning radii added to that behind one that stands, since the ego cannot reverse."""
    overtaking: NotNegative = 0.5
    """The share of the cruising speed from which a vehicle is followed, as the MPC does."""
    max_offset: Annotated[float, PlainValidator(number(0, 50))] = 8.0
    """From the route, to either side [m]."""
    offset_weight: NotNegative = 0.03
    """On the mean offset in metres. The progress of cruising weighs 1."""

    # The forecast
    static_speed: NotNegative = 0.3
    """Up to which an obstacle is taken to stand [m/s]."""
    drift_time: NotNegative = 1.5
    """For which a vehicle's drift across the road is taken to go on [s]."""
    crossing_gap: NotNegative = 0.5
    """By which an obstacle that crosses may be early or late [s]."""
    oncoming_gap: NotNegative = 3.0
    """For which a rollout's end must stay clear of oncoming traffic [s]."""

    # The tracking law
    offset_time: Positive = 1.0
    """The time constant with which an error of offset sets the heading [s]."""
    heading_time: Positive = 0.4
    """That with which an error of heading sets the curvature [s]."""
    lateral_speed: Positive = 2.5
    """The most that the law asks for [m/s]."""
    lateral_acceleration: Positive = 5.5
    """The most that the law asks for [m/s²]."""
    bend_acceleration: Positive = 3.5
    """Lateral, which sets the speed in bends [m/s²]."""
