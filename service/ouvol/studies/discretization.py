"""Coarse steps against a fine path: the paper's Tables 5 and 6, and the order in its theorem."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ouvol.contracts.european import Europeans, Option
from ouvol.formula.smoothness import hoelder_exponent
from ouvol.market.market import Market
from ouvol.methods import conditional
from ouvol.methods.euler import scheme
from ouvol.methods.euler.scheme import EulerScheme, Rule
from ouvol.methods.interface import PathCount, seed_or_draw
from ouvol.model.process import Model
from ouvol.model.reach import require_priceable
from ouvol.numerics.simd import Floats
from ouvol.pricing import notices
from ouvol.runtime.job import Job
from ouvol.studies.constant import constant_dynamics
from ouvol.wire.answers import Answer, Response
from ouvol.wire.errors import invalid, over_limit
from ouvol.wire.limits import Limits
from ouvol.wire.values import ANY_CASE, Seed, TimeStep, Value

# The median needs every sample in memory.
_MOST_SAMPLES = 5_000_000
# Relative differences below this are rounding, and have neither shape nor order.
_ROUNDING = 1e-13


class DiscretizationRequest(Value):
    """Time steps to compare, path by path, with a much finer one."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process."""
    option: Option
    """The option whose price error is measured."""
    dt: Annotated[list[TimeStep], Field(min_length=1, max_length=32)]
    """The coarse steps, in years."""
    reference_dt: TimeStep
    """The step that stands for continuous time, in years. No longer than any of `dt`."""
    paths: PathCount = 1000
    """Number of paths."""
    seed: Seed | None = None
    """Seed, an integer. If absent, one is drawn and returned."""
    rule: Rule = "left"
    """Average sigma^2 over the `left` or `right` ends of the steps."""
    coupling: Annotated[Literal["subsample", "euler"], ANY_CASE] = "subsample"
    """`subsample` takes points of the fine path, as the paper's tables do. `euler` runs the coarse
    scheme on the same noise, as its theorem does."""


class ErrorStatistics(Answer):
    """Of (coarse - fine) / fine average variance over the paths. All are fractions, not percent."""

    mean: float
    """Mean, as a fraction."""
    std_error: float
    """Standard error of the mean, as a fraction."""
    median: float
    """Median, as a fraction."""
    std_deviation: float
    """Sample standard deviation, as a fraction."""
    excess_kurtosis: float | None
    """Sample excess kurtosis, with no unit. Null if the errors do not vary or are under four."""
    skewness: float | None
    """Sample skewness, with no unit. Null if the errors do not vary or are under four."""
    min: float
    """Smallest error, as a fraction."""
    max: float
    """Largest error, as a fraction."""
    count: int
    """Number of paths, leaving out any with no variance on the fine grid alone."""


class Level(Answer):
    """The errors of one coarse step."""

    dt: float
    """The step asked for, in years."""
    steps: int
    """Number of steps taken."""
    variance_error: ErrorStatistics | None
    """Relative error of the average variance. Null if under two paths define it."""
    mean_abs_volatility_error: float
    """Mean absolute error of the average volatility: annual decimal."""
    mean_abs_price_error: float
    """Mean absolute error of the discounted price given the path, in currency."""


class DiscretizationResponse(Response):
    """How fast the scheme converges."""

    levels: list[Level]
    """In the order of `dt`."""
    fitted_order: float | None
    """Slope of log `mean_abs_price_error` on log step, with no unit. Needs two nonzero errors."""
    guaranteed_order: float | None
    """The theorem's gamma / 2, with no unit. Null unless sigma^2 is provably Hoelder and bounded
    away from zero, and there is no correlation."""
    seed: int
    """The seed used, an integer."""


class _Errors(NamedTuple):
    relative_variance: Floats  # [level, path]
    volatility: Floats  # sums over the paths, by level
    price: Floats


class _StudyBlock(NamedTuple):
    scheme: EulerScheme
    expiry: Europeans
    first_path: int
    paths: int

    @property
    def cost(self) -> float:
        valuations = self.paths * len(self.scheme.steps) * conditional.valuation_cost(False)
        return self.scheme.cost(self.paths) + valuations

    def run(self, job: Job) -> _Errors:
        levels = self.scheme.simulate(self.first_path, self.paths, job)
        # The forward factor is part of the price given the path, so undo the change of side.
        hedge = (
            0.5
            * (self.expiry.out_of_the_money_sign - self.expiry.sign)
            * self.expiry.discounted_forward
        )
        samples = (next(conditional.samples(paths, self.expiry, hedge)) for _, paths in levels)
        prices = np.array([rows[0, conditional.VALUE, : self.paths] for rows in samples])
        variances = np.array([averages[: self.paths] for averages, _ in levels])
        volatilities, gaps = np.sqrt(variances), variances[1:] - variances[0]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            relative = np.where(gaps == 0, 0.0, gaps / variances[0])
        return _Errors(
            relative,
            np.abs(volatilities[1:] - volatilities[0]).sum(axis=1),
            np.abs(prices[1:] - prices[0]).sum(axis=1),
        )


