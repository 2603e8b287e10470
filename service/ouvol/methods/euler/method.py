"""Prices and convergence series from the Euler scheme."""

import functools
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import D_K
from ouvol.methods import conditional, deterministic
from ouvol.methods.estimate import Estimate, SeriesPoint, gather
from ouvol.methods.euler import scheme
from ouvol.methods.euler.scheme import EulerScheme, Rule
from ouvol.methods.interface import Convergence, Method, Order, Outcome, PathCount, seed_or_draw
from ouvol.methods.merton import series, valuation
from ouvol.methods.merton.mixture import JumpMixture
from ouvol.methods.moments import Moments
from ouvol.model.mean_variance import variance_to
from ouvol.model.reach import may_lose_martingality
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats, Words, round_up
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.values import Seed, TimeStep

# With jumps, the coarse mixture may be off by this share of the spot. The correction is then so
# small that its noise is negligible on the first of the paths: one in so many, or this number.
_COARSE_GAP, _PATHS_PER_CORRECTED, _FEWEST_CORRECTED = 3e-5, 64, 256


def _pairing_fault(paths: int) -> str | None:
    if paths % 2 == 0 and paths >= 4:
        return None
    return f"antithetic paths come in two pairs or more; use {max(paths + paths % 2, 4)}"


class Euler(Method):
    """The paper's scheme. Its error is that of sampling alone: the time step's bias is extra."""

    contracts = (Europeans,)
    features = ("model.periods", "model.jumps", "convergence")
    kind: Literal["euler"]
    """The method."""
    antithetic: Annotated[bool, Field(strict=True)] = False
    """Pair each path with its mirror image. A pair is two paths and one sample."""
    paths: PathCount = 1000
    """Number of paths."""
    dt: TimeStep = 0.001
    """Longest time step, in years. The life is cut into the fewest equal steps no longer."""
    seed: Seed | None = None
    """Seed, an integer. If absent, one is drawn and returned."""
    rule: Rule = "left"
    """Average sigma^2 over Y_0..Y_(m-1) (`left`, as the paper's tables) or Y_1..Y_m (`right`)."""

    @field_validator("paths")
    @classmethod
    def _paths_pair_up(cls, paths: int, info: ValidationInfo) -> int:
        if info.data.get("antithetic") and (fault := _pairing_fault(paths)):
            raise ValueError(fault)
        return paths

    def plan(self, order: Order) -> "EulerPlan":
        return EulerPlan(order, self.model_copy(update={"seed": seed_or_draw(self.seed)}))


