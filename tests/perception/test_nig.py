import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from dro_edl_perception import InputError, Nig

# alpha, mu_max, var_min and var_max of the exact region of NIG(0, 1, alpha, 1), by mass.
EXACT = {
    0.948683298051: [
        (1.001, 6.61918828, 0.0676812891, 24.4938042),
        (1.01, 6.5253311, 0.0678160351, 23.7378444),
        (1.1, 5.72337674, 0.0690115221, 17.7803164),
        (1.5, 3.79450443, 0.0718639052, 7.08788802),
        (2, 2.77779888, 0.0722260204, 3.47525216),
        (3, 1.92894639, 0.0690022711, 1.48819982),
        (5, 1.31704386, 0.0599233802, 0.60575339),
        (10, 0.847801936, 0.0434704855, 0.214045076),
        (50, 0.351388375, 0.0139978395, 0.0280359469),
    ],
    0.8: [
        (1.001, 3.08661116, 0.095599282, 5.85049294),
        (1.01, 3.05805612, 0.0957181819, 5.73426772),
        (1.1, 2.80511623, 0.0967181677, 4.75822907),
        (1.5, 2.11175728, 0.0981954359, 2.57055455),
        (2, 1.67524424, 0.0964267544, 1.55277726),
        (3, 1.25226784, 0.0891746881, 0.822564709),
        (5, 0.902195911, 0.0743918373, 0.400856935),
        (10, 0.602747165, 0.0513316147, 0.164779188),
        (50, 0.256921361, 0.0152063687, 0.0253381556),
    ],
    0.99: [
        (1.001, 15.2983016, 0.051074054, 127.871804),
        (1.01, 14.9795554, 0.0512040956, 122.187375),
        (1.1, 12.3599521, 0.0523823878, 80.5191126),
        (1.5, 6.87760216, 0.0555937511, 21.9999838),
        (2, 4.50448422, 0.0568524429, 8.36528325),
        (3, 2.82718145, 0.055647817, 2.78686292),
        (5, 1.79641808, 0.0498150032, 0.925612715),
        (10, 1.10215845, 0.0375904316, 0.277837122),
        (50, 0.441198791, 0.0129881597, 0.030891544),
    ],
}

alphas = st.floats(-9, 6).map(lambda power: 1 + 10**power)
masses = st.floats(-14, 20).map(special.expit)  # from 1e-6 to 1 - 2e-9
scales = st.floats(-4, 4).map(lambda power: 10**power)


def assert_barely_covers(region, mu_max, var_min, var_max):
    assert region.mu_min == -region.mu_max
    assert mu_max <= region.mu_max <= 1.005 * mu_max
    assert var_max <= region.var_max <= 1.005 * var_max
    assert var_min >= region.var_min >= 0.995 * var_min
    assert region.var_max - region.var_min <= 1.005 * (var_max - var_min)


def exact_extremes(alpha, mass):
    """By adaptive quadrature over ln σ² and plain root finding, with no table."""
    mode = -math.log(alpha + 1.5)

    def fall(log_var):
        """Of the log-density at μ = 0 below its peak."""
        return (alpha + 1.5) * (log_var - mode + math.expm1(mode - log_var))

    def ends(level):
        return [
            optimize.brentq(lambda t: fall(t) - level, mode, mode + far, xtol=1e-14)
            for far in (-10, 100)
        ]

    def excess(level):
        def strip(t, share):
            density = math.exp(-alpha * t - math.exp(-t) - math.lgamma(alpha))
            return density * share(math.sqrt(max(level - fall(t), 0)))

        low, high = ends(level)
        share = math.erf if mass < 0.5 else math.erfc
        part, _ = integrate.quad(strip, low, high, (share,), epsabs=0, epsrel=1e-7, limit=200)
        if mass < 0.5:
            return part - mass
        below = special.gammaincc(alpha, math.exp(-low))
        return 1 - mass - part - below - special.gammainc(alpha, math.exp(-high))

    level = optimize.brentq(excess, mass / 2, 100, rtol=1e-8, xtol=1e-20)
    low, high = ends(level)
    t = np.linspace(low, high, 2001)
    widest = np.sqrt(np.max(2 * np.exp(t) * (level - np.array([fall(each) for each in t]))))
    return widest, math.exp(low), math.exp(high)


@pytest.mark.parametrize("mass", EXACT)
def test_regions_match_the_reference_values(mass):
    for alpha, *extremes in EXACT[mass]:
        assert_barely_covers(Nig(0, 1, alpha, 1).region(mass), *extremes)


@given(alphas, masses)
@example(1 + 1e-15, 1 - 1e-12)
@example(64.0, 1 - 1e-12)
@example(3000.0, 1 - 1e-15)
@example(1.016, 0.5)
def test_a_region_is_never_smaller_than_exact_and_at_most_half_a_percent_larger(alpha, mass):
    assert_barely_covers(Nig(0, 1, alpha, 1).region(mass), *exact_extremes(alpha, mass))


