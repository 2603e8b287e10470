"""A fitted model's prices beside the quotes: the rows, the figures, and the warnings on them."""

import math
from collections.abc import Sequence

import numpy as np

from ouvol.calibration.evidence import Evidence
from ouvol.calibration.forwards import Point
from ouvol.calibration.observed import CORE_DELTA
from ouvol.calibration.request import Quote
from ouvol.calibration.response import FittedExpiry, FittedQuote
from ouvol.calibration.table import FIELD, Mask
from ouvol.contracts.contract import name_some
from ouvol.market.market import Market
from ouvol.methods.estimate import Estimate
from ouvol.numerics.simd import Floats, Integers
from ouvol.pricing import notices
from ouvol.pricing.results import nullable
from ouvol.wire.answers import Notice

# A fit is poor if it misses by more than both: in volatility, and as a share of it.
_POOR_MISS, _POOR_SHARE = 0.01, 0.04


def _root_mean_square(misses: Floats) -> float | None:
    """Exactly rounded, so that the order of the quotes cannot matter."""
    misses = misses[~np.isnan(misses)]
    return math.sqrt(math.fsum((misses * misses).tolist()) / len(misses)) if len(misses) else None


class Report:
    def __init__(self, evidence: Evidence, estimate: Estimate, screens: bool) -> None:
        table, observed, reasons = evidence.table, evidence.observed, evidence.reasons.copy()
        self._table, self._observed, self._reasons = table, observed, reasons
        self._premiums = evidence.premiums.modelled
        self._prices, self._volatility = observed.options.quoted(
            estimate.value, estimate.uncertainty
        )
        self._misses = self._volatility - observed.volatilities.middle
        self._is_unreached = reasons.usable & np.isnan(self._volatility)
        if screens and (reasons.usable & ~self._is_unreached).any():
            reasons.add(
                self._is_unreached, "the model cannot reach it: its price tells no volatility"
            )
        values, slack = self._prices - observed.options.intrinsic_value, estimate.uncertainty
        self._is_inside = (values >= observed.values.bid - slack) & (
            values <= observed.values.ask + slack
        )
        self._used, self._has_spread = reasons.usable, table.has_spread

    @property
    def rmse(self) -> float:
        found = _root_mean_square(self._misses[self._used])
        return self._error_on(self._used) or 0.0 if found is None else found

    def _error_on(self, some: Mask | Integers) -> float | None:
        """A price that tells no volatility misses the whole of the quote's."""
        middle, misses = self._observed.volatilities.middle[some], self._misses[some]
        return _root_mean_square(np.where(np.isnan(misses), middle, misses))

    @property
    def core_rmse(self) -> float | None:
        return self._error_on(self._observed.is_core)

    def _share_inside(self, used: Integers) -> float | None:
        judged = self._is_inside[used][self._has_spread[used]]
        return float(judged.mean()) if len(judged) else None

    @property
    def inside_spread(self) -> float | None:
        return self._share_inside(np.flatnonzero(self._used))

    def expiries(self, points: Sequence[Point]) -> list[FittedExpiry]:
        life = self._table.life
        order = np.argsort(life, kind="stable")
        firsts, ends = (
            life[order].searchsorted([p.life for p in points], s) for s in ("left", "right")
        )
        rows = []
        for point, first, end in zip(points, firsts, ends, strict=True):
            some = order[first:end]
            used = some[self._used[some]]
            row = FittedExpiry(
                maturity=self._observed.options.legs.maturity[some[0]],
                date=point.maturity if isinstance(point.maturity, str) else None,
                forward=point.forward,
                discount=point.discount,
                used=len(used),
                rmse=_root_mean_square(self._misses[used]),
                core_rmse=self._error_on(some[self._observed.is_core[some]]),
                inside_spread=self._share_inside(used),
            )
            rows.append(row)
        return rows

    def rows(self, quotes: Sequence[Quote], market: Market) -> list[FittedQuote]:
        table, (bid, middle, ask) = self._table, self._observed.volatilities
        exercised = np.maximum(table.sign * (market.spot - table.strike), 0.0) * table.is_american
        prices = np.maximum(self._prices + self._premiums, exercised)
        prices[table.life < 0] = np.nan
        lives = zip(quotes, table.life.tolist(), strict=True)
        return list(
            map(
                FittedQuote,
                [quote.id for quote in quotes],
                [quote.type for quote in quotes],
                table.strike.tolist(),
                [
                    market.valuation_time + t if isinstance(q.maturity, str) else q.maturity
                    for q, t in lives
                ],
                *(nullable(column, len(quotes)) for column in (middle, self._volatility)),
                self._used.tolist(),
                self._reasons.texts,
                *(nullable(column, len(quotes)) for column in (prices, bid, ask)),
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
        if vague := np.flatnonzero(self._is_unreached).tolist():
            found.append(notices.undetermined_notice(name_some(vague, FIELD)))
        return found + self._poor_fit()

    def _on_the_core(self) -> str:
        """Says so if `core_rmse` tells more of the quotes left out than of the fit."""
        core = self._observed.is_core
        whole, rest = self.core_rmse, self._error_on(core & self._used)
        if whole is None or rest is None or whole <= 2 * rest:
            return ""
        return (
            f". With {np.count_nonzero(core & ~self._used):,} of them, `core_rmse` is "
            f"{100 * whole:.4g} volatility points; without, it would be {100 * rest:.2g}"
        )

    def _poor_fit(self) -> list[Notice]:
        """Judged away from the wings, and by how far outside their spreads the misses are."""
        observed = self._observed
        near = self._used & (observed.delta >= CORE_DELTA)
        some, (bid, middle, ask) = near if near.any() else self._used, observed.volatilities
        model = np.nan_to_num(self._volatility)
        low, high = (np.where(self._has_spread, side, middle) for side in (bid, ask))
        outside = _root_mean_square(np.fmax(np.fmax(low - model, model - high), 0.0)[some]) or 0.0
        if outside <= max(_POOR_MISS, _POOR_SHARE * float(np.median(middle[some]))):
            return []
        message = (
            f"model: it misses the quotes by {100 * outside:.3g} volatility points, spreads aside; "
            "see `expiries` for where, check the forwards and dates, or try another `sigma` or "
            "`term_structure`"
        )
        return [Notice(code="poor_fit", message=message)]
