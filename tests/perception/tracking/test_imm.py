"""The IMM filter against a plain Kalman filter, and against Monte Carlo."""

import numpy as np
import pytest
from scipy.linalg import expm

from dro_edl_perception.tracking import imm
from dro_edl_perception.tracking.box_filter import BoxFilter
from dro_edl_perception.tracking.settings import TrackerSettings

SETTINGS, DT = TrackerSettings(), 0.2


def start():
    return BoxFilter.around(0j, (0.0, 0.1), (4.0, 2.0), ((0.5, 0.5), (0.3, 0.3)), SETTINGS)


def test_without_switching_a_model_is_a_kalman_filter(rng):
    state = start().state
    mean, covariance = state.means[1, 0].copy(), state.covariances[1, 0].copy()
    # Van Loan's method, on the model in continuous time.
    rates = np.array([[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, -1 / 1.5]])
    density = np.diag([0, 0, 0.5**2, 2 * 0.8**2 / 1.5])
    both = expm(DT * np.block([[-rates, density], [np.zeros((4, 4)), rates.T]]))
    move = both[4:, 4:].T
    noise, noises = move @ both[:4, 4:], np.array([(0, 0), (0.5, 0.8), (3, 3)])
    for row in np.tile([(1.0, 0.0, 0, 0), (0.5, 0.5, 0, 0), (-1.0, 1.0, 0, 0)], (3, 1)):
        state = imm.predict(state, DT, np.zeros((3, 3)), noises, 0.0)
        imm.correct(state, 0, row[0], row[1], value := rng.normal(), 0.2, True)
        mean, covariance = move @ mean, move @ covariance @ move.T + noise
        kalman = covariance @ row / (row @ covariance @ row + 0.04)
        mean, covariance = (
            mean + kalman * (value - row @ mean),
            covariance - np.outer(kalman, row @ covariance),
        )
    assert state.means[1, 0] == pytest.approx(mean, abs=1e-4)
    assert state.covariances[1, 0] == pytest.approx(covariance, abs=1e-4)


def test_the_mixture_has_the_moments_of_its_samples(rng):
    state = start().state
    state.means[:] += rng.normal(size=state.means.shape)
    models = rng.choice(3, 200_000, p=state.weights)
    draws = np.vstack(
        [
            rng.multivariate_normal(state.means[k, 0], state.covariances[k, 0], (models == k).sum())
            for k in range(3)
        ]
    )
    mean, covariance = imm.mixture(state, state.weights)
    assert mean[0] == pytest.approx(draws.mean(axis=0), abs=0.03)
    assert covariance[0] == pytest.approx(np.cov(draws.T), rel=0.03, abs=0.03)


@pytest.mark.parametrize("speed", [0.0, 1.4, -12.0])
def test_one_face_tells_standing_from_moving_and_leaves_the_size_alone(rng, speed):
    box = start()
    for step in range(1, 15):
        box = box.predicted(DT, 0.0, SETTINGS)
        for axis, place in enumerate((speed * step * DT - 2, -1.0)):
            imm.correct(box.state, axis, 1.0, 0.0, place + rng.normal(0, 0.03), 0.05, True)
        box.summarise()
    assert box.moving == pytest.approx(float(speed != 0), abs=0.1)
    assert box.velocity == pytest.approx(speed, abs=0.2)
    assert box.size[0] == pytest.approx(4.0, abs=0.3)
