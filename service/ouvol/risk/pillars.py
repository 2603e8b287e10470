"""At-the-money-forward implied volatilities at some expiries, and the factors that move them.

Factor f_j multiplies the model's variance between pillars j - 1 and j, and the last goes on for
ever. The volatility s_i at pillar i depends on the factors up to the i-th, so the Jacobian
J = ds / df is lower triangular. For a price V, the chain rule gives

    dV / ds = dV / df  J^-1

To move every s_i by one amount, the factors are solved for. With p_i the sum of row i of the
elasticities J_ij / s_i, and A those rows over their sums, nearly

    s_i(f) = s_i(1) x (A f)_i ^ p_i

and exactly if volatility is not random. Broyden's (1965) method corrects the rest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ouvol.contracts.exotic import bare_europeans
from ouvol.market.black_scholes import implied_deviation
from ouvol.market.market import Market
from ouvol.methods.auto import Auto
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.elementary import INVERSE_SQRT_2PI
from ouvol.numerics.simd import Floats
from ouvol.risk.pricer import Pricer, Pricing
from ouvol.runtime.job import Job
from ouvol.wire.errors import OuvolError, invalid
from ouvol.wire.moments import Moment

_USUAL_LIVES = (7 / 365, 1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0)
# In years, half a minute. Pillars are at least so far apart, and one so near an expiry is on it.
_LEAST_GAP = 1e-6
# Of a factor, on held grids: a one-sided difference errs by about this share, and rounding by less.
FACTOR_BUMP = 1e-6
# Of an at-the-money price, as a share of the forward, while the factors are solved for.
_TOLERANCE = 1e-7
# A pillar whose own factor has a smaller elasticity has no variance there but for rounding.
_LEAST_ELASTICITY = 1e-7
# Iterations for the factors: the number that is costed, and the limit.
USUAL_ROUNDS, _MOST_ROUNDS = 5, 25
# A step multiplies a total variance by at most the exponential of this, lest it overflow.
_LONGEST_STEP = 10.0


def pillar_lives(market: Market, pillars: Sequence[Moment] | None, life: float) -> Floats:
    """In years from now. `life` is the book's longest."""
    if pillars is None:
        return needed(np.array(_USUAL_LIVES), life)
    lives = [0.0]
    for i, pillar in enumerate(pillars):
        lives.append(market.years_to(pillar, f"pillars[{i}]"))
        if lives[-1] < lives[-2] + _LEAST_GAP:
            before = f"the pillar before it, {pillars[i - 1]}" if i else "the valuation time"
            raise invalid(f"pillars[{i}]", f"is {pillar}, but must be after {before}")
    return np.array(lives[1:])


def needed(lives: Floats, life: float) -> Floats:
    """The pillars up to the first that is not before `life`."""
    return lives[: lives.searchsorted(life - _LEAST_GAP) + 1] if life else lives[:0]


class Pillars(NamedTuple):
    dynamics: Dynamics
    lives: Floats
    pricer: Pricer

    @classmethod
    def of(cls, dynamics: Dynamics, lives: Floats, features: tuple[str, ...]) -> "Pillars":
        """The pillars' volatilities are the model's own, whatever method prices the book."""
        return cls(dynamics, lives, Pricer(Auto(seed=0), features))

    def scaled(self, factors: Floats) -> Dynamics:
        return self.dynamics.scaled(self.lives.tolist(), factors.tolist())

    def bumped(self, size: float) -> list[Dynamics]:
        """A model for each factor."""
        return [self.scaled(1 + size * row) for row in np.eye(len(self.lives))]

    @property
    def unbumped(self) -> Dynamics:
        return self.scaled(np.ones(len(self.lives)))

    def at_the_money(self, dynamics: Dynamics, variations: Sequence[Dynamics] = ()) -> Pricing:
        ones = np.ones(len(self.lives))
        options = bare_europeans(self.lives, ones, ones, ones, 0 * ones)
        method = self.pricer.method.model_copy(update={"tolerance": _TOLERANCE})
        pricer = self.pricer if variations else self.pricer._replace(method=method)
        return pricer.pricing(dynamics, options, variations=variations)

    def volatilities(self, prices: Floats) -> Floats:
        """NaN at a bound."""
        ones = np.ones(len(prices))
        return np.asarray(implied_deviation(ones, ones, prices) / np.sqrt(self.lives))

    def black_vegas(self, volatilities: Floats) -> Floats:
        lives = self.lives
        return np.asarray(INVERSE_SQRT_2PI * np.sqrt(lives) * np.exp(-lives * volatilities**2 / 8))


