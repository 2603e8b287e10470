"""Other models fitted to the same quotes: QuantLib's Heston, and an SVI curve for each expiry."""

import itertools
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.optimize import least_squares
from scipy.special import ndtr


class Core(NamedTuple):
    life: float
    forward: float
    strike: float
    volatility: float


def out_of_the_money(fit):
    """The answer's rows that have a volatility, each with its terms and its Black delta."""
    forwards = {expiry.maturity: expiry.forward for expiry in fit.expiries}
    for quote in fit.quotes:
        life = quote.maturity - fit.market.valuation_time
        if quote.market_volatility and life > 0:
            sign, forward = 1 if quote.type == "call" else -1, forwards[quote.maturity]
            deviation = quote.market_volatility * life**0.5
            delta = ndtr(sign * (np.log(forward / quote.strike) / deviation + deviation / 2))
            if sign * (quote.strike - forward) >= 0:
                yield quote, Core(life, forward, quote.strike, quote.market_volatility), delta


def core_quotes(fit):
    """Picked out of an answer afresh, by the definition."""
    for quote, terms, delta in out_of_the_money(fit):
        if terms.life >= 7 / 365 and delta >= 0.05:
            yield quote, terms


def heston_errors(fitted, judged, jumps=False):
    """In volatility. With `jumps` it is Bates. Set up and started as in QuantLib's own test.

    Forwards are 100. QuantLib counts whole days, so a quote keeps its total variance.
    """
    today = ql.Date(5, 7, 2002)
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(flat, flat, spot, 0.1, 1.0, 0.1, 0.5, -0.5))
    engine = ql.AnalyticHestonEngine(model, 64)
    if jumps:
        model = ql.BatesModel(
            ql.BatesProcess(flat, flat, spot, 0.03, 1, 0.04, 0.5, -0.6, 0.3, -0.1, 0.1)
        )
        engine = ql.BatesEngine(model, 64)

    def helper(core):
        days = max(round(365 * core.life), 1)
        quote = ql.QuoteHandle(ql.SimpleQuote(core.volatility * (365 * core.life / days) ** 0.5))
        terms = 100, 100 * core.strike / core.forward, quote, flat, flat
        measure = ql.BlackCalibrationHelper.ImpliedVolError
        made = ql.HestonModelHelper(ql.Period(days, ql.Days), ql.NullCalendar(), *terms, measure)
        made.setPricingEngine(engine)
        return made

    search = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8)
    model.calibrate(list(map(helper, fitted)), search, ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return np.array([helper(core).calibrationError() for core in judged])


def svi_errors(cores, half_spreads=None):
    """Gatheral's raw form, from three starts, with no check on arbitrage.

    With `half_spreads`, in volatility, errors count in units of those. The errors are in order
    of the sorted quotes.
    """

    def misses(numbers, x, volatility):
        a, b, rho, m, s = numbers
        return np.sqrt(np.maximum(a + b * (rho * (x - m) + np.hypot(x - m, s)), 1e-12)) - volatility

    def scaled(numbers, x, volatility, unit):
        return misses(numbers, x, volatility) / unit

    errors, rows = [], sorted(zip(cores, half_spreads or [1] * len(cores), strict=True))
    for life, smile in itertools.groupby(rows, key=lambda row: row[0].life):
        _, forward, strike, volatility, unit = np.array([(*core, half) for core, half in smile]).T
        level = np.median(volatility)
        data = np.log(strike / forward) / (level * life**0.5), volatility, unit
        bounds = [-np.inf, 0, -1, -np.inf, 1e-3], [np.inf, np.inf, 1, np.inf, np.inf]
        starts = ([0.5 * level**2, 0.3 * level**2, -0.5, m, 1] for m in (-1, 0, 1))
        fits = (least_squares(scaled, s, bounds=bounds, args=data, max_nfev=300) for s in starts)
        errors += (unit * min(fits, key=lambda fit: fit.cost).fun).tolist()
    return np.array(errors)
