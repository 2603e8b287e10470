"""Control variates: weighted regression of the samples on quantities whose mean is zero.

    estimate = mean(sample) - b . mean(controls),    b = Cov(controls)^-1 Cov(controls, sample)

See Glasserman, Monte Carlo Methods in Financial Engineering (2004), section 4.1.
"""

from typing import NamedTuple

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, splat, total

# Independent estimates: enough for a standard error, and few enough that each has many points.
SCRAMBLES = 16
# A control with a variance below this share of its mean square is all rounding, and is left out.
_LEAST_VARIANCE = 1e-10
# Ridge regularisation of the controls' correlations. The hedge's many controls are more collinear.
_RIDGE, _HEDGE_RIDGE = 1e-9, 1e-7


@kernel
def _weighted_sums(rows: Floats, weighted: Floats, by_scramble: Floats, products: Floats) -> None:
    paths = weighted.shape[1]
    each = paths // SCRAMBLES
    for row in range(len(rows)):
        for control in range(len(weighted)):
            whole = 0.0
            for scramble in range(SCRAMBLES):
                part = splat(0.0)
                for i in range(scramble * each, (scramble + 1) * each, WIDTH):
                    part += load(rows[row], i) * load(weighted[control], i)
                whole += total(part)
                if control == 0:
                    by_scramble[row, scramble] = total(part)
            products[row, control] = whole


class Sums(NamedTuple):
    """Rows are the controls, of which the first is the constant 1, and then the samples."""

    by_scramble: Floats  # [row, scramble], of weight x row
    products: Floats  # [row, control], of weight x row x control

    @classmethod
    def of(cls, rows: Floats, weighted_controls: Floats) -> "Sums":
        sums = cls(np.empty((len(rows), SCRAMBLES)), np.empty((len(rows), len(weighted_controls))))
        _weighted_sums(rows, weighted_controls, *sums)
        return sums

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.by_scramble + other.by_scramble, self.products + other.products)

    def estimates(self) -> Floats:
        """[sample row, scramble]: all but independent estimates, whose mean is the pooled one."""
        count, weight = self.products.shape[1], self.products[0, 0]
        means = self.products[:, 0] / weight
        second = self.products / weight
        covariance = second - means[:, None] * means[:count]
        variances = np.diagonal(covariance)[:count]
        used = np.flatnonzero(variances > _LEAST_VARIANCE * np.diagonal(second) + 1e-20)
        adjusted = self.by_scramble[count:]
        if len(used):
            scale = variances[used] ** -0.5
            scales = scale[:, None] * scale
            correlation = covariance[used][:, used] * scales + _RIDGE * np.eye(len(used))
            shares = (np.linalg.inv(correlation) * scales) @ self.by_scramble[used]
            adjusted = adjusted - np.einsum("rc,cs->rs", covariance[count:, used], shares)
        pooled = adjusted.sum(axis=1, keepdims=True) / weight
        return pooled + (adjusted - pooled * self.by_scramble[0]) * (SCRAMBLES / weight)


def cross_fitted_slopes(means: Floats, products: Floats) -> Floats:
    """[..., scramble, control]: of row 0 on the others, each fitted to the other scrambles alone.

    So a rare path cannot explain itself away. Takes means [..., scramble, row] and the lower
    triangles of the mean products.
    """
    covariance = products + np.tril(products, -1).swapaxes(-1, -2)
    covariance -= means[..., :, None] * means[..., None, :]
    others = np.einsum("st,...tij->...sij", 1 - np.eye(SCRAMBLES), covariance)
    scale = (np.abs(np.einsum("...ii->...i", others)[..., 1:, None]) + 1e-200) ** -0.5
    correlation = others[..., 1:, 1:] * scale * scale.swapaxes(-1, -2)
    system = np.nan_to_num(correlation, posinf=0, neginf=0) + _HEDGE_RIDGE * np.eye(scale.shape[-2])
    return (np.linalg.solve(system, others[..., 1:, :1] * scale) * scale)[..., 0]