@pytest.mark.parametrize("alpha", [1e9, 1e12, 1e18])
def test_with_much_evidence_the_region_is_that_of_a_gaussian(alpha):
    region = Nig(0, 1, alpha, alpha).region(0.9)
    radius = math.sqrt(stats.chi2.ppf(0.9, df=2))
    spread = radius / math.sqrt(alpha)
    assert radius <= region.mu_max <= 1.005 * radius
    assert 1 <= (region.var_max - region.var_min) / (2 * spread) <= 1.005


@pytest.mark.parametrize("mass", [1e-12, 1e-40, 1e-250])
def test_a_tiny_mass_is_an_ellipse_at_the_peak(mass):
    alpha = 3.0
    var = 1 / (alpha + 1.5)
    peak = stats.norm.pdf(0, scale=math.sqrt(var)) * stats.invgamma.pdf(var, alpha)
    # By the curvatures at the peak, the half axis in σ² is that in μ times σ².
    exact = math.sqrt(mass / (math.pi * var * peak))
    assert exact <= Nig(0, 1, alpha, 1).region(mass).mu_max <= 1.005 * exact


@pytest.mark.parametrize("seed", range(6))
def test_the_rectangle_fits_the_densest_samples_of_any_nig(seed):
    rng = np.random.default_rng(seed)
    gamma, mass = rng.normal(0, 50), rng.uniform(0.3, 0.95)
    lam, alpha, beta = 10 ** rng.uniform(-2, 2, 3) + (0, 1, 0)
    var = beta / rng.gamma(alpha, size=300_000)
    mu = rng.normal(gamma, np.sqrt(var / lam))
    density = stats.invgamma.logpdf(var, alpha, scale=beta)
    density += stats.norm.logpdf(mu, gamma, np.sqrt(var / lam))
    densest = density >= np.quantile(density, 1 - mass)

    region = Nig(gamma, lam, alpha, beta).region(mass)

    for samples, low, high in (mu[densest], *region[:2]), (var[densest], *region[2:]):
        assert (samples.min(), samples.max()) == pytest.approx((low, high), abs=0.03 * (high - low))


@given(st.floats(-100, 100), scales, alphas, scales)
def test_a_region_is_the_standard_one_shifted_and_scaled(gamma, lam, alpha, beta):
    region = Nig(gamma, lam, alpha, beta).region(0.9)
    standard = Nig(0, 1, alpha, 1).region(0.9)
    assert (region.mu_min + region.mu_max) / 2 == pytest.approx(gamma, abs=1e-9)
    assert region.mu_half_width == pytest.approx(standard.mu_max * math.sqrt(beta / lam))
    assert region.sigma_min == pytest.approx(math.sqrt(standard.var_min * beta))
    assert region.sigma_max == pytest.approx(math.sqrt(standard.var_max * beta))


def test_arrays_give_one_region_for_each_element():
    regions = np.array(Nig([[1.0], [2.0]], 3.0, [1.5, 4.0, 90.0], 0.2).region(0.8))
    assert regions.shape == (4, 2, 3)
    assert regions[:, 1, 2] == pytest.approx(Nig(2.0, 3.0, 90.0, 0.2).region(0.8))


def test_the_two_uncertainties_are_moments_of_the_distribution(rng):
    var = 3.0 / rng.gamma(6.0, size=200_000)
    belief = Nig(1.0, 0.25, 6.0, 3.0)
    assert belief.aleatoric == pytest.approx(var.mean(), rel=0.02)
    assert belief.epistemic == pytest.approx(rng.normal(1.0, np.sqrt(var / 0.25)).var(), rel=0.02)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[(name, math.nan) for name in ("gamma", "lam", "alpha", "beta")],
        *[(name, math.inf) for name in ("gamma", "lam", "alpha", "beta")],
        ("gamma", "near"),
        ("lam", 0.0),
        ("alpha", 1.0),
        ("alpha", [2.0] * 1000 + [0.5]),
        ("beta", -1.0),
    ],
)
def test_an_invalid_nig_is_refused_by_name_in_a_short_line(name, value):
    with pytest.raises(InputError, match=rf"^Invalid NIG: {name} .{{,80}}$"):
        Nig(**{"gamma": 0.0, "lam": 1.0, "alpha": 2.0, "beta": 1.0, name: value})


def test_shapes_that_do_not_broadcast_are_named():
    with pytest.raises(InputError, match=r"gamma \(2,\), lam \(3,\)"):
        Nig([0, 0], [1, 1, 1], 2, 1)


@pytest.mark.parametrize("mass", [0, 1, -0.5, 90, math.nan])
def test_a_mass_outside_the_open_unit_interval_is_refused(mass):
    with pytest.raises(InputError, match="mass must lie strictly between 0 and 1"):
        Nig(0, 1, 2, 1).region(mass)