def _statistics(errors: Floats) -> ErrorStatistics | None:
    errors = errors[np.abs(errors) < 1e100]
    if (n := len(errors)) < 2:
        return None
    mean, deviation = float(errors.mean()), float(errors.std(ddof=1))
    skewness = kurtosis = None
    if n >= 4 and deviation > _ROUNDING * max(1, abs(mean)):
        # The small-sample corrections of spreadsheets' SKEW and KURT.
        scores = (errors - mean) / deviation
        squares = scores * scores
        skewness = float((squares * scores).sum()) * n / ((n - 1) * (n - 2))
        fourth = float((squares * squares).sum()) * n * (n + 1) / (n - 1)
        kurtosis = (fourth - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3))
    return ErrorStatistics(
        mean=mean,
        std_error=deviation / math.sqrt(n),
        median=float(np.median(errors)),
        std_deviation=deviation,
        excess_kurtosis=kurtosis,
        skewness=skewness,
        min=errors.min(),
        max=errors.max(),
        count=n,
    )


def _fitted_order(levels: list[Level], rounding: float) -> float | None:
    errors = {level.steps: level.mean_abs_price_error for level in levels}
    points = np.log([(steps, error) for steps, error in errors.items() if error > rounding])
    return -float(np.polyfit(points[:, 0], points[:, 1], 1)[0]) if len(points) >= 2 else None


class DiscretizationPlan:
    def __init__(self, request: DiscretizationRequest, limits: Limits) -> None:
        self._request, self._seed = request, seed_or_draw(request.seed)
        self._expiry = Europeans.of(request.market, [request.option], "option")
        dynamics, life = constant_dynamics(request.model), self._expiry.life
        if life == 0:
            raise invalid("option.maturity", "must be after the valuation time in this study")
        if request.reference_dt > min(request.dt):
            raise invalid("reference_dt", f"must be at most the shortest dt, {min(request.dt):g}")
        subsample = request.coupling == "subsample"
        self._notices = scheme.stability_notices(
            dynamics, life, request.reference_dt, "reference_dt"
        )
        for place, dt in enumerate([] if subsample else request.dt):
            self._notices += scheme.stability_notices(dynamics, life, dt, f"dt[{place}]")
        steps = [scheme.count_steps(life, dt) for dt in (request.reference_dt, *request.dt)]
        valuations = request.paths * len(steps) * conditional.valuation_cost(greeks=False)
        self.cost = scheme.simulation_cost(dynamics, request.paths, steps) + valuations
        self.cost += request.market.cost
        limits.require_affordable(self.cost, "reference_dt", "use fewer paths or a longer step")
        if (samples := request.paths * len(request.dt)) > _MOST_SAMPLES:
            raise over_limit(
                "paths", f"paths x levels is {samples:,}, and the limit is {_MOST_SAMPLES:,}"
            )
        scenarios, keys = conditional.Scenarios.of(dynamics, life), scheme.noise_keys(self._seed)
        self._scheme = EulerScheme.of(scenarios, steps, request.rule, keys, subsample=subsample)

    def run(self, job: Job) -> DiscretizationResponse:
        request, paths = self._request, self._request.paths
        dynamics = self._scheme.scenarios.base
        require_priceable(dynamics, self._expiry.life)
        size = scheme.block_size(paths, self._scheme.steps[0])
        blocks = (
            _StudyBlock(self._scheme, self._expiry, first, min(size, paths - first))
            for first in range(0, paths, size)
        )
        parts = list(job.map(blocks))
        levels = [
            Level(
                dt=dt,
                steps=self._scheme.steps[i + 1],
                variance_error=_statistics(np.concatenate([p.relative_variance[i] for p in parts])),
                mean_abs_volatility_error=sum(part.volatility[i] for part in parts) / paths,
                mean_abs_price_error=sum(part.price[i] for part in parts) / paths,
            )
            for i, dt in enumerate(request.dt)
        ]
        gamma = hoelder_exponent(dynamics.formula)
        warnings = notices.market_notices(request.market, [request.option], "option")
        return DiscretizationResponse(
            levels=levels,
            fitted_order=_fitted_order(levels, _ROUNDING * self._expiry.largest_time_value[0]),
            guaranteed_order=gamma / 2 if gamma and not dynamics.strongest_correlation else None,
            seed=self._seed,
            warnings=warnings + notices.model_notices(dynamics) + self._notices,
        )
