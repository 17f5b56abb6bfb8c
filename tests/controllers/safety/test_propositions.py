"""The paper's Propositions 1 and 2, and the other shapes' guarantees, by Monte Carlo."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq

from dro_edl_controllers import InapplicableError, Task
from dro_edl_controllers.safety import risk, shapes
from dro_edl_controllers.safety.keepout import Rectangle
from dro_edl_controllers.safety.rules import Cvar, DrEdlCvar, MomentEdl, SingleEstimate
from dro_edl_controllers.safety.wasserstein import WDroCvar
from dro_edl_perception import Estimate, Face

TASK = Task()
R_EGO = math.hypot(TASK.half_length, TASK.half_width)
CERTAIN = np.zeros((1, 3))
# Shuffled quantiles: a sample of five independent standard normals with very little noise.
_QUANTILES = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
NORMALS = np.random.default_rng(0).permuted(np.tile(_QUANTILES, (5, 1)), axis=1)


def pair(low, high):
    return st.tuples(st.floats(low, high), st.floats(low, high))


angles = st.floats(-math.pi, math.pi)
rules = st.builds(DrEdlCvar, eta=st.sampled_from([0.5, 0.9, 0.99]), epsilon=st.floats(0.5, 0.97))
estimates = st.builds(
    Estimate,
    x=st.floats(-50, 50),
    y=st.floats(-50, 50),
    heading=angles,
    axis_angle=angles,
    half_length=st.floats(0.8, 5),
    half_width=st.floats(0.4, 1.3),
    lam=pair(0.2, 20),
    alpha=pair(1.05, 30),
    beta=pair(0.005, 2),
    shape_std=st.tuples(st.floats(0, 0.2), st.floats(0, 0.1), st.floats(0, 0.6)),
)


def cvar(losses, epsilon):
    return np.sort(losses)[-round(len(losses) * (1 - epsilon)) :].mean()


def gaussians(rule, estimate, nearest):
    """The ambiguity rectangle's corners, and its means nearest to the offset `nearest`."""
    region = estimate.belief.region(math.sqrt(rule.eta))
    means = zip(region.mu_min, region.mu_max, np.clip(nearest, *region[:2]), strict=True)
    stds = zip(region.sigma_min, region.sigma_max, strict=True)
    return itertools.product(itertools.product(*means), itertools.product(*stds))


def offsets(mean, std):
    """Samples of the centre's offset along the estimate's own axes."""
    return mean[0] + std[0] * NORMALS[0] + 1j * (mean[1] + std[1] * NORMALS[1])


def on_boundary(keepout, bearing, heading=0.0, covariance=CERTAIN):
    """The ego's place where it just keeps the constraint, coming in along `bearing`."""

    def clearance(distance):
        places = keepout.centre + distance * np.exp(1j * bearing)
        cover = places + keepout.cover[None] * np.exp(1j * heading)
        return keepout.clearance(cover, covariance)[0].min()

    return keepout.centre + brentq(clearance, 0, 3 * keepout.reach) * np.exp(1j * bearing)


def worst_circle_cvar(rule, estimate, place):
    ego = (place - complex(estimate.x, estimate.y)) * np.exp(-1j * estimate.axis_angle)
    radii = R_EGO + math.hypot(estimate.half_length, estimate.half_width)
    return max(
        cvar(radii**2 - abs(ego - offsets(*each)) ** 2, rule.epsilon)
        for each in gaussians(rule, estimate, (ego.real, ego.imag))
    )


def worst_overlap_cvar(rule, estimate, place, heading):
    """Of minus the distance between true footprints, as far as one of their sides shows it.

    The best of the four sides' gaps is never more than the distance, so this errs on the high side.
    """
    turn = np.exp(1j * estimate.axis_angle)
    ego = (place - complex(estimate.x, estimate.y)) / turn
    length, width, angle = (
        np.array([[estimate.half_length], [estimate.half_width], [estimate.heading]])
        + np.array(estimate.shape_std)[:, None] * NORMALS[2:]
    )
    own, other = np.exp(1j * heading), np.exp(1j * angle)
    worst = -np.inf
    for mean, std in gaussians(rule, estimate, (ego.real, ego.imag)):
        apart = (ego - offsets(mean, std)) * turn
        gaps = [
            abs((apart / side).real)
            - TASK.half_length * abs((own / side).real)
            - TASK.half_width * abs((own / side).imag)
            - length * abs((other / side).real)
            - width * abs((other / side).imag)
            for side in (own, 1j * own, other, 1j * other, apart / abs(apart))
        ]
        worst = max(worst, cvar(-np.max(gaps, axis=0), rule.epsilon))
    return worst


