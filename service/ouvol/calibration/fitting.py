"""The way to a fit: several starts on a few quotes, then the best of them on all."""

import dataclasses
import functools
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ouvol.calibration import plausible
from ouvol.calibration.family import CONVEX_TERMS, TERMS, Choice, strangeness
from ouvol.calibration.objective import Budget, Objective
from ouvol.calibration.parameters import Bounds
from ouvol.calibration.search import Axis, Fit, Search
from ouvol.calibration.starts import starting_values
from ouvol.calibration.surface import CHECKED, FINE, QUICK, ROUGH, SKETCHY, Grade, Surface
from ouvol.calibration.targets import Targets
from ouvol.calibration.term_structure import TermStructure, Values
from ouvol.calibration.undetermined import Shape, undetermined
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import unpriceable

_LEVEL = Axis(Bounds(0.02, 50.0), unit=0.01, is_size=True)
# With periods, unless the request says otherwise: pricing slows down as |correlation| nears 1.
_PERIOD_CORRELATION = Bounds(-0.95, 0.95)
# Preferences against a step of 1 from `start_from`, and from the default polynomial's usual shape.
_LOYALTY, _USUAL = 0.03, 0.15
# In half spreads: the miss of one quote that is worth a step of 1 from the start.
_INERTIA = 0.1
_MOST_STEPS = 80
# Of the volatilities that a search goes by, as a share of their miss.
_TOLERABLE_ERROR = 0.15
# A search has settled when a step can win less than this share of the misfit.
_GAINS = {ROUGH: 1e-4, FINE: 1e-5, SKETCHY: 5e-3, QUICK: 2e-3, CHECKED: 2e-3}


class Fitted(NamedTuple):
    values: Values
    converged: bool
    held: dict[str, str]  # with the reasons
    on_bounds: dict[str, float]
    volatility: Floats  # at the targets, as the search saw it
    tolerance: float  # of the prices that it was fitted with


def _best(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.trial.misfit)


