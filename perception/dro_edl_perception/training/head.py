"""Trains the tracker's evidential head by its likelihood, and calibrates it conformally."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from dro_edl_perception.estimator.calibration import conformal_bound, groups_needed
from dro_edl_perception.model_file import metadata_entries
from dro_edl_perception.nig import Nig
from dro_edl_perception.tracking.features import FEATURES, TARGETS, TrackErrors
from dro_edl_perception.tracking.head import FORMAT_VERSION, KIND
from dro_edl_perception.training.loss import nig_nll
from dro_edl_perception.validation.errors import InputError

LEVELS = {"centre": 0.975, "near_face": 0.975, "far_face": 0.95, "velocity": 0.9, "drift": 0.95}
"""The share of each one's errors that its margin h is made to hold, at η = ε = 0.9."""
HELD_OUT = 4
"""One drive in so many is kept for the calibration."""
# No real body fills its box as exactly as a simulated one, so errors get this much noise.
_LEAST_STDS = (0.05, 0.04, 0.05, 0.05, 0.05, 0.01, 0.03)
_ALPHAS = (4.0, 12.0)  # With heavier tails, the likelihood would overlook the large errors.
_MOST = (0.6, 1.5)  # A deviation stays under the first plus the second times the filter's own.
_LEAST_SCALE = 0.3
_NORMAL_CVAR = 1.7549833  # at ε = 0.9
_ONE_SIDED = [name.endswith("face") for name in TARGETS]
_STEPS, _BATCH, _WIDTH = 4000, 512, 56
_JITTER = 0.25  # of each feature's spread, so that the network leans on no fine detail


class HeadNetwork(nn.Module):
    """A perceptron that scales the filter's own deviations. It does not extrapolate."""

    def __init__(self, features: Tensor) -> None:
        super().__init__()
        sample = features[:: len(features) // 100_000 + 1]
        self.limits = nn.Buffer(sample.quantile(torch.tensor([0.001, 0.999]), dim=0))
        self.mean, self.spread = nn.Buffer(sample.mean(0)), nn.Buffer(sample.std(0) + 0.1)
        self.least = nn.Buffer(torch.tensor(_LEAST_STDS))
        self.scales = nn.Buffer(torch.ones(len(TARGETS)))
        self.layers = nn.Sequential(
            nn.Linear(FEATURES, _WIDTH),
            nn.SiLU(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.SiLU(),
            nn.Linear(_WIDTH, len(TARGETS) + 1),
        )

    def forward(self, features: Tensor) -> Tensor:
        """For each row, the standard deviation of each of `TARGETS`, and then α."""
        inputs = (
            features.maximum(self.limits[0]).minimum(self.limits[1]) - self.mean
        ) / self.spread
        raw = self.layers(inputs + _JITTER * torch.randn_like(inputs) if self.training else inputs)
        filtered = features[:, : len(TARGETS)].exp()
        own, most = filtered * raw[:, :-1].exp(), _MOST[0] + _MOST[1] * filtered
        own = own * most / (own + most)
        alpha = _ALPHAS[0] + (_ALPHAS[1] - _ALPHAS[0]) * raw[:, -1:].sigmoid()
        return torch.cat([self.scales * (own.square() + self.least.square()).sqrt(), alpha], 1)


def drives_needed() -> int:
    """With room for those in which nothing is tracked."""
    return HELD_OUT * (groups_needed(max(LEVELS.values())) + 6)


def fit(drives: Sequence[TrackErrors], seed: int) -> HeadNetwork:
    """Train on most of the drives, and calibrate on the others."""
    training = [each for number, each in enumerate(drives) if number % HELD_OUT]
    features, errors = (
        torch.from_numpy(np.concatenate(part)) for part in zip(*training, strict=True)
    )
    if not len(features):
        raise InputError("No track stood for an obstacle. Check the estimator and the detector.")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = HeadNetwork(features)
        optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=_STEPS)
        for _ in range(_STEPS):
            batch = torch.randint(len(features), (_BATCH,))
            noisy = errors[batch] + network.least * torch.randn(_BATCH, len(TARGETS))
            optimiser.zero_grad()
            torch.autograd.backward(_loss(network(features[batch]), noisy))
            optimiser.step()
            schedule.step()
    _calibrate(network.eval(), drives[::HELD_OUT])
    return network


def _loss(outputs: Tensor, errors: Tensor) -> Tensor:
    # A face that reaches less far than believed does no harm, and says nothing of its other tail.
    counts = errors.isfinite() & ~(torch.tensor(_ONE_SIDED) & (errors < 0))
    stds, alpha = outputs[:, :-1], outputs[:, -1:]
    beta = stds.square() * (alpha - 1) * 2 * alpha / (2 * alpha + 1)
    return (nig_nll(errors.nan_to_num(), 2 * alpha, alpha, beta) * counts).mean()


@torch.no_grad()
def _calibrate(network: HeadNetwork, drives: Sequence[TrackErrors]) -> None:
    """Split-conformal, with a drive as a group. A score is the least scale that holds an error."""
    scores = []
    for features, errors in drives:
        stds, alpha = np.split(network(torch.from_numpy(features)).numpy(), [len(TARGETS)], axis=1)
        unit = Nig(0.0, 2 * alpha, alpha, (alpha - 1) * 2 * alpha / (2 * alpha + 1))
        region = unit.region(math.sqrt(0.9))
        margins = stds * (region.mu_half_width + _NORMAL_CVAR * region.sigma_max)
        scores.append(np.where(_ONE_SIDED, errors, np.abs(errors)) / margins)
    for name, level in LEVELS.items():
        column = TARGETS.index(name)
        groups = [own[np.isfinite(own)].tolist() for own in (each[:, column] for each in scores)]
        if math.isinf(scale := conformal_bound(groups, level)):
            raise InputError(f"--drives: too few of them show a track's {name}. Give more.")
        network.scales[column] = max(scale, _LEAST_SCALE)


def export(network: HeadNetwork, path: Path, provenance: Mapping[str, str]) -> None:
    content: Any = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        torch.onnx.export(
            network,
            (torch.zeros(2, FEATURES),),
            content,
            input_names=["features"],
            output_names=["outputs"],
            dynamic_axes={"features": {0: "axes"}, "outputs": {0: "axes"}},
            opset_version=18,
            dynamo=False,
        )
    model = onnx.load_from_string(content.getvalue())
    scales = ", ".join(
        f"{name} {scale:.2f}" for name, scale in zip(TARGETS, network.scales, strict=True)
    )
    entries = {**provenance, "scales": scales, "format_version": str(FORMAT_VERSION)}
    onnx.helper.set_model_props(model, metadata_entries(KIND, entries))
    path.write_bytes(model.SerializeToString())
