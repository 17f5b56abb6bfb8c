"""Split-conformal calibration: the bound on grouped scores, and the scales stored with a model.

Scores of one group, such as the objects of a frame, may depend on each other in any way; only the
groups must be exchangeable.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from fractions import Fraction
from typing import Self

from dro_edl_perception.estimate import Estimate
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.validation.errors import InputError

_FORMAT_VERSION = 1
"""Goes up whenever the meaning of a calibration's entries changes."""
MIN_SCALE, MAX_SCALE = 0.001, 1000.0
_SECTION = "calibration."
_REMEDY = "Run `dro-edl calibrate` again, on the model that this one was made from."


def groups_needed(coverage: float) -> int:
    """The fewest groups that give a finite bound. `coverage` is in (0, 1).

    Examples:
        >>> groups_needed(0.9), groups_needed(0.99)
        (9, 99)
    """
    share = _exact(coverage)
    return math.ceil(share / (1 - share))


def conformal_bound(groups: Iterable[Sequence[float]], coverage: float) -> float:
    """A bound that a random score of a new group stays within, with probability `coverage`.

    Each group weighs 1, which its scores share, and the new group weighs 1 at infinity. The
    bound is the `coverage` quantile of that, so it is infinite where there are too few groups.

    Examples:
        >>> conformal_bound([[1.0], [2.0, 3.0, 4.0, 5.0], [6.0]], 0.4)
        4.0
    """
    filled = [group for group in groups if len(group)]
    remaining = _exact(coverage) * (len(filled) + 1)
    for score, size in sorted((score, len(group)) for group in filled for score in group):
        remaining -= Fraction(1, size)
        if remaining <= 0:
            return score
    return math.inf


@dataclass(frozen=True)
class Scales:
    """The factors by which `dro-edl calibrate` scales the standard deviations of the centre."""

    scale: float = 1.0
    """For the network's estimates."""
    sparse_scale: float = 1.0
    """For the monocular fallback's."""

    def apply(self, estimate: Estimate) -> Estimate:
        """β grows with the factor's square, so σ and every region grow with the factor."""
        factor = self.sparse_scale if estimate.sparse else self.scale
        if factor == 1:
            return estimate
        along, across = estimate.beta
        return replace(estimate, beta=(along * factor**2, across * factor**2))

    @classmethod
    def of(cls, model: ModelFile) -> Self:
        """Those stored with `model`; 1 where it was never calibrated."""
        if not any(key.startswith(_SECTION) for key in model.metadata):
            return cls()
        place = f"{model.path}: {_SECTION}format_version"
        version = _number(model, "format_version")
        if version > _FORMAT_VERSION:
            raise InputError(
                f"{place}: {version:g} is newer than {_FORMAT_VERSION}, which this release reads. "
                "Upgrade dro-edl-gym."
            )
        if version != _FORMAT_VERSION:
            raise InputError(f"{place} is {version:g}, not {_FORMAT_VERSION}. {_REMEDY}")
        scales = {field.name: _number(model, field.name) for field in fields(cls)}
        for name, value in scales.items():
            if not MIN_SCALE <= value <= MAX_SCALE:
                raise InputError(
                    f"{model.path}: {_SECTION}{name}: {value:g} is not between {MIN_SCALE:g} and "
                    f"{MAX_SCALE:g}. {_REMEDY}"
                )
        return cls(**scales)

    def stored_with(self, model: ModelFile, provenance: Mapping[str, object]) -> bytes:
        """The content of `model`'s file, with this calibration in place of any earlier one."""
        entries = {"format_version": _FORMAT_VERSION, **asdict(self), **provenance}
        return model.with_section(_SECTION, {key: str(value) for key, value in entries.items()})


def _exact(coverage: float) -> Fraction:
    """The decimal that was typed. In binary, 0.9 is a little more and would need 10 groups."""
    return Fraction(str(coverage))


def _number(model: ModelFile, name: str) -> float:
    text = model.metadata.get(_SECTION + name)
    try:
        if text is not None and math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    problem = " is missing" if text is None else f": {text[:30]!r} is no finite number"
    raise InputError(f"{model.path}: {_SECTION}{name}{problem}. {_REMEDY}")