@pytest.mark.parametrize("epsilon", [0.5, 0.9, 0.99])
def test_the_constants_are_tail_means_of_a_normal(epsilon):
    z = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    assert risk.normal_cvar(epsilon) == pytest.approx(cvar(z, epsilon), rel=1e-3)
    assert risk.negative_abs_cvar(epsilon) == pytest.approx(cvar(-abs(z), epsilon), rel=1e-3)
    assert risk.abs_cvar(epsilon) == pytest.approx(cvar(abs(z), epsilon), rel=1e-3)
    assert risk.square_cvar(epsilon) == pytest.approx(cvar(z**2, epsilon), rel=1e-3)


@given(rules, estimates, pair(-2.5, 2.5))
def test_proposition_1_bounds_the_worst_cvar(rule, estimate, shares):
    margin = rule.margin(estimate.belief)
    ego = margin * shares
    sigma_min = estimate.belief.region(math.sqrt(rule.eta)).sigma_min
    bounds = np.where(
        abs(ego) <= margin, risk.negative_abs_cvar(rule.epsilon) * sigma_min, margin - abs(ego)
    )
    worst = np.max(
        [
            [cvar(-abs(ego[i] - mean[i] - std[i] * NORMALS[i]), rule.epsilon) for i in range(2)]
            for mean, std in gaussians(rule, estimate, ego)
        ],
        axis=0,
    )
    assert np.all(worst <= bounds + 0.002 * margin)
    place = complex(estimate.x, estimate.y) + complex(*ego) * np.exp(1j * estimate.axis_angle)
    radii = R_EGO + math.hypot(estimate.half_length, estimate.half_width)
    assert worst_circle_cvar(rule, estimate, place) <= radii**2 - 0.99 * (worst**2).sum()


@pytest.mark.parametrize("shape", ["paper", "tight"])
@given(rule=rules, estimate=estimates, bearing=angles)
def test_the_boundary_has_no_positive_cvar_of_the_papers_loss(shape, rule, estimate, bearing):
    place = on_boundary(rule.keepout(estimate, shape, TASK), bearing)
    assert worst_circle_cvar(rule, estimate, place) <= 0.02


@settings(max_examples=25)
@given(rules, estimates, angles, angles)
def test_the_footprints_boundary_has_no_positive_cvar_of_overlap(rule, estimate, bearing, heading):
    place = on_boundary(rule.keepout(estimate, "footprint", TASK), bearing, heading)
    assert worst_overlap_cvar(rule, estimate, place, heading) <= 0.005


