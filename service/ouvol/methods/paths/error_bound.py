"""The bound on a simulated price's error. With D(L) the last level's difference, it is

    t x standard error + |D(L)| / 3 + 3 x scale / paths + the error of the controls' means

The standard error comes from independent scrambles, and t is Student's quantile. The second term
covers what extrapolation leaves of the bias, at any order from 1.3 up. Where sigma may have a kink
it is doubled, which covers order 1. The third is for events too rare to have been drawn: by the
rule of three (Hanley and Lippman-Hand, 1983), their probability may be up to 3 / paths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths.prices import Target
from ouvol.methods.paths.sampling import std_error
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import unpriceable

# Student's t for 32 scrambles at 99.5%: stopping when the error looks small uses up some of that.
STANDARD_ERRORS = 3.02
# The rule of three, and the most of the tolerance that its term may take.
_UNDRAWN, _UNDRAWN_SHARE = 3.0, 0.3
# 1 / (2^order - 1)
_RICHARDSON = 1 / 3
# Of rounding, as a share of the scale and of the price.
_ROUNDING = 1e-13


def level_weights(levels: int) -> Floats:
    """In the price. The last difference is extrapolated."""
    weights = np.ones(levels)
    weights[1:][-1:] += _RICHARDSON
    return weights


def paths_for_noise(target: Target, variance: float) -> float:
    """If one path has this variance, and the standard error were all."""
    return variance * (STANDARD_ERRORS / target.tolerance) ** 2


def paths_needed(target: Target, variance: float = 0.0) -> float:
    """Roughly, if one path has this variance."""
    undrawn = _UNDRAWN * target.claim.scale / (_UNDRAWN_SHARE * target.tolerance)
    return max(paths_for_noise(target, variance), undrawn * target.is_random)


class ErrorParts(NamedTuple):
    """Of one target, or as columns of all."""

    std_errors: Floats  # [level]
    bias: Floats
    bias_noise: Floats  # its standard error
    undrawn: Floats
    fixed: Floats

    @classmethod
    def of(
        cls, values: Floats, targets: Sequence[Target], paths: int, is_smooth: bool
    ) -> "ErrorParts":
        """From estimates [level, target, scramble]. `paths` is the first level's number."""
        if not np.isfinite(values).all():
            raise unpriceable("model", "its paths overflow; check alpha, k and sigma")
        rows = [(t.claim.scale, t.is_random, abs(t.centre), t.offset_error) for t in targets]
        scales, is_random, centres, offset_errors = np.array(rows).T
        means, std_errors = np.abs(values.mean(axis=2)), std_error(values)
        bias_share = _RICHARDSON * (len(values) > 1) * (1 if is_smooth else 2)
        return cls(
            std_errors * level_weights(len(values))[:, None],
            bias_share * means[-1],
            bias_share * std_errors[-1],
            _UNDRAWN * scales * is_random / paths,
            offset_errors + _ROUNDING * (scales + means[0] + centres),
        )

    @property
    def std_error(self) -> Floats:
        return np.sqrt(np.square(self.std_errors).sum(axis=0))

    @property
    def total(self) -> Floats:
        return STANDARD_ERRORS * self.std_error + self.bias + self.undrawn + self.fixed

    @property
    def clear_bias(self) -> Floats:
        """What the last difference's own noise does not explain."""
        return np.maximum(self.bias - 2 * self.bias_noise, 0.0)

    def after(self, growths: Floats) -> "ErrorParts":
        """A forecast for one target, with each level's paths multiplied."""
        bias = self.clear_bias + (self.bias - self.clear_bias) / np.sqrt(growths[-1])
        std_errors = self.std_errors / np.sqrt(growths)
        return self._replace(std_errors=std_errors, bias=bias, undrawn=self.undrawn / growths[0])