class _PointSize(NamedTuple):
    """Of the price, or of one point of a convergence series."""

    steps: int
    paths: int

    @property
    def of_correction(self) -> "_PointSize":
        """Its paths pair up if these do."""
        paths = max(round_up(self.paths // _PATHS_PER_CORRECTED, 2), _FEWEST_CORRECTED)
        return self._replace(paths=min(paths, self.paths))


class _PointMoments(NamedTuple):
    options: Moments
    average_variance: Moments

    def merged(self, other: "_PointMoments") -> "_PointMoments":
        return _PointMoments(*map(Moments.merged, self, other))


class _EulerBlock(NamedTuple):
    scheme: EulerScheme
    expiry: Europeans
    hedge: Floats
    jumps: JumpMixture | None
    first_path: int
    shares: dict[_PointSize, int]  # how many of this block's paths each point takes

    @property
    def cost(self) -> float:
        paths, valuations = max(self.shares.values()), sum(self.shares.values())
        greeks = self.scheme.scenarios.sizes is not None
        each = valuation.cost(greeks, self.jumps.size if self.jumps else 0)
        return self.scheme.cost(paths) + valuations * len(self.hedge) * each

    def run(self, job: Job) -> dict[_PointSize, _PointMoments]:
        levels = self.scheme.simulate(self.first_path, max(self.shares.values()), job)
        by_point = {}
        for point, count in self.shares.items():
            averages, paths = levels[self.scheme.steps.index(point.steps)]
            parts = []
            for samples in valuation.samples(paths, self.expiry, self.hedge, self.jumps):
                job.check()
                parts.append(self._moments(samples, count))
            means = np.concatenate([part.mean for part in parts])
            squares = np.concatenate([part.squares for part in parts])
            options = Moments(parts[0].samples, means, squares)
            by_point[point] = _PointMoments(options, self._moments(averages[None], count))
        return by_point

    def _moments(self, samples: Floats, count: int) -> Moments:
        if self.scheme.antithetic:
            return Moments.of(0.5 * (samples[..., 0::2] + samples[..., 1::2]), count // 2)
        return Moments.of(samples, count)


class EulerPlan:
    costly_field = "method"

    def __init__(self, order: Order, method: Euler, dt_field: str = "method.dt") -> None:
        self._dynamics, self._expiries = order.dynamics, order.options.by_life()
        self._method = method
        self._series, self._greeks = order.series or Convergence(), order.greeks
        expiries = [expiry.options for expiry in self._expiries]
        for place, paths in enumerate(self._series.paths):
            if method.antithetic and (fault := _pairing_fault(paths)):
                raise invalid(f"convergence.paths[{place}]", fault)
        fields = {f"convergence.dt[{i}]": dt for i, dt in enumerate(self._series.dt)}
        lives = [expiry.life for expiry in expiries]
        self._notices: list[Notice] = []
        for field, dt in {dt_field: method.dt, **fields}.items():
            life = max(lives, key=lambda life: life / max(scheme.count_steps(life, dt), 1))
            self._notices += scheme.stability_notices(order.dynamics, life, dt, field)
        self._notices += scheme.few_steps_notices(order.dynamics, lives, method.dt, dt_field)
        self.cost = sum(self._cost_of(expiry) for expiry in expiries if expiry.life)

    def _points(self, life: float) -> tuple[_PointSize, list[_PointSize], list[_PointSize]]:
        main = _PointSize(scheme.count_steps(life, self._method.dt), self._method.paths)
        by_dt = [main._replace(steps=scheme.count_steps(life, dt)) for dt in self._series.dt]
        return main, by_dt, [main._replace(paths=paths) for paths in self._series.paths]

    def _cost_of(self, expiry: Europeans) -> float:
        main, by_dt, by_paths = self._points(expiry.life)
        points, dynamics = [main, *by_dt, *by_paths], self._dynamics.until(expiry.life)
        runs = zip(
            (points, [point.of_correction for point in points]),
            series.most_normals(dynamics, expiry.life),
            strict=False,
        )
        return series.cost(dynamics, expiry) + sum(self._run_cost(expiry, *run) for run in runs)

    def _run_cost(self, expiry: Europeans, sizes: list[_PointSize], normals: int) -> float:
        main, points, dynamics = sizes[0], set(sizes), self._dynamics.until(expiry.life)
        grids = {point.steps for point in points}
        most = {steps: max(p.paths for p in points if p.steps == steps) for steps in grids}
        simulation = sum(scheme.simulation_cost(dynamics, n, [m]) for m, n in most.items())
        bumps = [main.steps] * (conditional.scenario_count(self._greeks) - 1)
        simulation += scheme.simulation_cost(dynamics, most[main.steps], bumps)
        valuations = expiry.size * sum(max(point.paths, LANES) for point in points)
        setting_up = 2 * deterministic.cost(dynamics, greeks=False)
        return setting_up + simulation + valuations * valuation.cost(self._greeks, normals)

    def run(self, job: Job, spare: float) -> Outcome:
        keys = scheme.noise_keys(self._method.seed or 0)
        parts = [self._estimate(expiry.options, keys, job) for expiry in self._expiries]
        estimate = gather(parts, [expiry.positions for expiry in self._expiries])
        return Outcome(estimate, self._method, notices=self._notices)

    def _estimate(self, expiry: Europeans, keys: Words, job: Job) -> Estimate:
        main, by_dt, by_paths = self._points(expiry.life)
        points = list(dict.fromkeys([main, *by_dt, *by_paths]))
        if expiry.life == 0:
            expired = series.exact(self._dynamics, expiry, self._greeks, job).without_noise()
            estimates = dict.fromkeys(points, expired._replace(error=None))
        else:
            estimates = self._estimates(expiry, points, keys, job)
            if self._greeks and deterministic.applies(self._dynamics.without_jumps, expiry):
                _take_exact_d_k(estimates[main], series.exact(self._dynamics, expiry, True, job))

        def in_series(point: _PointSize, dt: float) -> SeriesPoint:
            return SeriesPoint(dt, point.paths, np.full(expiry.size, point.steps), estimates[point])

        return estimates[main]._replace(
            by_dt=list(map(in_series, by_dt, self._series.dt)),
            by_paths=[in_series(point, self._method.dt) for point in by_paths],
        )

    def _estimates(
        self, expiry: Europeans, points: list[_PointSize], keys: Words, job: Job
    ) -> dict[_PointSize, Estimate]:
        dynamics = self._dynamics.until(expiry.life)
        if dynamics.jumps is None:
            return self._simulate(expiry, points, None, keys, job)
        variance = variance_to(dynamics, expiry.life)
        mixtures = series.split(dynamics.jumps, expiry, variance, _COARSE_GAP * expiry.spot, job)
        coarse = self._simulate(expiry, points, mixtures.coarse, keys, job)
        fewer = [point.of_correction for point in points]
        corrections = self._simulate(expiry, fewer, mixtures.correction, keys, job)
        return {p: series.corrected(coarse[p], corrections[p.of_correction]) for p in points}

    def _simulate(
        self,
        expiry: Europeans,
        points: list[_PointSize],
        jumps: JumpMixture | None,
        keys: Words,
        job: Job,
    ) -> dict[_PointSize, Estimate]:
        method = self._method
        scenarios = conditional.Scenarios.of(
            self._dynamics.without_jumps, expiry.life, self._greeks
        )
        dynamics, hedge = scenarios.base, np.zeros(expiry.size)
        if dynamics.strongest_correlation or (self._greeks and dynamics.has_random_volatility):
            variance = variance_to(dynamics, expiry.life)
            put_only = may_lose_martingality(dynamics)
            hedge = valuation.forward_hedge(expiry, variance, put_only, jumps)
        size = scheme.block_size(points[0].paths, points[0].steps)

        @functools.cache
        def scheme_for(*steps: int) -> EulerScheme:
            return EulerScheme.of(scenarios, steps, method.rule, keys, method.antithetic)

        def block(first: int) -> _EulerBlock:
            shares = {p: min(p.paths - first, size) for p in points if p.paths > first}
            steps = dict.fromkeys(point.steps for point in [points[0], *shares])
            return _EulerBlock(scheme_for(*steps), expiry, hedge, jumps, first, shares)

        totals: dict[_PointSize, _PointMoments] = {}
        for by_point in job.map(map(block, range(0, max(p.paths for p in points), size))):
            for point, moments in by_point.items():
                totals[point] = totals[point].merged(moments) if point in totals else moments
        return {point: _to_estimate(moments) for point, moments in totals.items()}


def _to_estimate(moments: _PointMoments) -> Estimate:
    means, std_errors = moments.options.mean.T, moments.options.std_error.T
    has_greeks = len(means) > conditional.FIRST_GREEK
    return Estimate(
        means[conditional.VALUE],
        np.full(len(moments.options.mean), moments.average_variance.mean[0]),
        std_error=std_errors[conditional.VALUE],
        d1=means[conditional.D1],
        d2=means[conditional.D2],
        greeks=means[conditional.FIRST_GREEK :] if has_greeks else None,
        greeks_std_error=std_errors[conditional.FIRST_GREEK :] if has_greeks else None,
    )


def _take_exact_d_k(estimate: Estimate, exact: Estimate) -> None:
    """At k = 0 the paths ignore correlation, yet the slope in k comes from nothing else."""
    exact = exact.without_noise()
    np.asarray(estimate.greeks)[D_K] = np.asarray(exact.greeks)[D_K]
    np.asarray(estimate.greeks_std_error)[D_K] = np.asarray(exact.greeks_std_error)[D_K]
