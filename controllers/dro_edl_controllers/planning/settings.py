"""The local planner's tuned numbers."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PlannerSettings:
    """The same for every safety rule. To ablate one, give `Mpc` a changed copy.

    Longitudinal is along the route, and lateral across it. The slack of a gap is its width beyond
    what the ego needs.
    """

    # How far to plan
    length_margin: float = 10.0
    """Added to the distance that the horizon, or a stop, covers [m]."""
    lookahead: float = 25.0
    """Beyond that, within which a keep-out already counts [m]."""
    max_extension: float = 300.0
    """Beyond that, up to which a large keep-out is followed [m]."""
    run_out: float = 2.0
    """Planned past the far end of a keep-out [m]."""
    merge_length: float = 20.0
    """Past the last keep-out, over which the ego may still be in the way of traffic [m]."""

    # The search for a homotopy class
    beam_width: int = 12
    wide_beam_width: int = 256
    """For a second search if the first finds no way. It is exhaustive for eight keep-outs."""
    max_slope: float = 2.0
    """Lateral metres for each longitudinal one, beyond which a gap counts as shut."""
    min_slack: float = 0.08
    """Below which a gap counts as shut [m]."""
    comfortable_slack: float = 1.2
    """A narrower gap is taken only for want of a better one [m]."""
    steepness_weight: float = 20.0
    """On needing more than the comfortable slope. The squared offset weighs 1."""
    unreachable_weight: float = 3000.0
    """On offsets that the ego cannot reach in time."""
    narrowness_weight: float = 300.0
    """On gaps with less than the comfortable slack."""
    hysteresis: float = 0.5
    """The share by which a side must be worse than the other to be given up."""
    switching_cost: float = 10.0
    """Added to a side's cost before that share is taken, so that no change of side is free."""
    min_turn_radius: float = 6.0
    """For the reachable offsets, unless the ego's own is larger [m]."""
    evasive_acceleration: float = 4.0
    """Lateral, for the reachable offsets [m/s²]."""
    steering_delay: float = 0.4
    """Before the ego begins to turn, for the reachable offsets [s]."""
    max_heading_sine: float = 0.95
    """Of the heading relative to the route, for the reachable offsets."""

    # The lateral path
    path_clearance: float = 0.15
    """Kept from each keep-out and road edge where there is room [m]."""
    comfortable_lateral_speed: float = 1.25
    """It sets the comfortable slope [m/s]."""
    max_comfortable_slope: float = 0.35
    nominal_offset: float = 3.0
    """A ramp to a larger offset is longer, so it may be steeper for the same steering [m]."""
    max_chosen_slope: float = 1.0
    """Up to which it is made steeper."""
    min_ramp_length: float = 3.0
    """Over less, a few centimetres would pass for a steep slope [m]."""
    min_smoothing: int = 3
    """Stations on either side of a corner over which it is smoothed. One for each m/s, in range."""
    max_smoothing: int = 30
    smoothing_push: float = 1.5
    """The gain with which a smoothed corner is pushed back into the corridor."""

    # The speed profile
    acceleration_share: float = 2 / 3
    """Of what the brakes give, that is planned for. The engine's is capped at the same."""
    min_run_up: float = 2.0
    """From rest to the cruising speed; after a shorter one the car overshoots [s]."""
    shedding: float = 2.0
    """The braking after a start above the cruising speed [m/s²]."""
    lateral_acceleration: float = 3.5
    """In bends [m/s²]."""
    min_bend_speed: float = 2.5
    """No bend asks for less [m/s]."""
    min_passing_speed: float = 5.0
    """No narrow gap or steep ramp asks for less [m/s]."""
    slack_per_speed: float = 0.15
    """Metres of slack that a gap needs for each m/s above that."""
    max_lateral_speed: float = 2.5
    """On a steep ramp [m/s]."""
    chord_time: float = 0.5
    """Of driving on either side of a point, over which the path's direction is taken [s]."""
    min_chord: float = 2.0
    """The least length of that [m]."""
    stop_distance: float = 2.0
    """Before a keep-out that cannot be passed [m]."""

    # What cannot be seen or foreseen
    emergency_share: float = 0.9
    """Of the brakes, that a stop for it counts on."""
    reaction_time: float = 0.4
    """From when it happens until the brakes act [s]."""
    tracking_delay: float = 0.8
    """From when someone comes into view until they are known to move [s]."""
    following_delay: float = 1.0
    """The same as `reaction_time` for a lead's braking, which shows only by degrees [s]."""
    lead_braking: float = 8.0
    """The hardest that a vehicle ahead may brake [m/s²]."""
    walking_speed: float = 1.5
    """Of someone who steps out of a hidden place [m/s]."""
    lane_margin: float = 0.5
    """Beyond the side of an ego on its route, from which a place counts as beside the lane [m]."""
    min_occluder: float = 3.0
    """The length of a keep-out, below which its obstacle hides nobody [m]."""
    min_blind_speed: float = 5.0
    """Nothing hidden asks for less [m/s]."""

    # Yielding
    static_speed: float = 0.1
    """Up to which an obstacle is passed as if it stood [m/s]."""
    yield_distance: float = 1.5
    """At which the ego waits before a place that is still occupied [m]."""
    headway: float = 0.8
    """After an obstacle has cleared a place [s]."""
    time_gap: float = 0.6
    """By which the ego must be ahead of an obstacle to go first [s]."""
    time_gap_when_yielding: float = 2.0
    """The same, once it has begun to yield [s]."""
    stop_duration: float = 10.0
    """For which the place of a stop must stay free [s]."""
    max_delay_factor: float = 2.0
    """If yielding takes this many times as long as a free road, the ego tries to pass."""
    timing_tolerance: float = 0.7
    """By which the ego may be early or late where it passes a dynamic obstacle [s]."""
    lane_keeping_drift: float = 0.35
    """The lateral speed up to which a vehicle is taken to keep its lane [m/s]."""
    lane_keeping_speed: float = 1.0
    """The longitudinal speed from which that holds [m/s]."""
    drift_duration: float = 2.0
    """For which its drift is taken to go on [s]."""
