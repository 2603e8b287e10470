"""From a file to a calibration request.

A container (CSV, JSON or a workbook) becomes rows of text, and those a table with one option to a
row. A vendor's layout adds what it leaves unsaid. The cells are then read, one underlying at one
time is chosen, and the result is checked against itself.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ouvol.calibration.request import CalibrationRequest
from ouvol.chains import coin, selection
from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.cells.numbers import is_number
from ouvol.chains.checks import agreement
from ouvol.chains.checks.near_the_money import sample_expiries
from ouvol.chains.checks.scale import find_unit_change, from_moneyness, in_one_unit
from ouvol.chains.checks.volatility_quotes import with_volatility_quotes
from ouvol.chains.containers.opening import only_table, open_file
from ouvol.chains.containers.raw_table import RawTable
from ouvol.chains.exercise import exercise_styles
from ouvol.chains.hours import is_in_session, last_close
from ouvol.chains.layouts import catalogue
from ouvol.chains.market import on_futures, read_market, read_spot, require_forwards
from ouvol.chains.maturities import with_expiries, with_maturities
from ouvol.chains.options import ListedOption, read_options
from ouvol.chains.parameters import ChainParameters, FitParameters, require_no_parameters
from ouvol.chains.quotes import (
    PRICE_FORMS,
    Form,
    choose_forms,
    require_right_types,
    to_quotes,
    with_types,
)
from ouvol.chains.reading import ChainReading, unreadable
from ouvol.chains.response import ChainResponse
from ouvol.chains.tables import titles
from ouvol.chains.tables.flattening import to_option_table
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.valuation import at_last_close, valuation_date
from ouvol.chains.venues import is_futures, underlying_of, venue_of
from ouvol.wire.errors import OuvolError, over_limit
from ouvol.wire.json_text import decode
from ouvol.wire.limits import Limits
from ouvol.wire.validation import validate


class DatedChain(NamedTuple):
    """The options of one underlying at one time, each with its maturity."""

    options: list[ListedOption]
    underlying: str
    now: Timestamp | None
    table: OptionTable


def _dated_chain(raw: RawTable, reading: ChainReading) -> DatedChain:
    # What a vendor is known to mean comes before what titles suggest.
    table = titles.annotate(catalogue.annotate(to_option_table(raw, reading)))
    options, table, dates = read_options(table, reading)
    options, underlying = selection.choose_underlying(options, reading)
    underlying = underlying or table.said("underlying")
    scheme = next((x.scheme for x in options if x.scheme), None)
    table = replace(
        table,
        venue=table.venue or venue_of(underlying, scheme),
        is_on_futures=table.is_on_futures or (not scheme and is_futures(underlying)),
    )
    options = selection.choose_time(options, dates.given("valuation_date"), table.venue, reading)
    options = selection.choose_expiry(options, dates.given("expiry"), reading)
    options = with_expiries(options, table, dates, reading)
    now = valuation_date(options, underlying, table, dates, reading)
    options = with_maturities(options, underlying, table, dates, reading)
    return DatedChain(options, underlying, now, table)


def _check_options(options: list[ListedOption], forms: list[Form], reading: ChainReading) -> None:
    if len(options) > (most := reading.limits.max_quotes):
        fault = f"has {len(options):,} options, and the limit is {most:,}"
        raise over_limit("body", f"{fault}; leave out the least liquid")
    require_right_types(options, forms, reading)
    for option in selection.repeats(options):
        reading.warn_of_line("options_repeated", option.line, "repeats an option; both were kept")


def _checked_time(
    chain: DatedChain, forms: list[Form], spot: float | None, reading: ChainReading
) -> Timestamp | None:
    """Compares the prices with the file's own figures. At night, they can show that a market which
    is open has not moved since its close."""
    options, underlying, now, table = chain
    expiries = sample_expiries(options, forms, now)
    pairs = agreement.volatility_pairs(expiries, spot)
    is_night = now and not reading.given.valuation_date and not is_in_session(now, table.venue)
    if now and table.venue and is_night and not all(pair.agrees() for pair in pairs):
        at_close = sample_expiries(options, forms, last_close(now, table.venue))
        if all(pair.agrees() for pair in agreement.volatility_pairs(at_close, spot)):
            why = "its volatilities fit its prices only at an earlier time"
            now, pairs = at_last_close(now, why, table, reading), []
    agreement.check_volatilities(pairs, now, reading)
    # VIX options are on its futures, which need not be near the index.
    agreement.check_forwards(
        expiries, None if underlying_of(underlying) == "VIX" else spot, reading
    )
    return now


def _request(chain: DatedChain, reading: ChainReading) -> tuple[dict[str, Any], list[ListedOption]]:
    options, underlying, now, table = chain
    spot = read_spot(options, reading)
    if "%" in next(filter(is_number, table.column("strike")), ""):
        options = from_moneyness(options, spot, reading)
    options = with_volatility_quotes(options, spot, reading)
    forms = choose_forms(options, table, reading)
    options = with_types(options, forms, table, reading)

    is_in_coin = coin.is_in_coin(options)
    expiries = [] if is_in_coin else sample_expiries(options, forms, now)
    if change := find_unit_change(expiries, spot, reading):
        options, is_in_coin = in_one_unit(options, change), change.is_coin
    market, varying = read_market(options, spot, reading)
    if is_in_coin:
        rate = market.get("rate", 0.0)
        options, market["curve"] = coin.to_currency(options, now, spot, rate, reading)
    if now := _checked_time(chain._replace(options=options), forms, spot, reading):
        market["valuation_date"] = str(now)
    if table.is_on_futures:
        market = on_futures(market, sample_expiries(options, PRICE_FORMS, now), reading)

    own = [*varying, *(field for field in ("forward", "weight") if field in table.columns)]
    styles = exercise_styles(options, underlying, table, reading)
    quotes = to_quotes(options, forms, own, styles, reading)
    require_forwards(market, quotes, reading)
    reading.require_no_questions()
    _check_options(options, forms, reading)
    return {"market": market, "quotes": quotes, "term_structure": "full"}, options


def _in_the_files_terms(
    error: OuvolError, options: list[ListedOption], reading: ChainReading
) -> OuvolError:
    field, message = error.errors[0]
    if place := re.match(r"quotes\[(\d+)]\.?", field):
        field = f"on {reading.row_name} {options[int(place[1])].line}, {field[place.end() :]}"
    return unreadable(f"{field.removeprefix('market.')} {message}")


def read(
    body: bytes, given: ChainParameters, limits: Limits, check: Callable[[], None] = lambda: None
) -> ChainResponse:
    """`check` is called often, and raises to stop the reading."""
    file = open_file(body, given, limits, check)
    if file.request is not None:
        require_no_parameters(given.model_dump(exclude={"filename"}))
        request = validate(CalibrationRequest, decode(file.request), limits)
        return ChainResponse(request=request, warnings=[])
    reading = file.reading
    fields, options = _request(_dated_chain(only_table(file), reading), reading)
    if isinstance(given, FitParameters):
        fields["term_structure"] = given.term_structure or fields["term_structure"]
        fields |= {name: True for name in ("jumps", "alternatives") if getattr(given, name)}
        if given.sigma:
            fields["sigma"] = {"kind": given.sigma}
    try:
        request = validate(CalibrationRequest, fields, limits)
    except OuvolError as error:
        raise _in_the_files_terms(error, options, reading) from None
    return ChainResponse(request=request, warnings=reading.warnings())
