"""Prices that owe nothing to `pde`, at a constant volatility in a flat market."""

import math

import QuantLib as ql
from scipy.integrate import quad
from scipy.special import log_ndtr

TODAY = ql.Date(2, 1, 2025)
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}


def _process(market, volatility):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    paid, rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, market.get(name, 0.0), days))
        for name in ("dividend_yield", "rate")
    )
    flat = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days)
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(market["spot"])), paid, rates, flat
    )


def _expiry(option):
    """The maturity must be a whole number of days."""
    return TODAY + round(365 * option["maturity"])


def american(market, volatility, option):
    """By Andersen, Lake and Offengenden's (2016) integral equation, in QuantLib."""
    payoff = ql.PlainVanillaPayoff(SIDES[option["type"]], option["strike"])
    theirs = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, _expiry(option)))
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    theirs.setPricingEngine(ql.QdFpAmericanEngine(_process(market, volatility), scheme))
    return theirs.NPV()


def barrier(market, volatility, option):
    """Of one level, by Reiner and Rubinstein's (1991) formulas, in QuantLib."""
    [(side, level)] = option["barrier"].items()
    kind = getattr(ql.Barrier, ("Down" if side == "lower" else "Up") + option["knock"].title())
    payoff = ql.PlainVanillaPayoff(SIDES[option["type"]], option["strike"])
    theirs = ql.BarrierOption(kind, level, 0.0, payoff, ql.EuropeanExercise(_expiry(option)))
    theirs.setPricingEngine(ql.AnalyticBarrierEngine(_process(market, volatility)))
    pays = "at_touch" if option["knock"] == "out" else "if_untouched"
    return theirs.NPV() + option.get("rebate", 0) * touch(
        market, volatility, {**option, "pays": pays}
    )


def touch(market, volatility, option):
    """Of one level, from the law of a drifting Brownian motion's first passage."""
    [level], life, rate = option["barrier"].values(), option["maturity"], market.get("rate", 0.0)
    distance = math.log(level / market["spot"]) / volatility
    drift = (rate - market.get("dividend_yield", 0.0)) / volatility - volatility / 2
    distance, drift = abs(distance), drift * math.copysign(1, distance)

    def chance(time):
        root = math.sqrt(time)
        direct = log_ndtr((drift * time - distance) / root)
        mirrored = 2 * drift * distance + log_ndtr((-drift * time - distance) / root)
        return math.exp(direct) + math.exp(mirrored)

    discount = math.exp(-rate * life)
    if option["pays"] == "if_untouched":
        return discount * (1 - chance(life))
    if option["pays"] == "at_maturity":
        return discount * chance(life)
    # By parts.
    steep = [time for time in (distance**2, distance / max(drift, 1e-9)) if time < life]
    early, _ = quad(lambda t: math.exp(-rate * t) * chance(t), 0, life, points=steep, limit=200)
    return discount * chance(life) + rate * early