class Jacobian(NamedTuple):
    volatilities: Floats
    slopes: Floats  # [pillar, factor]

    @property
    def is_regular(self) -> bool:
        return bool(np.all(np.diag(self.slopes) > _LEAST_ELASTICITY * self.volatilities))

    def vegas(self, by_factor: Floats) -> Floats:
        """[pillar, contract], from slopes [factor, contract]. NaN if the Jacobian is singular."""
        if not self.is_regular:
            return np.full(by_factor.shape, np.nan)
        # Not a BLAS solve, whose rounding depends on its threads.
        vegas = by_factor.copy()
        for i in reversed(range(len(vegas))):
            vegas[i] /= self.slopes[i, i]
            vegas[:i] -= self.slopes[i, :i, None] * vegas[i]
        return vegas


class JacobianTask:
    is_composite = True

    def __init__(self, pillars: Pillars) -> None:
        self._pillars = pillars
        self._pricing = pillars.at_the_money(pillars.unbumped, pillars.bumped(FACTOR_BUMP))
        self.cost = self._pricing.cost

    def run(self, job: Job) -> Jacobian:
        prices, _, outcome = self._pricing.run(job)
        volatilities = self._pillars.volatilities(prices)
        by_price = np.tril(np.asarray(outcome.estimate.price_differences).T) / FACTOR_BUMP
        with np.errstate(all="ignore"):  # NaN, and so not regular, where there is no volatility
            slopes = by_price / self._pillars.black_vegas(volatilities)[:, None]
        return Jacobian(volatilities, slopes)


class Factors(NamedTuple):
    values: Floats
    errors: Floats  # bounds on how far each pillar's volatility is from its target


def shift_cost(pillars: Pillars) -> float:
    return USUAL_ROUNDS * pillars.at_the_money(pillars.unbumped).cost


class Shift(NamedTuple):
    """The task of finding the factors that add `size` to every pillar's volatility."""

    pillars: Pillars
    jacobian: Jacobian
    today: Floats  # the pillars' volatilities
    size: float
    field: str
    cost: float
    is_composite: bool = True

    def run(self, job: Job) -> Factors:
        pillars, targets = self.pillars, self.today + self.size
        if not self.jacobian.is_regular:
            raise self._refusal("the model has no variance to scale between two of the pillars")
        if targets.min() <= 0:
            raise self._too_low(int(targets.argmin()))
        elasticities = self.jacobian.slopes / self.jacobian.volatilities[:, None]
        powers = elasticities.sum(axis=1)
        weights = elasticities / powers[:, None]
        # The unknowns are log(A f), by which the residuals' Jacobian is nearly the identity.
        logs, residuals = np.zeros(len(targets)), np.log(self.today / targets) / powers
        slopes, vegas = np.eye(len(targets)), pillars.black_vegas(targets)
        for _ in range(_MOST_ROUNDS):
            step = -solve_triangular(slopes, residuals, lower=True)
            factors = _nonnegative(weights, np.exp(logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP)))
            prices, errors, _ = pillars.at_the_money(pillars.scaled(factors)).run(job)
            if not np.isfinite(misses := pillars.volatilities(prices) - targets).all():
                break
            is_met = np.abs(misses) * vegas <= np.maximum(errors, _TOLERANCE)
            if is_met.all():
                return Factors(factors, np.abs(misses) + 2 * errors / vegas)
            if factors[first := int(is_met.argmin())] == 0 and misses[first] > 0:
                raise self._too_low(first)
            step = np.log(weights @ factors) - logs
            change = np.log1p(misses / targets) / powers - residuals
            logs, residuals = logs + step, residuals + change
            slopes = _updated(slopes, np.where(np.cumprod(is_met), 0.0, step), change)
        raise self._refusal("no factor on the variance takes every pillar's volatility there")

    def _too_low(self, pillar: int) -> OuvolError:
        life, today = self.pillars.lives[pillar], self.today[pillar]
        return self._refusal(
            f"the volatility at the pillar of {life:.4g} years is {today:.4g}, and cannot fall so "
            "far: the variance since the pillar before would have to be negative"
        )

    def _refusal(self, reason: str) -> OuvolError:
        return invalid(self.field, f"is {self.size:g}, but {reason}")


def _nonnegative(weights: Floats, sums: Floats) -> Floats:
    """The factors whose weighted sums are these, or zero where one would be negative."""
    factors = np.zeros(len(sums))
    for i, row in enumerate(weights):
        factors[i] = max(sums[i] - row @ factors, 0.0) / row[i]
    return factors


def _updated(slopes: Floats, step: Floats, change: Floats) -> Floats:
    """Broyden's update, row by row so that the matrix stays triangular (Schubert, 1970)."""
    steps = np.tril(np.tile(step, (len(step), 1)))
    squares = np.cumsum(step * step)
    shares = (change - slopes @ step) / np.where(squares > 0, squares, math.inf)
    return np.asarray(slopes + shares[:, None] * steps)