class Fitter:
    def __init__(
        self,
        choice: Choice,
        targets: Targets,
        periods: TermStructure | None,
        earlier: Dynamics | None,
        budget: Budget,
    ) -> None:
        self._parameters, self._is_default = parameters, _ = choice
        self._targets, self._periods, self._budget = targets, periods, budget
        self._is_loose = periods is not None or targets.by_spread
        self._few = targets.thinned()
        if periods is not None and "correlation" not in {*parameters.bounded, *parameters.initial}:
            parameters.bounds["correlation"] = _PERIOD_CORRELATION
        self._groups, self._y_unit = self._starts(parameters.of_sigma)
        self._earlier = self._values_of(earlier) if earlier else None
        self._typical = self._earlier or self._groups[0][1]
        self._shape = Shape(parameters, self._typical, self._y_unit)
        self._held = undetermined(
            parameters, self._typical, self._shape, targets.smiles, bool(periods)
        )
        if periods is not None:
            taken = ["y0", "mean", *["c0"] * self._is_default]
            untold = (name for name in taken if name not in parameters.fixed)
            self._held |= dict.fromkeys(untold, "the periods' levels take its place")

    def _starts(self, shape: Values) -> tuple[list[list[Values]], float]:
        parameters, smiles = self._parameters, self._few.smiles
        if self._periods is not None:
            # Levels take care of the term structure, so start from a flat one.
            middle = smiles[len(smiles) // 2].volatility_at(0)
            smiles = [
                s._replace(volatility=s.volatility * middle / s.volatility_at(0)) for s in smiles
            ]
        groups, y_unit = starting_values(parameters, smiles, shape)
        given = parameters.initial | parameters.fixed
        if "mean" not in given and (
            self._is_default or self._periods is not None or len(smiles) == 1
        ):
            for start in (start for group in groups for start in group):
                centre = 0.0 if self._is_default else start["y0"]
                start["mean"] = parameters.bounds["mean"].clip(centre)
                if self._periods is not None and "y0" not in given:
                    start["y0"] = parameters.bounds["y0"].clip(centre)
        if self._is_default and self._periods is not None:
            names = (CONVEX_TERMS.keys() & shape.keys()) - given.keys()
            for start in groups[-1]:
                start |= {
                    n: parameters.bounds[n].clip(CONVEX_TERMS[n] * start["c0"]) for n in names
                }
        return groups, y_unit

    def _values_of(self, earlier: Dynamics) -> Values | None:
        """None if it is of another family, whose numbers mean nothing here."""
        parameters = self._parameters
        if (numbers := parameters.numbers_of(earlier.sigma)) is None:
            return None
        periods = self._periods or TermStructure(self._targets.lives, self._targets.lives[:1], ())
        values = {name: getattr(earlier, name) for name in ("alpha", "y0", "mean")}
        values |= numbers | periods.nearest(earlier) | parameters.initial | parameters.fixed
        return values | {
            name: bounds.clip(values[name]) for name, bounds in parameters.bounds.items()
        }

    def _search(self, periods: TermStructure | None, still: Collection[str] = ()) -> Search:
        parameters, y_unit, shape = self._parameters, self._y_unit, self._shape
        units = {"alpha": 0.2, "k": 0.05 * y_unit, "y0": y_unit, "mean": y_unit, "correlation": 1.0}
        for name, unit in shape.units.items():
            is_term = shape.is_rich and name in shape.optional
            units[name] = (
                (0.5 * unit if is_term else 0.02 * abs(self._typical[name])) or unit or 0.1
            )
        axes = {
            name: Axis(bounds, units[name], name not in ("y0", "mean", "correlation"))
            for name, bounds in parameters.bounds.items()
            if name not in {*parameters.fixed, *(still or self._held)}
        }
        if periods is not None:
            axes |= {knot: axes[name] for knot, name in periods.later_knots.items() if name in axes}
            axes |= dict.fromkeys(periods.levels, _LEVEL)
        return Search(axes)

    def _objective(
        self, targets: Targets, grade: Grade, periods: TermStructure | None
    ) -> Objective:
        dynamics = functools.partial(self._parameters.dynamics, periods=periods)
        sane, search = plausible.Plausible(targets), self._search(periods)
        home = None if self._earlier is None else search.to_point(self._earlier)
        can_stray = (
            periods is None and not self._parameters.sigma(self._typical).formula.is_constant
        )
        process = self._search(None)
        usual = process.to_point(self._typical)
        terms = [name for name in TERMS if self._is_default and name in search.free]

        def penalties(values: Values) -> list[float]:
            found = sane.penalties(dynamics(values)) if can_stray else []
            if targets.by_spread:
                # What is far within the spreads is rounding, and no reason for an unusual model.
                moves = process.to_point(values) - usual
                found += (_INERTIA * targets.half_spread * moves).tolist()
            return found

        def preferences(values: Values) -> list[float]:
            found = [] if periods is None else periods.roughness(values)
            found += (_USUAL * strangeness(name, values) for name in terms)
            if home is not None:
                found += (_LOYALTY * (search.to_point(values) - home)).tolist()
            return found

        return Objective(Surface(targets, grade), dynamics, penalties, preferences, self._budget)

    def _with_levels(self, objective: Objective, periods: TermStructure, values: Values) -> Values:
        """Levels under which the at-the-money volatilities are about right."""
        targets, values = objective.surface.targets, periods.flat(values) | values
        for _ in range(2):
            if (comparison := objective.at(values).comparison) is None:
                break
            modelled = dataclasses.replace(targets, volatility=comparison.volatility).at_the_money
            values = periods.matched(values, targets.at_the_money, modelled)
        return values

    def _scout(
        self,
        objective: Objective,
        periods: TermStructure | None,
        groups: list[list[Values]],
        still: Collection[str] = (),
    ) -> Fit:
        """The best of a short search from each group's best start."""
        search, kept = (
            self._search(periods, still),
            {name: groups[0][1][name] for name in still or self._held},
        )
        leaders = {}
        for group in groups:
            starts = [start | kept for start in group]
            if periods is not None:
                starts = [self._with_levels(objective, periods, starts[1])]
            leader = min(map(objective.at, starts), key=lambda trial: trial.misfit)
            leaders[leader.misfit] = leader.values  # the user's starts may coincide
        fits = [search.descend(objective, start, 8, 1e-2) for start in leaders.values()]
        # With sigma's shape free too, valleys are long, and the early leader is often not the best.
        has_free_shape = any(name in self._parameters.of_sigma for name in search.free)
        fits = fits if has_free_shape and periods is None else [_best(fits)]
        return _best(
            search.descend(objective, fit.values, _MOST_STEPS, _GAINS[objective.surface.grade])
            for fit in fits
        )

    def _from_no_guess(self) -> Values:
        few, shape = self._few, self._shape
        periods = self._periods and self._periods.on(few.lives)
        objective = self._objective(few, SKETCHY if self._is_loose else ROUGH, periods)
        fits = [self._scout(objective, periods, self._groups)]
        if shape.is_rich and not self._is_default:
            # Whatever the start, do no worse than the family's simplest member.
            zeros = dict.fromkeys(shape.optional, 0.0)
            groups, _ = self._starts(self._parameters.of_sigma | zeros)
            groups = [[start | zeros for start in group] for group in groups]
            still = {*zeros, *self._held} - (
                {"mean"} if periods is None and len(few.lives) > 1 else set()
            )
            simplest = self._scout(objective, periods, groups, still)
            fits += (
                simplest,
                self._search(periods).descend(
                    objective, simplest.values, _MOST_STEPS, _GAINS[objective.surface.grade]
                ),
            )
        values = _best(fits).values
        if periods is None or self._periods is None or few is self._targets:
            return values
        values |= self._periods.nearest(self._parameters.dynamics(values, periods)) | {
            name: values[name] for knots in periods.knots.values() for name in knots
        }
        return self._with_levels(
            self._objective(self._targets, SKETCHY, self._periods), self._periods, values
        )

    def run(self) -> Fitted:
        return self._finish(
            self._earlier or self._from_no_guess(), QUICK if self._is_loose else FINE
        )

    def mended(self, fitted: Fitted, volatility: Floats) -> Fitted | None:
        """A better fit, if its true volatilities show that the unchecked ones misled the search."""
        scale, quoted = self._targets.scale, self._targets.volatility
        error, miss = (
            np.nansum((scale * (volatility - other)) ** 2) for other in (fitted.volatility, quoted)
        )
        if not self._is_loose or self._budget.is_spent or error <= _TOLERABLE_ERROR**2 * miss:
            return None
        return self._finish(fitted.values, CHECKED)

    def _finish(self, start: Values, grade: Grade) -> Fitted:
        search, objective = (
            self._search(self._periods),
            self._objective(self._targets, grade, self._periods),
        )
        fit = search.descend(objective, start, _MOST_STEPS, _GAINS[grade])
        if fit.trial.comparison is None:
            refusal = self._budget.refusal
            why = refusal.errors[0].message if refusal else "its prices overflow"
            raise unpriceable("sigma", f"no start can be priced: {why}; or give `initial` values")
        held, on_bounds = dict(self._held), search.on_bounds(fit.values)
        if self._periods is None and not fit.trial.comparison.dynamics.formula.is_constant:
            strains = zip(plausible.REASONS.items(), objective.penalties(fit.values), strict=False)
            held = {
                name: why
                for (name, why), strain in strains
                if strain and name not in self._parameters.fixed
            } | held
        if self._is_default:
            held = {
                name: why for name, why in held.items() if name not in ("y0", "mean", "c0", "c1")
            }
            on_bounds = {
                name: bound
                for name, bound in on_bounds.items()
                if name in self._parameters.bounded or name not in ("c3", "c5")
            }
        return Fitted(
            fit.values,
            fit.converged,
            held,
            on_bounds,
            fit.trial.comparison.volatility,
            objective.surface.tolerance,
        )
