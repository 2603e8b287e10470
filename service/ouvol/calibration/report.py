"""A fitted model's prices beside the quotes: the rows, the figures, and the warnings on them."""

import math
from collections.abc import Sequence

import numpy as np

from ouvol.calibration.fit.stages import Fit
from ouvol.calibration.parameters.family import RISING_TERMS
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA
from ouvol.calibration.quotes.table import FIELD, Mask
from ouvol.calibration.quotes.targets import NO_QUOTE
from ouvol.calibration.quotes.volatilities import CORE_DELTA
from ouvol.calibration.request import Quote
from ouvol.calibration.response import FittedExpiry, FittedQuote
from ouvol.calibration.snapshot import Snapshot
from ouvol.contracts.contract import name_some
from ouvol.methods.estimate import Estimate
from ouvol.numerics.simd import Floats, Integers
from ouvol.pricing import notices
from ouvol.pricing.results import nullable
from ouvol.wire.answers import Notice

# A fit is poor if it misses by more than both: in volatility, and as a share of it.
_POOR_ERROR, _POOR_SHARE = 0.01, 0.04


def _root_mean_square(errors: Floats) -> float | None:
    """Exactly rounded, so that the order of the quotes cannot matter."""
    errors = errors[~np.isnan(errors)]
    return math.sqrt(math.fsum((errors * errors).tolist()) / len(errors)) if len(errors) else None


class Report:
    def __init__(
        self, snapshot: Snapshot, europeans: Estimate, premiums: Floats, screens: bool
    ) -> None:
        """`europeans` are the model's prices of the quotes, and early exercise adds `premiums`."""
        self._snapshot, self._table, self._implied = snapshot, snapshot.table, snapshot.implied
        options, slack, exclusions = (
            self._implied.options,
            europeans.uncertainty,
            snapshot.exclusions,
        )
        prices, self._volatility = options.quoted(europeans.value, slack)
        table = snapshot.table
        exercised = np.maximum(table.sign * (options.spot - table.strike), 0.0) * table.is_american
        self._prices = np.where(table.life < 0, np.nan, np.maximum(prices + premiums, exercised))
        self._errors = self._volatility - self._implied.volatilities.middle
        self._is_unreached = exclusions.usable & np.isnan(self._volatility)
        if screens and (exclusions.usable & ~self._is_unreached).any():
            reason = "the model cannot reach it: its price tells no volatility"
            exclusions = exclusions.plus(self._is_unreached, reason)
        self._used, self._reasons = exclusions
        bid, _, ask = self._implied.time_values
        values = self._prices - snapshot.premiums - options.intrinsic_value
        self._is_inside = (values >= bid - slack) & (values <= ask + slack)
        self._has_spread, self._is_core = self._table.has_spread, self._implied.is_core

    @property
    def rmse(self) -> float:
        found = _root_mean_square(self._errors[self._used])
        return self._error_on(self._used) or 0.0 if found is None else found

    def _error_on(self, some: Mask | Integers) -> float | None:
        """A price that tells no volatility misses the whole of the quote's."""
        middle, errors = self._implied.volatilities.middle[some], self._errors[some]
        return _root_mean_square(np.where(np.isnan(errors), middle, errors))

    @property
    def core_rmse(self) -> float | None:
        return self._error_on(self._is_core)

    @property
    def used_core_rmse(self) -> float:
        """What fits are compared by. With no core quotes, it is over all that were used."""
        found = self._error_on(self._is_core & self._snapshot.exclusions.usable)
        return self.rmse if found is None else found

    def _share_inside(self, used: Mask | Integers) -> float | None:
        judged = self._is_inside[used][self._has_spread[used]]
        return float(judged.mean()) if len(judged) else None

    @property
    def inside_spread(self) -> float | None:
        return self._share_inside(self._used)

    def expiries(self) -> list[FittedExpiry]:
        order = np.argsort(self._table.life, kind="stable")
        lives, rows = self._table.life[order], []
        for life, maturity, forward, discount in self._snapshot.expiries:
            some = order[lives.searchsorted(life, "left") : lives.searchsorted(life, "right")]
            used = some[self._used[some]]
            row = FittedExpiry(
                maturity=self._implied.options.legs.maturity[some[0]],
                date=maturity if isinstance(maturity, str) else None,
                forward=forward,
                discount=discount,
                used=len(used),
                rmse=_root_mean_square(self._errors[used]),
                core_rmse=self._error_on(some[self._is_core[some]]),
                inside_spread=self._share_inside(used),
            )
            rows.append(row)
        return rows

    def rows(self, quotes: Sequence[Quote]) -> list[FittedQuote]:
        table, market = self._table, self._snapshot.market
        bid, middle, ask = self._implied.volatilities
        maturities = [
            market.valuation_time + life if isinstance(quote.maturity, str) else quote.maturity
            for quote, life in zip(quotes, table.life.tolist(), strict=True)
        ]
        return list(
            map(
                FittedQuote,
                [quote.id for quote in quotes],
                [quote.type for quote in quotes],
                table.strike.tolist(),
                maturities,
                *(nullable(column, len(quotes)) for column in (middle, self._volatility)),
                self._used.tolist(),
                self._reasons.tolist(),
                *(nullable(column, len(quotes)) for column in (self._prices, bid, ask)),
            )
        )

    def notices(self) -> list[Notice]:
        found, stated = [], self._table.volatilities.middle
        if high := np.flatnonzero(stated > notices.SUSPECT_VOLATILITY).tolist():
            fields = name_some(high, f"{FIELD}.implied_volatility")
            found.append(notices.percentage_notice(fields, stated[high[0]]))
        if unused := np.flatnonzero(~self._used).tolist():
            message = f"{name_some(unused, FIELD)}: left out of the fit; see each `reason`"
            found.append(Notice(code="quotes_left_out", message=message + self._on_the_core()))
        if unreached := np.flatnonzero(self._is_unreached).tolist():
            found.append(notices.undetermined_notice(name_some(unreached, FIELD)))
        return found + self._poor_fit()

    def _on_the_core(self) -> str:
        """Says so if `core_rmse` tells more of the quotes left out than of the fit."""
        core = self._is_core
        whole, rest = self.core_rmse, self._error_on(core & self._used)
        if whole is None or rest is None or whole <= 2 * rest:
            return ""
        return (
            f". With {np.count_nonzero(core & ~self._used):,} of them, `core_rmse` is "
            f"{100 * whole:.4g} volatility points; without, it would be {100 * rest:.2g}"
        )

    def _outside_spreads(self, some: Mask) -> float:
        """The root mean square of how far the model's volatilities are outside them."""
        (bid, middle, ask), model = self._implied.volatilities, np.nan_to_num(self._volatility)
        low, high = (np.where(self._has_spread, side, middle) for side in (bid, ask))
        return _root_mean_square(np.fmax(np.fmax(low - model, model - high), 0.0)[some]) or 0.0

    def on_jumps(self, are_wanted: bool, are_fitted: bool) -> list[Notice]:
        if are_wanted:
            message = "jumps: none were fitted, because there are too few quotes to carry one"
            return [] if are_fitted else [Notice(code="parameter_held", message=message)]
        wings = self._snapshot.exclusions.usable & (self._implied.delta < CORE_DELTA)
        if (outside := self._outside_spreads(wings)) <= _POOR_ERROR:
            return []
        message = (
            f"model: below a delta of 5% it misses the quotes by {100 * outside:.3g} volatility "
            "points, spreads aside; set `jumps` to true to fit those too"
        )
        return [Notice(code="wings_missed", message=message)]

    def _poor_fit(self) -> list[Notice]:
        """Judged away from the wings."""
        near = self._used & (self._implied.delta >= CORE_DELTA)
        some, middle = near if near.any() else self._used, self._implied.volatilities.middle
        outside = self._outside_spreads(some)
        if outside <= max(_POOR_ERROR, _POOR_SHARE * float(np.median(middle[some]))):
            return []
        message = (
            f"model: it misses the quotes by {100 * outside:.3g} volatility points, spreads aside; "
            "see `expiries` for where, check the forwards and dates, or try another `sigma` or "
            "`term_structure`"
        )
        return [Notice(code="poor_fit", message=message)]


