"""Fits the surrogate to samples, by maximum likelihood. It needs torch."""

import copy
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
import torch
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata
from torch import Tensor, nn

from dro_edl_gym.surrogate.layout import (
    CHANNELS,
    FACE_STD,
    FALSE_WIDTH,
    GROUPS,
    NETWORKS,
    SCALED_BY,
    SCORES,
)
from dro_edl_gym.surrogate.model import layer_sizes
from dro_edl_gym.surrogate.samples import Sample, Samples
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

LEAST_SAMPLES = 50
_STEPS, _BATCH, _CHECKS = 8000, 256, 40
_HELD_OUT = 7  # Every so many runs is kept back, to tell when to stop.
_MOST_FALSE_ROWS = 400
_LONGEST_MEMORY = 60.0  # [s]
_Loss = Callable[[Tensor, Tensor], Tensor]


def fit(samples: Samples, seed: int) -> dict[str, FloatArray]:
    """The tables of a surrogate's file."""
    if len(samples.tracks) < LEAST_SAMPLES:
        raise InputError(
            f"--episodes: perception reported an actor in {len(samples.tracks)} updates, and a fit "
            f"needs {LEAST_SAMPLES}. Give more episodes, or scenes with obstacles."
        )
    torch.manual_seed(seed)
    tables: dict[str, FloatArray] = {}
    _train("modes", samples.modes, _mode_loss, tables)
    for name, rows, loss, residuals in (
        ("tracks", samples.tracks, _track_loss, _track_residuals),
        ("view", samples.view, _view_loss, _view_residuals),
    ):
        errors = residuals(*_train(name, rows, loss, tables))[0].numpy()
        tables[f"{name.removesuffix('s')}_noise"] = _noise(rows, errors)
    false = np.reshape(samples.false_rows, (-1, FALSE_WIDTH))
    tables["false_rows"] = np.random.default_rng(seed).permutation(false)[:_MOST_FALSE_ROWS]
    return tables


def _train(
    name: str, samples: Sequence[Sample], loss: _Loss, tables: dict[str, FloatArray]
) -> tuple[Tensor, Tensor]:
    """Put the network into `tables`, and return its outputs with the targets."""
    inputs = torch.tensor(np.array([each.inputs for each in samples]), dtype=torch.float32)
    targets = torch.tensor(np.array([each.targets for each in samples]), dtype=torch.float32)
    held = torch.tensor([each.run % _HELD_OUT == _HELD_OUT - 1 for each in samples])
    learnt = torch.nonzero(~held)[:, 0] if not held.all() else torch.arange(len(held))
    checked = held if held.any() else ~held
    layers = [nn.Linear(*sizes) for sizes in layer_sizes(*NETWORKS[name])]
    network = nn.Sequential(*chain(*((each, nn.ReLU()) for each in layers)))[:-1]
    steps = min(_STEPS, 10 * len(samples))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    least, best = np.inf, copy.deepcopy(network.state_dict())
    for step in range(1, steps + 1):
        batch = learnt[torch.randint(len(learnt), (_BATCH,))]
        optimiser.zero_grad()
        torch.autograd.backward(loss(network(inputs[batch]), targets[batch]))
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % max(steps // _CHECKS, 1) == 0:
            with torch.no_grad():
                value = float(loss(network(inputs[checked]), targets[checked]))
            if value < least:
                least, best = value, copy.deepcopy(network.state_dict())
    network.load_state_dict(best)
    with torch.no_grad():
        tables[f"{name}_inputs"] = torch.stack([inputs.amin(0), inputs.amax(0)]).numpy()
        for index, layer in enumerate(layers):
            tables[f"{name}_layer_{index}"] = torch.vstack([layer.weight.T, layer.bias]).numpy()
        return network(inputs), targets


def _mode_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    return nn.functional.cross_entropy(outputs, targets[:, 0].long())


def _track_residuals(outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """An error is measured in the standard deviation that was reported with it."""
    units = torch.ones_like(targets)
    units[:, :FACE_STD] = targets[:, SCALED_BY].nan_to_num().exp()
    return _standardised(targets, outputs[:, :CHANNELS], outputs[:, CHANNELS:], units)


def _view_residuals(outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    return _standardised(targets[:, :GROUPS], outputs[:, :GROUPS], outputs[:, GROUPS:-1], 1.0)


def _standardised(
    targets: Tensor, means: Tensor, log_scales: Tensor, units: Tensor | float
) -> tuple[Tensor, Tensor]:
    """The residuals, and their mean negative log-likelihood under a Laplace distribution."""
    known = ~targets.isnan()
    residuals = (targets.nan_to_num() - means) / (units * log_scales.exp())
    # The floor keeps a channel that never varies from taking all of the gradient.
    losses = residuals.abs() + log_scales + 0.01 * (-log_scales).exp()
    return residuals.where(known, torch.nan), (losses * known).mean()


def _track_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    return _track_residuals(outputs, targets)[1]


def _view_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    births = nn.functional.poisson_nll_loss(outputs[:, -1], targets[:, -1])
    return _view_residuals(outputs, targets)[1] + births


def _noise(samples: Sequence[Sample], residuals: FloatArray) -> FloatArray:
    """A row for each channel, with the columns that `model` names."""
    channels = residuals.shape[1]
    values = np.array([each.targets[:channels] for each in samples])
    unknown = np.isnan(residuals).all(axis=0)
    residuals[:, unknown] = values[:, unknown] = 0
    counts = (~np.isnan(residuals)).sum(axis=0)
    scores = np.ma.masked_invalid(
        ndtri(rankdata(residuals, axis=0, nan_policy="omit") / (counts + 1))
    )
    filled = scores.filled(0)
    both = (~np.ma.getmaskarray(scores)).astype(float)
    correlation = filled.T @ filled / np.maximum(both.T @ both, 1)
    sizes, axes = np.linalg.eigh(correlation)
    correlation = axes * np.maximum(sizes, 0.01) @ axes.T
    mixing = np.linalg.cholesky(correlation)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    limits = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    quantiles = np.nanquantile(residuals, ndtr(SCORES), axis=0).T
    return np.column_stack([_correlation_times(samples, filled), *limits, quantiles, mixing])


def _correlation_times(samples: Sequence[Sample], scores: FloatArray) -> FloatArray:
    """From the correlation of each series' scores with those at its next update [s]."""
    times, series, runs = np.array([(each.time, each.series, each.run) for each in samples]).T
    order = np.lexsort((times, series, runs))
    first, then = order[:-1], order[1:]
    steps = times[then] - times[first]
    same = (runs[first] == runs[then]) & (series[first] == series[then])
    usual = float(np.median(steps[same])) if same.any() else 1.0
    pairs = same & (steps < 1.25 * usual)
    before, after = scores[first[pairs]], scores[then[pairs]]
    known = (before != 0) & (after != 0)
    power = ((before**2 + after**2) * known).sum(axis=0) / 2
    memory = (before * after).sum(axis=0) / np.maximum(power, 1e-9)
    return np.asarray(-usual / np.log(memory.clip(1e-3, np.exp(-usual / _LONGEST_MEMORY))))
