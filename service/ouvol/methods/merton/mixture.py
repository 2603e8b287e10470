"""The law of log J (model/jumps.py) at one expiry, as a mixture of normal laws.

Given how many jumps of each kind have come, log J is normal (Merton, 1976). Let such a component
have probability p, a share q = E[J; component] of the forward, and variance v. Black-Scholes is
homogeneous in its two legs, so with F, K, X and W as in conditional.py,

    price given a path of Y = sum over the components of BlackScholes(F q exp(X), K p, W + v)

Components merge into one that keeps their sums of p, of q, and of E[sqrt(J); component], which is
sqrt(p q) exp(-v / 8). So parity stays exact, and the variance of log J nearly so.
"""

from typing import NamedTuple

import numpy as np

from ouvol.numerics.simd import Floats, Integers

# Keeps log(q / p) finite, where the stock is wiped out or the component all but impossible.
LEAST_WEIGHT = 1e-100
# With this variance an option is at its upper bound but for rounding.
LARGEST_VARIANCE = 280.0


class JumpMixture(NamedTuple):
    """Columns with an entry for each component. Slopes are by the life, for theta."""

    probability: Floats
    forward_share: Floats
    variance: Floats
    log_probability_slope: Floats
    log_forward_share_slope: Floats
    variance_slope: Floats
    sign: Floats  # -1 for those that a difference of two mixtures subtracts

    @property
    def size(self) -> int:
        return len(self.sign)

    @property
    def is_difference(self) -> bool:
        return bool(self.sign[-1] < 0)

    def minus(self, other: "JumpMixture") -> "JumpMixture":
        return JumpMixture(*np.hstack([self, other._replace(sign=-other.sign)]))

    def convolved(self, other: "JumpMixture", negligible: float) -> "JumpMixture":
        """The law of the sum of two independent ones, without components of `negligible` weight."""
        probability = np.outer(self.probability, other.probability)
        forward_share = np.outer(self.forward_share, other.forward_share)
        ours, theirs = np.nonzero(probability + forward_share > negligible)
        return JumpMixture(
            np.maximum(probability[ours, theirs], LEAST_WEIGHT),
            np.maximum(forward_share[ours, theirs], LEAST_WEIGHT),
            np.minimum(self.variance[ours] + other.variance[theirs], LARGEST_VARIANCE),
            self.log_probability_slope[ours] + other.log_probability_slope[theirs],
            self.log_forward_share_slope[ours] + other.log_forward_share_slope[theirs],
            self.variance_slope[ours] + other.variance_slope[theirs],
            np.ones(len(ours)),
        )

    def merged(self, clusters: Integers) -> "JumpMixture":
        """With one component for each cluster. `clusters` has each present component's number."""

        def total(column: Floats) -> Floats:
            return np.bincount(clusters, column).astype(float)

        probability, forward_share = total(self.probability), total(self.forward_share)
        p, q = (
            self.probability / probability[clusters],
            self.forward_share / forward_share[clusters],
        )
        # 1 - exp(-v / 8), in terms that are all positive, so that a tiny variance keeps its digits.
        spread = 0.5 * (np.sqrt(p) - np.sqrt(q)) ** 2
        deficit = total(spread - np.sqrt(p * q) * np.expm1(-self.variance / 8))
        variance = -8 * np.log1p(-np.minimum(deficit, -np.expm1(-LARGEST_VARIANCE / 8)))
        root = np.sqrt(p * q) * np.exp(-self.variance / 8)
        root /= total(root)[clusters]
        by_p, by_q = self.log_probability_slope, self.log_forward_share_slope
        slope = total(root * self.variance_slope - 4 * ((root - p) * by_p + (root - q) * by_q))
        signs = np.ones(len(variance))
        return JumpMixture(
            probability, forward_share, variance, total(p * by_p), total(q * by_q), slope, signs
        )


NO_JUMPS = JumpMixture(*np.array([[1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0]]).T)
