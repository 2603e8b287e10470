"""Refines paths and steps until sampling error and time-step bias together meet the tolerance."""

from typing import Literal

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.interface import Method, Order, Outcome, Tolerance, seed_or_draw
from ouvol.methods.merton import series
from ouvol.methods.qmc import plain
from ouvol.methods.qmc.hedged import Hedged
from ouvol.methods.qmc.refinement import Assessment, Estimator, Mask, Proposal
from ouvol.methods.qmc.regression import SCRAMBLES
from ouvol.methods.qmc.sampling import Sampler, path_cost
from ouvol.runtime.job import Job
from ouvol.wire.values import Seed

# As a share of the spot.
DEFAULT_TOLERANCE = 1e-5
# A price far below the tolerance may rest on paths too rare to have been drawn. So every error
# bound has this share of the tolerance added, or of the second share of the spot if that is less.
_UNDRAWN_SHARE, _LOOSEST_TOLERANCE = 0.03, 1e-3
# A tolerance that looks out of reach gets this much work, and not the whole budget.
_BEST_EFFORT = 1e9
# Forecasts are rough, so out of reach is this many times the work that is left.
_OUT_OF_REACH = 1.5
# Of the spare work. Its path-steps are slower than euler's, and must fit the deadline too.
_LIMIT_SHARE = 0.85
# Where the hedged estimator gave the prices, Greeks get twice its work and this much more.
# It leaves them this share of the budget.
_GREEKS_EFFORT, _GREEKS_SHARE = 2e8, 0.2
# With jumps, the coarse mixture may be off by so many tolerances. One round then usually finds the
# correction to within its share of the tolerance, and of the work.
_COARSE_GAP, _CORRECTION_SHARE = 20.0, 0.2