def worst_cvar_past_faces(rule, estimate, place, heading):
    """Of how far the ego reaches into the wedge behind the faces, at the worst of their sets."""
    region = estimate.face_belief.region(math.sqrt(rule.eta))
    normals = np.exp(1j * (estimate.heading + np.array([face.angle for face in estimate.faces])))
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    own = corners.real * TASK.half_length + 1j * corners.imag * TASK.half_width
    own = place - complex(estimate.x, estimate.y) + own * np.exp(1j * heading)
    ego, worst = shapely.Polygon(np.c_[own.real, own.imag]), -np.inf
    for noise in (NORMALS[:3, ::20], NORMALS[[0, 0, 0], ::20]):  # independent, and all alike
        noise = (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
        reach = np.array([face.reach for face in estimate.faces]) + region.mu_max
        reach = reach[:, None] + region.sigma_max[:, None] * noise
        lines = [*zip(normals, reach, strict=True), (-normals[0], np.full(len(noise[0]), 1.0))]
        ring = [lines[k] for k in (0, 1, 3, 2)]
        meets = [
            1j * (b * m - a * n) / (m.conjugate() * n).imag
            for (m, a), (n, b) in zip(ring, ring[1:] + ring[:1], strict=True)
        ]
        bodies = shapely.polygons(np.stack([np.real(meets).T, np.imag(meets).T], axis=2))
        # The gap along the direction that parts the ego from the worst mean body.
        line = shapely.get_coordinates(shapely.shortest_line(bodies[noise.sum(0).argmin()], ego))
        ways = np.exp(1j * np.angle(complex(*(line[1] - line[0]))) + 1j * np.linspace(-1, 1, 401))
        gaps = (own[:, None] / ways).real.min(0) - (np.array(meets)[..., None] / ways).real.max(0)
        worst = max(worst, cvar(-gaps.max(axis=1), rule.epsilon))
    return worst


def in_a_wedge(belief, std):
    """A pedestrian as a cars-only network sees them, in the shadow that the scan shows."""
    faces = Face(math.pi, 2.0, std), Face(-1.6, 0.4, std), Face(1.6, 0.5, 1.5 * std)
    return replace(belief(std=(1.5, 0.5), lam=(4.0, 4.0)), heading=0.3, faces=faces)


@pytest.mark.parametrize("bearing", [1.9, 2.6, 2.9, math.pi, -2.7, -2.2])
@pytest.mark.parametrize("heading", [0.3, 1.2])
def test_a_keepout_cut_by_faces_has_no_positive_cvar_of_overlap(belief, bearing, heading):
    rule, estimate = DrEdlCvar(), in_a_wedge(belief, 0.1)
    place = on_boundary(rule.keepout(estimate, "footprint", TASK), bearing + 0.3, heading)
    assert -0.65 < worst_cvar_past_faces(rule, estimate, place, heading) <= 0.01


def test_a_face_needs_its_own_margin(belief):
    rule, estimate = DrEdlCvar(), in_a_wedge(belief, 0.1)
    place = on_boundary(
        rule.keepout(in_a_wedge(belief, 0.01), "footprint", TASK), 0.3 + math.pi, 1.87
    )
    assert worst_cvar_past_faces(rule, estimate, place, 1.87) > 0.03


@given(estimates, st.lists(st.tuples(angles, st.floats(0.1, 4), st.floats(0.01, 0.3)), max_size=4))
def test_faces_cut_a_keepout_as_shapely_does(estimate, faces):
    rule, cut = DrEdlCvar(), replace(estimate, faces=tuple(Face(*face) for face in faces))
    whole, keepout = (rule.keepout(each, "footprint", TASK) for each in (estimate, cut))
    expected = shapely.multipoints(np.c_[whole.outline.real, whole.outline.imag]).convex_hull
    for face, margin in zip(cut.faces, rule.margin(cut.face_belief), strict=True):
        half = face.reach + margin + 1e4 * np.array([1j, 1j - 1, -1j - 1, -1j])
        half = keepout.centre + half * np.exp(1j * (cut.heading + face.angle))
        expected &= shapely.Polygon(np.c_[half.real, half.imag])
    places = keepout.centre + 2 * whole.reach * np.exp(1j * np.arange(7.0))
    distances = shapely.distance(expected, shapely.points(places.real, places.imag))
    clearance = keepout.clearance(places[:, None], CERTAIN)[0][:, 0]
    assert clearance + shapes.cover(TASK)[1] == pytest.approx(distances, abs=1e-3)


def test_faces_that_contradict_the_belief_are_ignored(belief):
    estimate = belief(std=(0.1, 0.1))
    absurd = replace(estimate, faces=(Face(0.0, -30.0, 0.1),))
    whole, cut = (DrEdlCvar().keepout(each, "footprint", TASK) for each in (estimate, absurd))
    assert cut.outline == pytest.approx(whole.outline)


@pytest.mark.parametrize("shape", shapes.SHAPES)
@pytest.mark.parametrize("missing", [None, "mean", "spread"])
def test_each_term_of_the_margin_is_needed(belief, shape, missing):
    rule, estimate = DrEdlCvar(), belief(std=(2, 0.05), lam=(1.0, 1.0))
    region = estimate.belief.region(math.sqrt(0.9))
    terms = {"mean": region.mu_half_width, "spread": 1.7549833 * region.sigma_max}
    margin = sum(term for name, term in terms.items() if name != missing)
    if missing is None:
        assert margin == pytest.approx(rule.margin(estimate.belief))
    place = on_boundary(shapes.margin_keepout(shape, estimate, lambda _: margin, 0.9, TASK), 0.0)
    if shape == "footprint":
        worst = worst_overlap_cvar(rule, estimate, place, 0.0)
    else:
        worst = worst_circle_cvar(rule, estimate, place)
    assert (worst > 0.02) == (missing is not None)


@pytest.mark.parametrize(
    ("shape_std", "bearing"),
    [((0.5, 0, 0), 0.0), ((0, 0.4, 0), math.pi / 2), ((0, 0, 0.15), math.pi / 2)],
    ids=["length", "width", "heading"],
)
def test_each_term_of_the_size_margin_is_needed(belief, shape_std, bearing):
    rule, truth = DrEdlCvar(), belief(std=(0.001, 0.001), shape_std=shape_std)
    with_term, without = (
        worst_overlap_cvar(rule, truth, on_boundary(keepout, bearing), 0.0)
        for keepout in (
            rule.keepout(truth, "footprint", TASK),
            rule.keepout(belief(std=(0.001, 0.001)), "footprint", TASK),
        )
    )
    assert with_term <= 0 < without


def test_the_product_of_size_and_heading_errors_is_allowed_for(belief):
    estimate = belief(half_length=3.0, half_width=0.5, shape_std=(0.9, 0.0, 0.1))
    length, angle = 3.0 + 0.9 * abs(NORMALS[0]), 0.1 * NORMALS[0]  # wholly dependent
    across = cvar(length * abs(np.sin(angle)) + 0.5 * np.cos(angle), 0.9)
    assert 0.5 + 3.0 * 0.1 * risk.abs_cvar(0.9) < across
    assert across <= shapes.inflated_footprint(estimate, 0.9).half_width < 1.03 * across


def test_an_unknown_heading_grows_the_box_no_further_than_its_diagonal(belief):
    grown = shapes.inflated_footprint(belief(shape_std=(0, 0, 3.0)), 0.9)
    assert grown == pytest.approx(Rectangle(math.hypot(2.2, 0.9), math.hypot(2.2, 0.9), 0.0))


def test_the_gaps_in_the_design_for_passing_a_car(belief):
    estimate, margin = belief(y=0.0, half_length=2.25, half_width=0.95), np.array([0.4, 0.2])
    gaps = [
        on_boundary(
            shapes.margin_keepout(shape, estimate, lambda _: margin, 0.9, TASK), math.pi / 2
        ).imag
        for shape in shapes.SHAPES
    ]
    cover = math.hypot(2.3 / 5, 0.95) - 0.95
    assert gaps == pytest.approx([6.4, 5.15, 2.1 + cover], abs=0.04)


@given(estimates, st.floats(0, 3), st.floats(0, 3))
def test_the_footprint_keepouts_distance_agrees_with_shapely(estimate, first, second):
    keepout = shapes.margin_keepout(
        "footprint", estimate, lambda _: np.array([first, second]), 0.9, TASK
    )
    signs = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    body, spread = (
        (signs.real * length + 1j * signs.imag * width) * np.exp(1j * angle)
        for length, width, angle in (
            shapes.inflated_footprint(estimate, 0.9),
            (first, second, estimate.axis_angle),
        )
    )
    sums = (keepout.centre + body[:, None] + spread).ravel()
    polygon = shapely.MultiPoint(np.c_[sums.real, sums.imag]).convex_hull
    places = keepout.centre + 4 * (NORMALS[0, :50] + 1j * NORMALS[1, :50])
    points = shapely.points(places.real, places.imag)
    expected = np.where(polygon.contains(points), -1, 1) * polygon.exterior.distance(points)
    distance, normal = keepout.clearance(places[:, None], CERTAIN)
    assert distance[:, 0] == pytest.approx(expected - shapes.cover(TASK)[1], abs=1e-6)
    moved, _ = keepout.clearance(places[:, None] + 1e-4 * normal, CERTAIN)
    assert moved - distance == pytest.approx(np.full((50, 1), 1e-4), abs=1e-6)


def test_the_discs_cover_the_ego():
    centres, radius = shapes.cover(TASK)
    discs = shapely.union_all(
        shapely.buffer(shapely.points(centres.real, 0), radius + 0.002, quad_segs=64)
    )
    assert discs.contains(shapely.box(-2.3, -0.95, 2.3, 0.95))


@pytest.mark.parametrize("shape", shapes.SHAPES)
@pytest.mark.parametrize("rule", [SingleEstimate(), WDroCvar(), DrEdlCvar()], ids=repr)
@settings(max_examples=10)
@given(estimate=estimates, bearing=angles)
def test_outline_hull_and_reach_agree_with_the_constraint(rule, shape, estimate, bearing):
    keepout = rule.keepout(estimate, shape, TASK)
    ego_radius = shapes.cover(TASK)[1] if shape == "footprint" else 0.0
    distance, _ = keepout.clearance(keepout.outline[:, None], CERTAIN)
    assert np.allclose(distance, -ego_radius, atol=1e-6)
    place = on_boundary(keepout, bearing)
    assert abs(place - keepout.centre) <= keepout.reach * (1 + 1e-3)
    normals, supports = keepout.hull
    beyond = ((place + keepout.cover[:, None]) * normals.conj()).real - supports
    assert beyond.max(axis=1).min() <= 0.01


@given(estimates, angles, st.floats(0, 0.5), st.floats(0, 0.5), angles)
def test_w_dro_meets_its_formula_with_sampled_moments(estimate, bearing, first, second, angle):
    ego = (first * NORMALS[2] + 1j * second * NORMALS[3]) * np.exp(1j * angle)
    covariance = np.cov(ego.real, ego.imag).ravel()[None, [0, 1, 3]]
    keepout = WDroCvar().keepout(estimate, "paper", TASK)
    place = on_boundary(keepout, bearing, covariance=covariance)
    obstacle = offsets((0, 0), np.sqrt(estimate.belief.aleatoric)) * np.exp(
        1j * estimate.axis_angle
    )
    radii = R_EGO + math.hypot(estimate.half_length, estimate.half_width)
    loss = radii**2 - abs(place + ego - keepout.centre - obstacle) ** 2
    assert 3 * loss.std() == pytest.approx(-loss.mean() - 0.1 * math.sqrt(10), rel=0.04)
    _, normal = keepout.clearance(np.array([[place]]), covariance)
    chord = on_boundary(keepout, bearing + 1e-5, covariance=covariance) - place
    assert (chord / abs(chord) / normal.item()).real == pytest.approx(0, abs=5e-3)


def test_cvar_is_exact_for_its_own_gaussian(belief):
    estimate = belief(std=(0.7, 0.2))
    expected = [cvar(std * NORMALS[0], 0.9) for std in (0.7, 0.2)]
    assert Cvar().margin(estimate.belief) == pytest.approx(expected, rel=1e-3)


def test_moment_edl_uses_the_nigs_moments(belief, rng):
    nig = belief(std=(0.5, 0.5), alpha=9.0).belief
    variance = stats.invgamma(9.0, scale=nig.beta[0]).rvs(400_000, random_state=rng)
    mean = rng.normal(0, np.sqrt(variance / 4.0))
    expected = 0.5 * mean.std() + 1.7549833 * math.sqrt(variance.mean() + 0.5 * variance.std())
    assert MomentEdl().margin(nig) == pytest.approx([expected] * 2, rel=5e-3)
    with pytest.raises(InapplicableError, match="alpha above 2"):
        MomentEdl().margin(belief(alpha=2.0).belief)


def test_the_single_estimate_keeps_just_the_two_radii_apart(belief):
    keepout = SingleEstimate().keepout(belief(std=(3, 3)), "paper", TASK)
    assert abs(on_boundary(keepout, 1.0) - 30) == pytest.approx(R_EGO + math.hypot(2.2, 0.9))
