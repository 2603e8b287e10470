"""One calibration as a problem: its starts, what is free, and what is minimised."""

import functools
from collections.abc import Collection

from ouvol.calibration import plausible
from ouvol.calibration.family import CONVEX_TERMS, TERMS, Choice, strangeness
from ouvol.calibration.objective import Budget, Objective
from ouvol.calibration.parameters import Bounds
from ouvol.calibration.search import Axis, Search
from ouvol.calibration.starts import Starts, starting_values
from ouvol.calibration.surface import Grade, Surface
from ouvol.calibration.targets import Targets
from ouvol.calibration.term_structure import TermStructure, Values
from ouvol.calibration.undetermined import Shape, undetermined
from ouvol.model.dynamics import Dynamics

_LEVEL = Axis(Bounds(0.02, 50.0), unit=0.01, is_size=True)
# With periods, unless the request says otherwise: pricing slows down as |correlation| nears 1.
_PERIOD_CORRELATION = Bounds(-0.95, 0.95)
# Preferences against a step of 1 from `start_from`, and from the default polynomial's usual shape.
_LOYALTY, _USUAL = 0.03, 0.15
# In half spreads: the miss of one quote that is worth a step of 1 from the start.
_INERTIA = 0.1


class Problem:
    def __init__(
        self,
        choice: Choice,
        targets: Targets,
        periods: TermStructure | None,
        earlier: Dynamics | None,
    ) -> None:
        self.parameters, self.is_default = parameters, _ = choice
        self.targets, self.few, self.periods = targets, targets.thinned(), periods
        self._given = parameters.initial | parameters.fixed
        if periods and "correlation" not in {*parameters.bounded, *self._given}:
            parameters.bounds["correlation"] = _PERIOD_CORRELATION
        self.groups, self._y_unit = self.starts(parameters.of_sigma)
        self.earlier = self._values_of(earlier) if earlier else None
        self._typical = self.earlier or self.groups[0][1]
        self.shape = Shape(parameters, self._typical, self._y_unit)
        self.held = undetermined(
            parameters, self._typical, self.shape, targets.smiles, bool(periods)
        )
        if periods:
            names = (
                n for n in ("y0", "mean", *["c0"] * self.is_default) if n not in parameters.fixed
            )
            self.held |= dict.fromkeys(names, "the periods' levels take its place")
        is_flat = parameters.sigma(self._typical).formula.is_constant
        self._plausible = None if periods or is_flat else plausible.Plausible(targets)

    def starts(self, numbers: Values) -> Starts:
        """From these numbers of sigma."""
        smiles, bounds = self.few.smiles, self.parameters.bounds
        if self.periods:
            # Levels take care of the term structure, so start from a flat one.
            middle = smiles[len(smiles) // 2].volatility_at(0)
            smiles = [
                s._replace(volatility=s.volatility * middle / s.volatility_at(0)) for s in smiles
            ]
        starts = starting_values(self.parameters, smiles, numbers)
        for group in starts.groups:
            for start in group:
                changes = self._conventions(start, is_fastest=group is starts.groups[-1])
                start |= {n: bounds[n].clip(v) for n, v in changes.items() if n not in self._given}
        return starts

    def _conventions(self, start: Values, is_fastest: bool) -> Values:
        """For numbers that a start would otherwise read off a term structure that is not there."""
        if not self.is_default:
            return {"mean": start["y0"]} if self.periods or len(self.few.lives) == 1 else {}
        if not self.periods:
            return {"mean": 0.0}
        terms = {n: share * start["c0"] for n, share in CONVEX_TERMS.items() if n in start}
        return {"y0": 0.0, "mean": 0.0, **(terms if is_fastest else {})}

    def _values_of(self, earlier: Dynamics) -> Values | None:
        """None if it is of another family, whose numbers mean nothing here."""
        if (numbers := self.parameters.numbers_of(earlier.sigma)) is None:
            return None
        lives, bounds = self.targets.lives, self.parameters.bounds
        periods = self.periods or TermStructure(lives, lives[:1], ())
        values = {name: getattr(earlier, name) for name in ("alpha", "y0", "mean")}
        values |= numbers | periods.nearest(earlier) | self._given
        return values | {name: bounds[name].clip(values[name]) for name in bounds}

    def search(self, periods: TermStructure | None, still: Collection[str]) -> Search:
        """Over the parameters that are neither fixed nor `still`, and the periods' numbers."""
        y_unit, shape = self._y_unit, self.shape
        units = {"alpha": 0.2, "k": 0.05 * y_unit, "y0": y_unit, "mean": y_unit, "correlation": 1.0}
        for name, unit in shape.units.items():
            is_term = shape.is_rich and name in shape.optional
            units[name] = (
                (0.5 * unit if is_term else 0.02 * abs(self._typical[name])) or unit or 0.1
            )
        axes = {
            name: Axis(bounds, units[name], name not in ("y0", "mean", "correlation"))
            for name, bounds in self.parameters.bounds.items()
            if name not in self.parameters.fixed and name not in still
        }
        if periods:
            axes |= {knot: axes[name] for knot, name in periods.later_knots.items() if name in axes}
            axes |= dict.fromkeys(periods.levels, _LEVEL)
        return Search(axes)

    def objective(
        self, targets: Targets, periods: TermStructure | None, grade: Grade, budget: Budget
    ) -> Objective:
        dynamics = functools.partial(self.parameters.dynamics, periods=periods)
        whole, process = self.search(periods, self.held), self.search(None, self.held)
        home = whole.to_point(self.earlier).tolist() if self.earlier else []
        usual = process.to_point(self._typical)
        terms = [name for name in TERMS if self.is_default and name in whole.free]

        def penalties(values: Values) -> list[float]:
            found = self._plausible.penalties(dynamics(values)) if self._plausible else []
            if targets.by_spread:
                # What is far within the spreads is rounding, and no reason for an unusual model.
                found += (
                    _INERTIA * targets.half_spread * (process.to_point(values) - usual)
                ).tolist()
            return found

        def preferences(values: Values) -> list[float]:
            found = periods.roughness(values) if periods else []
            found += (_USUAL * strangeness(name, values) for name in terms)
            if home:
                found += (_LOYALTY * (whole.to_point(values) - home)).tolist()
            return found

        return Objective(Surface(targets, grade), dynamics, penalties, preferences, budget)

    def held_at(self, values: Values) -> dict[str, str]:
        """What was held, and why. The default polynomial's conventions are no news."""
        strains = (
            self._plausible.penalties(self.parameters.dynamics(values)) if self._plausible else []
        )
        pairs = zip(plausible.REASONS.items(), strains, strict=False)
        held = {n: why for (n, why), strain in pairs if strain and n not in self.parameters.fixed}
        conventions = ("y0", "mean", "c0", "c1") if self.is_default else ()
        return held | {name: why for name, why in self.held.items() if name not in conventions}