class Qmc(Method):
    """Simulation of the continuous model, refined until the tolerance is met."""

    contracts = (Europeans,)
    features = ("model.periods", "model.jumps")
    fallback_tolerance = DEFAULT_TOLERANCE
    kind: Literal["qmc"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-5 x spot."""
    seed: Seed | None = None
    """Seed, an integer. If absent, one is drawn and returned."""

    def plan(self, order: Order) -> "QmcPlan":
        tolerance = self.tolerance or DEFAULT_TOLERANCE * order.options.spot
        return QmcPlan(order, tolerance, seed_or_draw(self.seed))


class _ExpiryRefinement:
    """One maturity. Each round goes to the estimator that expects to finish with the least work."""

    def __init__(self, sampler: Sampler, tolerance: float, spare: float, job: Job) -> None:
        self._sampler, self._tolerance, self._job = sampler, tolerance, job
        self._budget, self._spent = spare, 0.0
        self._margin = _UNDRAWN_SHARE * min(tolerance, _LOOSEST_TOLERANCE * sampler.expiry.spot)
        self._plain, self._hedged = plain.Plain(sampler, tolerance, job), Hedged(sampler, tolerance)

    @property
    def spent(self) -> float:
        return self._spent

    def run(self) -> Estimate:
        sampler, expiry, best = self._sampler, self._sampler.expiry, self._plain.assessment
        while (unmet := self._unmet(best)).any() and (choice := self._choose(unmet)):
            self._refine(*choice, unmet)
            best = self._merged(best, unmet) if self._hedged.spent else self._plain.assessment
        if sampler.has_greeks and self._hedged.spent:
            self._refine_greeks()
        greeks, greeks_std_error = self._plain.greeks() if sampler.has_greeks else (None, None)
        return Estimate(
            np.nan_to_num(best.value),
            sampler.mean_variance / expiry.legs.life,
            std_error=np.fmin(best.std_error, expiry.largest_time_value),
            error=np.fmin(best.error + self._margin, expiry.largest_time_value) + expiry.rounding,
            greeks=greeks,
            greeks_std_error=greeks_std_error,
        )

    def _unmet(self, found: Assessment) -> Mask:
        largest = self._sampler.expiry.largest_time_value
        return np.fmin(found.error + self._margin, largest) > self._tolerance

    def _merged(self, earlier: Assessment, unmet: Mask) -> Assessment:
        """The better of the two latest rounds, for the options that still needed one."""
        better = self._plain.assessment.or_better(self._hedged.assessment)
        return Assessment(*np.where(unmet, better, earlier))

    def _choose(self, unmet: Mask) -> tuple[Estimator, Proposal] | None:
        spare = self._budget - self._spent
        kept_for_greeks = _GREEKS_SHARE * self._budget * self._sampler.has_greeks
        proposals: list[tuple[Estimator, Proposal | None]] = [
            (self._plain, self._plain.propose(unmet, spare)),
            (self._hedged, self._hedged.propose(unmet, spare - kept_for_greeks)),
        ]
        offers = [
            (estimator, offer)
            for estimator, offer in proposals
            if offer
            and (offer.forecast < _OUT_OF_REACH * spare or self._spent + offer.cost < _BEST_EFFORT)
        ]
        return min(offers, key=lambda pair: pair[1].forecast, default=None)

    def _refine(self, estimator: Estimator, offer: Proposal, unmet: Mask) -> None:
        self._job.expect(offer.cost)
        self._spent += offer.cost
        estimator.refine(offer.size, unmet, self._job)

    def _refine_greeks(self) -> None:
        end = min(self._spent + 2 * self._hedged.spent + _GREEKS_EFFORT, self._budget)
        while (unmet := self._unmet(self._plain.assessment)).any() and (
            offer := self._plain.propose(unmet, end - self._spent)
        ):
            self._refine(self._plain, offer, unmet)


class QmcPlan:
    costly_field = "options"

    def __init__(self, order: Order, tolerance: float, seed: int) -> None:
        self._model, self._expiries = order.dynamics, order.options.by_life()
        self._tolerance, self._seed, self._greeks = tolerance, seed, order.greeks
        self.cost = sum(self._first_cost(expiry.options) for expiry in self._expiries)

    def _first_cost(self, expiry: Europeans) -> float:
        model = self._model.until(expiry.life)
        setting_up = deterministic.cost(model, self._greeks)
        mixing = series.cost(model, expiry)
        if deterministic.applies(model.without_jumps, expiry):
            return setting_up + mixing
        steps, points = plain.first_size(model, expiry.life)
        each = sum(
            path_cost(model, expiry, steps, self._greeks, normals)
            for normals in series.most_normals(model, expiry.life)
        )
        return 5 * setting_up + mixing + SCRAMBLES * points * each

    def run(self, job: Job, spare: float) -> Outcome:
        share = _LIMIT_SHARE * spare / len(self._expiries)
        parts = [self._estimate(expiry.options, share, job) for expiry in self._expiries]
        estimate = gather(parts, [expiry.positions for expiry in self._expiries])
        method = Qmc(kind="qmc", tolerance=self._tolerance, seed=self._seed)
        return Outcome(estimate, method, self._tolerance)

    def _estimate(self, expiry: Europeans, spare: float, job: Job) -> Estimate:
        job.check()
        model = self._model.until(expiry.life)
        if deterministic.applies(model.without_jumps, expiry):
            return series.exact(model, expiry, self._greeks, job).without_noise()
        sampler = Sampler.create(model.without_jumps, expiry, self._seed, self._greeks)
        if model.jumps is None:
            return _ExpiryRefinement(sampler, self._tolerance, spare, job).run()
        gap = _COARSE_GAP * self._tolerance
        mixtures = series.split(model.jumps, expiry, sampler.mean_variance, gap, job)
        return self._with_jumps(sampler, mixtures, spare, job)

    def _with_jumps(
        self, sampler: Sampler, mixtures: series.SplitMixture, spare: float, job: Job
    ) -> Estimate:
        """The correction goes first, and leaves the rest of the tolerance to the coarse mixture."""
        expiry, share = sampler.expiry, _CORRECTION_SHARE
        first = _ExpiryRefinement(
            sampler._replace(jumps=mixtures.correction), share * self._tolerance, share * spare, job
        )
        correction = first.run()
        errors = mixtures.error + np.asarray(correction.error)
        # If that took more than half, the tolerance may be missed, but is not chased for ever.
        tolerance = max(self._tolerance - errors.max(), 0.5 * self._tolerance)
        coarse = _ExpiryRefinement(
            sampler._replace(jumps=mixtures.coarse), tolerance, spare - first.spent, job
        ).run()
        largest = expiry.largest_time_value + expiry.rounding
        error = np.fmin(np.asarray(coarse.error) + errors, largest)
        return series.corrected(coarse, correction)._replace(error=error)
