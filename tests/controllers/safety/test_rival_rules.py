"""`fixed-margin` and `chance`, against geometry, the normal quantile and Monte Carlo."""

import math

import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.optimize import brentq

from dro_edl_controllers import BUILT_IN, Task
from dro_edl_controllers.safety.rules import ChanceConstraint, FixedMargin, SingleEstimate
from dro_edl_perception import InputError

TASK = Task()
RADII = math.hypot(2.3, 0.95) + math.hypot(2.2, 0.9)
BEARINGS = np.linspace(0, math.tau, 11)[:-1]
SCENE = "[road]\nroute = [[0, 0], [45, 0]]\n[[obstacles]]\nalong = 25\nlength = 4.4\nwidth = 1.8"


def boundary(keepout, bearing):
    """The place of an ego, heading along x, that just keeps the constraint, and the normal."""

    def at(distance):
        places = keepout.centre + distance * np.exp(1j * bearing) + keepout.cover[None]
        clearance, normals = keepout.clearance(places, np.zeros((1, 3)))
        return clearance.min(), normals[0, clearance.argmin()]

    distance = brentq(lambda each: at(each)[0], 0, 3 * keepout.reach)
    return keepout.centre + distance * np.exp(1j * bearing), at(distance)[1]


def centres(estimate, rng, count=100_000):
    """Gaussian, with the variance β(1 + λ)/(λ(α − 1)) of the NIG's predictive distribution."""
    lam, alpha, beta = np.array([estimate.lam, estimate.alpha, estimate.beta])
    errors = rng.normal(0, np.sqrt(beta * (1 + lam) / (lam * (alpha - 1))), (count, 2)) @ (1, 1j)
    return complex(estimate.x, estimate.y) + errors * np.exp(1j * estimate.axis_angle)


@pytest.mark.parametrize("margin", [0, 0.5, 2])
def test_a_fixed_margin_is_the_gap_whatever_the_belief(belief, box, margin):
    vague = belief(heading=0.6, std=(3, 2), shape_std=(1, 1, 1))
    car = box(30, 0.6)
    for bearing in BEARINGS:
        place, _ = boundary(FixedMargin(margin).keepout(vague, "paper", TASK), bearing)
        assert abs(place - 30) == pytest.approx(RADII + margin)
        place, _ = boundary(FixedMargin(margin).keepout(vague, "footprint", TASK), bearing)
        ego = box(place, 0, 2.3, 0.95)
        assert margin - 1e-6 <= ego.distance(car) <= margin + 0.6  # The discs stand out so far.


@pytest.mark.parametrize("delta", [0.3, 0.05, 0.01])
def test_on_the_boundary_the_chance_of_crossing_the_gap_is_delta(belief, rng, delta):
    estimate = belief(std=(0.9, 0.4), axis_angle=0.5)
    keepout, drawn = (
        ChanceConstraint(delta).keepout(estimate, "tight", TASK),
        centres(estimate, rng),
    )
    for bearing in BEARINGS:
        place, normal = boundary(keepout, bearing)
        crossed = (((place - drawn) / normal).real < RADII).mean()
        assert crossed == pytest.approx(delta, rel=0.17)
        assert (abs(place - drawn) < RADII).mean() <= crossed


def test_the_footprints_overlap_with_a_chance_of_at_most_delta(belief, box, rng):
    estimate, count = belief(std=(0.5, 0.3), heading=0.3, shape_std=(0.3, 0.15, 0.1)), 3000
    keepout = ChanceConstraint(0.1).keepout(estimate, "footprint", TASK)
    lengths, widths, headings = rng.normal((2.2, 0.9, 0.3), estimate.shape_std, (count, 3)).T
    boxes = list(map(box, centres(estimate, rng, count), headings, lengths, widths))
    chances = []
    for bearing in BEARINGS:
        place, _ = boundary(keepout, bearing)
        ego = box(place, 0, 2.3, 0.95)
        chances.append(shapely.intersects(ego, boxes).mean())
    assert 0.03 < max(chances) <= 0.1


@pytest.mark.parametrize("shape", ["paper", "footprint"])
def test_an_even_chance_is_the_single_estimate(belief, shape):
    keepouts = [
        rule.keepout(belief(std=(1, 2)), shape, TASK)
        for rule in (ChanceConstraint(0.5), SingleEstimate())
    ]
    for bearing in BEARINGS:
        even, single = (boundary(each, bearing)[0] for each in keepouts)
        assert even == pytest.approx(single)


@pytest.mark.parametrize(
    ("name", "options", "extra"),
    [
        ("fixed-margin", {"margin": 1.2}, 1.2),
        ("chance", {"delta": 0.01}, stats.norm.ppf(0.99) * 0.4 * math.sqrt(1.25)),
    ],
)
def test_it_passes_wider_than_the_single_estimate_by_its_margin(
    world, controller, drive, belief, name, options, extra
):
    env = world(SCENE, [belief(x=25, y=0.05, std=(0.4, 0.4))])
    single = drive(env, controller("single-estimate", keepout="footprint"))
    run = drive(env, controller(name, keepout="footprint", **options))
    assert run.outcome == "success"
    assert run.distances().min() - single.distances().min() == pytest.approx(extra, abs=0.12)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fixed-margin", {"margin": -1}, "margin: -1 is out of range.* 0 to 100"),
        ("fixed-margin", {"epsilon": 0.9}, '"epsilon" is not a known option'),
        ("chance", {"delta": 0.95}, "delta: 0.95 is out of range.* to 0.5"),
    ],
)
def test_a_bad_option_is_refused_with_its_range(name, options, message):
    with pytest.raises(InputError, match=message):
        BUILT_IN[name](TASK, **options)
