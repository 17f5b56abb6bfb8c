"""The tracker's settings. How wide a belief is, is none of them: the evidential head learns it."""

from dataclasses import dataclass, field

from dro_edl_perception.lidar.scan import ScanSettings


@dataclass(frozen=True, kw_only=True)
class TrackerSettings:
    """Lengths are in metres, and times in seconds."""

    scan: ScanSettings = field(default_factory=ScanSettings)
    max_size: tuple[float, float] = (19.0, 3.2)
    """The length and the width of the largest road vehicle."""
    max_car: tuple[float, float] = (5.6, 1.8)
    """The length and the height of a car. What is seen to be as low is taken to be no longer."""
    max_narrow: tuple[float, float] = (2.5, 1.0)
    """The length and the width of a two-wheeler. What is as narrow is taken to be no longer."""

    road_margin: float = 0.25
    """Past the edge, within which an object counts as on the road. A low one must be as far in."""
    low: float = 0.9
    """The height up to which an object may be a kerb's clutter."""
    verge: float = 10.0
    """Beside the road, in which clusters that enter free space are followed."""
    warning: float = 2.5
    """Such a track is reported from this long before it would reach the road."""

    gate: float = 16.0
    """The squared Mahalanobis distance up to which a measurement may be a track's."""
    max_search: tuple[float, float] = (1.2, 0.45)
    """The most standard deviation with which a track looks for returns: if it has had none, and if
    it is occluded.
    """
    max_vague: tuple[float, float] = (1.2, 4.0)
    """The doubt about a track's place beyond which it is not reported: off the road, and on it."""
    max_spill: float = 0.3
    """The same for a face of a track beside the road, whose margin reaches onto the road."""
    padding: float = 0.3
    """Round a box, within which returns are its own."""

    accelerations: tuple[tuple[float, float], ...] = ((0.0, 0.0), (0.3, 0.6), (2.0, 3.5))
    """Of standing, cruising and manoeuvring: the white noise [m/s^1.5], and what lasts [m/s²]."""
    switching: tuple[tuple[float, float, float], ...] = ((0, 0, 0.05), (0.3, 0, 0.3), (1, 1, 0))
    """The rate from each of those models to each other one [1/s]."""
    first_modes: tuple[float, float, float] = (0.8, 0.15, 0.05)
    """A new track's probability of each."""
    first_speed: tuple[float, float] = (10.0, 2.5)
    """The standard deviation of a new track's velocity if it moves [m/s]; and the same for what
    the camera shows to be a pedestrian's size, or across what it shows to be a vehicle.
    """
    wander: float = 0.08
    """How a face seems to drift as the view and the odometry change [m/√s]."""
    min_speed: float = 0.7
    """From which an object starts to count as moving; more than odometry drifts [m/s]."""

    birth: float = -1.0
    """The log-odds that a new track exists. Each update adds the evidence below."""
    per_return: float = 0.9
    """Times the logarithm of the number of returns."""
    one_return: float = 10.0
    """The range beyond which a single return counts for an obstacle, and not against it."""
    detected: float = 0.8
    missed: float = -0.5
    """If it is in plain sight, and neither sensor shows it."""
    seen_through: float = -2.5
    surest: float = 4.0
    """The log-odds go no higher. A track is shown above 0, and ends below `birth`."""
    max_coast: tuple[float, float] = (0.7, 6.0)
    """Without a measurement: for a track that is not yet sure, and for one that moves."""
    max_gap: float = 1.5
    """After which a tentative track beside the road is not looked for."""
    left_behind: float = 8.0
    """From the sensor back to an object, at which its track ends."""
