"""The models among which one fit chooses: their family, their periods, and where it starts."""

import copy
import dataclasses
import functools
from collections.abc import Collection
from typing import NamedTuple

from ouvol.calibration.parameters.coordinates import Coordinates, Scaling
from ouvol.calibration.parameters.family import choose_family, starts_in_each_basin
from ouvol.calibration.parameters.identifiability import SigmaEffects, unidentified
from ouvol.calibration.parameters.jump_structure import JumpStructure
from ouvol.calibration.parameters.named import Bounds, Values
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA, Starts, read_starts
from ouvol.calibration.parameters.term_structure import ON_KNOTS, TermStructure, term_structure_kind
from ouvol.calibration.quotes.targets import Targets
from ouvol.calibration.request import CalibrationRequest
from ouvol.model.dynamics import Dynamics
from ouvol.model.jumps import Jumps

# A magnitude moves by factors while it is above this share of its typical size, and by steps below.
_SMALL = 0.05
# Wide enough for a quiet weekend and for an earnings day.
_LEVEL = Scaling(Bounds(0.02, 50.0), unit=_SMALL**2, is_magnitude=True)


class Departure(NamedTuple):
    """How an alternative differs from the best fit."""

    alpha: float
    jump_shares: tuple[float, float] | None = None  # the best fit's, and the one it is pulled to


class ModelSpace:
    """Building one refuses a bad `fixed`, `initial` or `bounds`, and leaves the work for later."""

    def __init__(
        self, request: CalibrationRequest, targets: Targets, earlier: Dynamics | None
    ) -> None:
        self.targets, self._earlier, kind = targets, earlier, term_structure_kind(request)
        self.parameters, self.is_default = choose_family(request, targets, kind != "none")
        varying = [name for name in ON_KNOTS if kind == "full" and name in self.parameters.free]
        self.periods = None if kind == "none" else TermStructure(targets.lives, varying)
        self.jumps: JumpStructure | None = None
        self.departure: Departure | None = None

    def with_jumps(self, jumps: JumpStructure, targets: Targets) -> "ModelSpace":
        """For targets of the same expiries. What is typical, and what is held, stay as they are."""
        held, space = self.held, copy.copy(self)
        space.jumps, space.targets, space.held = jumps, targets, held
        space.earlier = self.earlier | jumps.start if self.earlier and self.earlier_jumps else None
        return space

    def departing(self, departure: Departure) -> "ModelSpace":
        """For an alternative, which owes nothing to an earlier fit."""
        held, space = self.held | {"alpha": "it is what the alternative varies"}, copy.copy(self)
        space.held, space.earlier, space.departure = held, None, departure
        return space

    @property
    def earlier_jumps(self) -> Jumps | None:
        return self._earlier.jumps if self._earlier and self.earlier else None

    @property
    def jump_start(self) -> Values:
        return self.jumps.start if self.jumps else {}

    def diffusion(self, values: Values, periods: TermStructure | None) -> Dynamics:
        return self.parameters.dynamics(values, periods.spans(values) if periods else None)

    def dynamics(self, values: Values, periods: TermStructure | None) -> Dynamics:
        dynamics = self.diffusion(values, periods)
        return (
            dataclasses.replace(dynamics, jumps=self.jumps.jumps(values))
            if self.jumps
            else dynamics
        )

    @property
    def basin_parameters(self) -> list[str]:
        """Those in which the default polynomial's starts differ, with periods. Otherwise none."""
        return [*self.parameters.sigma.numbers, "alpha"] if self.is_default and self.periods else []

    @functools.cached_property
    def starts(self) -> Starts:
        return self.starts_from(self.parameters.sigma.numbers)

    def starts_from(self, numbers: Values) -> Starts:
        """From these numbers of sigma."""
        smiles = self.targets.sample.smiles
        if self.periods:
            # Levels take care of the term structure, so start from a flat one.
            middle = smiles[len(smiles) // 2].volatility_at(0)
            smiles = [
                s._replace(volatility=s.volatility * middle / s.volatility_at(0)) for s in smiles
            ]
        starts = read_starts(self.parameters, smiles, numbers, bool(self.periods))
        if self.basin_parameters:
            starts = starts._replace(
                groups=[[each] for each in starts_in_each_basin(starts.typical)]
            )
        return starts.each(self._conventional)

    def _conventional(self, start: Values) -> Values:
        """Without what a start has read off a term structure that is not there."""
        if self.is_default:
            conventions = {"y0": 0.0, "mean": 0.0} if self.periods else {"mean": 0.0}
        else:
            conventions = (
                {"mean": start["y0"]} if self.periods or len(self.targets.lives) == 1 else {}
            )
        return self.parameters.clipped(start | conventions)

    @functools.cached_property
    def earlier(self) -> Values | None:
        """The earlier fit. None if there is none of this family, for its numbers mean nothing."""
        earlier = self._earlier
        if earlier is None or (numbers := self.parameters.sigma.numbers_of(earlier.sigma)) is None:
            return None
        periods = self.periods or TermStructure(self.targets.lives, ())
        process = {"alpha": earlier.alpha, "y0": earlier.y0, "mean": earlier.mean}
        return self.parameters.clipped(process | numbers | periods.nearest(earlier))

    @property
    def typical(self) -> Values:
        return self.earlier or self.starts.typical

    @functools.cached_property
    def effects(self) -> SigmaEffects:
        return SigmaEffects(self.parameters, self.typical, self.starts.y_unit)

    @functools.cached_property
    def held(self) -> dict[str, str]:
        """The parameters that stay at their starting values, each with the reason."""
        parameters, smiles = self.parameters, self.targets.smiles
        held = unidentified(parameters, self.typical, self.effects, smiles, bool(self.periods))
        if self.periods:
            replaced = ("y0", "mean", "c0") if self.is_default else ("y0", "mean")
            reason = "the periods' levels take its place"
            held |= {name: reason for name in replaced if name not in parameters.fixed}
        return held

    def coordinates(
        self, periods: TermStructure | None, held: Collection[str], with_jumps: bool = True
    ) -> Coordinates:
        """Of the parameters that are neither fixed nor `held`, and of the periods' own."""
        y_unit, effects, bounds = self.starts.y_unit, self.effects, self.parameters.bounds
        scalings = {
            "alpha": Scaling(bounds["alpha"], _SMALL * TYPICAL_ALPHA, is_magnitude=True),
            "k": Scaling(bounds["k"], _SMALL * y_unit, is_magnitude=True),
            "y0": Scaling(bounds["y0"], y_unit, is_magnitude=False),
            "mean": Scaling(bounds["mean"], y_unit, is_magnitude=False),
            "correlation": Scaling(bounds["correlation"], 1.0, is_magnitude=False),
        }
        for name, effective in effects.units.items():
            may_vanish = effects.is_nested and name in effects.optional
            size = effective if may_vanish else abs(self.typical[name]) or effective
            scalings[name] = Scaling(bounds[name], _SMALL * (size or 1.0), is_magnitude=True)
        free = {name: scalings[name] for name in self.parameters.free if name not in held}
        if periods:
            free |= {knot: free[name] for knot, name in periods.later_knots.items() if name in free}
            free |= dict.fromkeys(periods.levels, _LEVEL)
        return Coordinates(free | (self.jumps.scalings if self.jumps and with_jumps else {}))
