"""The bicycle, the Gaussian process and the unscented transform."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dro_edl_controllers import Task
from dro_edl_controllers.vehicle import gp
from dro_edl_controllers.vehicle.bicycle import bicycle, steering_for
from dro_edl_controllers.vehicle.gp import MEMORY, GaussianProcess, gp_inputs, history
from dro_edl_controllers.vehicle.unscented import UnscentedTransform

TASK = Task()
MODEL, HISTORY = bicycle(TASK), history(TASK)


def step(state, command, extra=(0, 0, 0, 0)):
    return MODEL(state, command, extra).full().ravel()


def test_a_step_follows_the_bicycles_differential_equation():
    def rates(_, state):
        slip = math.atan(math.tan(0.3) / 2)
        velocity = state[3] * np.exp(1j * (state[2] + slip))
        return velocity.real, velocity.imag, state[3] * math.cos(slip) * math.tan(0.3) / 2.8, 1.5

    exact = solve_ivp(rates, (0, 0.1), [3, -2, 2.5, 8], rtol=1e-10).y[:, -1]
    assert step([3, -2, 2.5, 8], [1.5, 0.3]) == pytest.approx(exact, abs=5e-4)


def test_steering_for_a_curvature_drives_that_circle():
    state, (steering,) = np.array([0, 0, 0, 5.0]), steering_for(np.array([0.1]), TASK)
    assert step(state, [0, steering])[2] == pytest.approx(0.5 * 0.1)
    assert steering_for(np.array([-9.0]), TASK) == pytest.approx([-0.6])


def experience(model, rng, steps, extra):
    """Drives a car whose residual is `extra(situation)`, and returns the situations."""
    commands = np.clip(rng.normal(0, (0.3, 0.02), (HISTORY + steps, 2)).cumsum(axis=0), -0.4, 0.4)
    state, seen = np.array([100.0, -40.0, 3.0, 5.0]), []
    for index in range(steps):
        (situation,) = gp_inputs(state[3:], commands[index : index + HISTORY + 1], TASK)
        after = step(state, situation[1:3], extra(situation))
        after[2] = math.remainder(after[2], math.tau)
        model.learn(state, situation, after)
        state, seen = after, [*seen, situation]
    return np.array(seen)


def understeer(situation):
    return np.array([0, 0.01, -0.05 * situation[2], -0.03 * situation[3]])


def test_the_process_learns_a_residual_in_the_bodys_frame(rng):
    model = GaussianProcess(TASK)
    seen = experience(model, rng, 60, understeer)
    between = (seen[-20:] + seen[-21:-1]) / 2
    mean, variance = model.predict(between)
    truth = np.array([understeer(each) for each in between])
    assert np.all(abs(mean - truth).max(axis=0) < (1e-6, 1e-3, 1e-3, 2e-3))
    assert np.all(variance < model.predict(between + np.array([0, 6, 0, 0, 0.3, 0, 0]))[1] / 20)


def test_the_process_is_the_textbook_one(rng):
    model = GaussianProcess(TASK)
    seen = experience(model, rng, 20, understeer)
    query = seen[:5] * 1.1

    def kernel(a, b):
        return np.exp(-0.5 * (((a[:, None] - b) / gp._LENGTH_SCALES) ** 2).sum(axis=-1))

    weights = np.linalg.solve(kernel(seen, seen) + 0.05**2 * np.eye(20), kernel(seen, query)).T
    mean, variance = model.predict(query)
    assert mean[:, 3] == pytest.approx(weights @ [understeer(each)[3] for each in seen])
    left = 1 + 0.05**2 - (weights * kernel(query, seen)).sum(axis=1)
    assert variance[:, 3] == pytest.approx(0.2**2 * left)


def test_only_the_last_fifty_steps_count(rng):
    used, new = GaussianProcess(TASK), GaussianProcess(TASK)
    experience(used, rng, 17, lambda _: (0.1, 0.1, 0.1, 0.1))
    for model in (used, new):
        seen = experience(model, np.random.default_rng(1), MEMORY, understeer)
    assert used.predict(seen)[0] == pytest.approx(new.predict(seen)[0], abs=1e-9)


def test_a_jump_is_not_learned():
    model, situation = GaussianProcess(TASK), np.array([5.0, 0, 0, 0, 0, 0, 0])
    model.learn(np.array([80, 0, 0, 5.0]), situation, np.array([0, 0, 0, 5.0]))
    assert not model.predict(situation[None])[0].any()


def test_the_unscented_covariance_matches_monte_carlo(rng):
    horizon, samples = 25, 6000
    commands = np.column_stack([np.full(horizon, 0.5), np.linspace(0.3, -0.1, horizon)])
    mean, std = np.array([0.01, -0.01, 0.002, 0]), np.array([0.01, 0.04, 0.01, 0.05])
    states, cloud = [np.array([5e4, -5e4, 1.0, 6.0])], np.tile([5e4, -5e4, 1.0, 6.0], (samples, 1))
    expected, many = [], MODEL.map(samples)
    for command in commands:
        states.append(step(states[-1], command, mean))
        cloud = many(cloud.T, command, rng.normal(mean, std, (samples, 4)).T).full().T
        expected.append(np.cov(cloud[:, :2].T).ravel()[[0, 1, 3]])
    found = UnscentedTransform(TASK, horizon)(np.array(states[:-1]), commands, mean, std**2)
    assert np.all(abs(found - expected) < 0.05 * np.max(expected, axis=1, keepdims=True))