def _restrained(fitted: Fit) -> dict[str, str]:
    """The free parameters that the regularisation has settled, and not the quotes."""
    space, targets = fitted.space, fitted.targets
    # An anchor binds if the volatility has come to the end of its range, or nearly.
    is_binding = np.abs(fitted.volatility - targets.volatility) > 0.9 * targets.slack
    anchors, found = targets.options.legs.life[is_binding & (targets.positions == NO_QUOTE)], {}
    near = "so it stays near that expiry's"
    if space.periods and TYPICAL_ALPHA / 2 < fitted.values["alpha"] < 2 * TYPICAL_ALPHA:
        found["alpha"] = (
            "periods can mimic any mean reversion, so it is pulled towards a typical "
            f"{TYPICAL_ALPHA:g} a year, which the quotes do not reject"
        )
    if (anchors < space.targets.lives[0]).any():
        found["y0"] = f"no quote tells the volatility before the first expiry, {near}"
    if (anchors > space.targets.lives[-1]).any():
        found["mean"] = f"no quote tells the volatility after the last expiry, {near}"
    return {name: why for name, why in found.items() if name in space.parameters.free}


def fit_notices(fitted: Fit, is_out_of_budget: bool) -> list[Notice]:
    """On the parameters, and on the optimiser. The default polynomial's conventions need none."""
    space, values = fitted.space, fitted.values
    conventions = ("y0", "mean", "c0", "c1") if space.is_default else ()
    held = {name: why for name, why in space.held.items() if name not in conventions}
    messages = {name: f"held at {values[name]:.6g}, because {why}" for name, why in held.items()}
    messages |= {
        name: f"is {values[name]:.6g}, but {why}" for name, why in _restrained(fitted).items()
    }
    found = [Notice(code="parameter_held", message=f"{n}: {text}") for n, text in messages.items()]
    # An odd term that the default polynomial has no use for ends on its bound.
    unneeded = RISING_TERMS - space.parameters.bounded if space.is_default else ()
    # Nor are the jumps' bounds the user's to move.
    ends = space.coordinates(space.periods, space.held, with_jumps=False).on_bounds(values).items()
    by_parameter = {name.partition("[")[0]: end for name, end in ends if name not in unneeded}
    for name, bound in by_parameter.items():
        message = f"{name}: the fit ends on its bound of {bound:g}; the best may lie beyond"
        found.append(Notice(code="parameter_on_bound", message=message))
    if not fitted.converged:
        message = (
            "the search ran out of work or time, so this is its best fit so far; send it back as "
            "`start_from` to go on"
            if is_out_of_budget
            else "the search did not settle; narrow it with `fixed`, `bounds` or `initial`"
        )
        found.append(Notice(code="not_converged", message=message))
    return found
