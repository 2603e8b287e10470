"""Equal time steps over periods that may end between them."""

import itertools
import math
from collections.abc import Iterator

from ouvol.model.dynamics import Dynamics

# Its length in steps, then its level, k, correlation and alpha.
_Piece = tuple[float, ...]


def runs_of(
    dynamics: Dynamics, life: float, steps: int, noise_scale: float, is_correlated: bool
) -> list[tuple[float, ...]]:
    """The kernel's runs. A step that spans several periods is a run of its own."""
    runs: list[tuple[float, ...]] = []
    first = 0
    for count, pieces in _stretches(dynamics, life, steps):
        level, k, correlation, alpha = pieces[0][1:] if len(pieces) == 1 else _blend(pieces)
        reversion = alpha * (life / steps)
        motion = 1 - reversion, reversion * dynamics.mean, k * noise_scale
        runs.append((float(first), first + count, *motion, level, correlation * is_correlated))
        first += count
    return runs


def _stretches(dynamics: Dynamics, life: float, steps: int) -> Iterator[tuple[int, list[_Piece]]]:
    """Numbers of steps, each with the pieces of periods that those steps are made of."""
    position, unfinished = 0.0, []
    for end, *coefficients in dynamics.paced:
        end = min(end / life, 1.0) * steps
        end = round(end) if math.isclose(end, round(end), rel_tol=1e-12) else end
        cuts = sorted(
            {position, min(math.ceil(position), end), max(math.floor(end), position), end}
        )
        for left, right in itertools.pairwise(cuts):
            unfinished.append((right - left, *coefficients))
            if right == math.floor(right):
                yield round(right - math.floor(left)), unfinished
                unfinished = []
        position = end


def _blend(pieces: list[_Piece]) -> tuple[float, ...]:
    """Coefficients that give the step its pieces' summed variances and covariance."""
    shares, levels, ks, correlations, alphas = zip(*pieces, strict=True)

    def mean(*factors: tuple[float, ...]) -> float:
        return sum(map(math.prod, zip(shares, *factors, strict=True)))

    def normalized(values: tuple[float, ...]) -> tuple[float, ...]:
        # Zeros count as equal, as they are once a Greek has bumped them all alike.
        size = math.sqrt(mean(values, values))
        return tuple(value / size if size else 1.0 for value in values)

    correlation = mean(normalized(levels), normalized(ks), correlations)
    return math.sqrt(mean(levels, levels)), math.sqrt(mean(ks, ks)), correlation, mean(alphas)
