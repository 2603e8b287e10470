"""A file's way: text, a table, the standard sheet, options, and a calibration request."""

import re
from collections.abc import Callable
from typing import Any

from ouvol.calibration.request import CalibrationRequest
from ouvol.chains import selection, timing
from ouvol.chains.encoding import decode
from ouvol.chains.exercise import mark_exercise
from ouvol.chains.layouts import cboe, columns, datashop, deribit, nse, titles
from ouvol.chains.listings import Listing, read_listings
from ouvol.chains.market import read_market, require_forwards
from ouvol.chains.parameters import ChainParameters, FitParameters
from ouvol.chains.quotes import choose_forms, require_right_types, set_types, to_quotes
from ouvol.chains.reading import Reading, unreadable
from ouvol.chains.response import ChainResponse
from ouvol.chains.sheet import Sheet
from ouvol.chains.table import read_table
from ouvol.chains.venues import venue_of
from ouvol.wire.errors import OuvolError, over_limit
from ouvol.wire.limits import Limits
from ouvol.wire.validation import validate

# Each adds what it recognises to the sheet. What a source is known to mean comes before guesses.
_LAYOUTS = (cboe, datashop, nse, titles)


def _read_sheet(body: bytes, reading: Reading) -> tuple[Sheet, str]:
    table = read_table(decode(body, reading), reading)
    sheet = columns.to_sheet(table)
    if len(sheet.lines) > (most := reading.limits.max_chain_rows):
        fault = f"has more than {most:,} rows, as a call and a put side by side count as two"
        raise over_limit("body", f"{fault}; keep one day of one underlying")
    sheet.facts["filename"] = re.split(r"[/\\]", reading.given.filename or "")[-1]
    for layout in _LAYOUTS:
        layout.annotate(sheet, table)
    return sheet, table.separator


def _check_options(listings: list[Listing], reading: Reading) -> None:
    if len(listings) > (most := reading.limits.max_quotes):
        fault = f"has {len(listings):,} options, and the limit is {most:,}"
        raise over_limit("body", f"{fault}; leave out the least liquid")
    require_right_types(listings)
    for listing in selection.repeats(listings):
        reading.warn_of_line("options_repeated", listing.line, "repeats an option; both were kept")


def _read_request(body: bytes, reading: Reading) -> tuple[dict[str, Any], list[Listing]]:
    sheet, separator = _read_sheet(body, reading)
    listings, calendar = read_listings(sheet, separator, reading)
    listings, underlying = selection.choose_underlying(listings, reading)
    underlying = underlying or sheet.facts.get("underlying", "")
    scheme = next((x.symbol.scheme for x in listings if x.symbol), None)
    sheet.venue = sheet.venue or venue_of(underlying, scheme)
    listings = selection.choose_time(
        listings, calendar.given("valuation_date"), sheet.venue, reading
    )
    listings = selection.choose_expiry(listings, calendar.given("expiry"), reading)

    timing.set_expiries(listings, sheet, calendar, reading)
    now = str(timing.valuation_date(listings, sheet, calendar, reading) or "")
    timing.set_maturities(listings, underlying, sheet, reading)
    forms = choose_forms(listings, reading)
    set_types(listings, forms, reading)

    market, varying = read_market(listings, reading)
    if now:
        market["valuation_date"] = now
    if deribit.is_in_coin(listings):
        spot, rate = market.get("spot"), market.get("rate", 0.0)
        market["curve"] = deribit.to_currency(listings, now, spot, rate, reading)
    own = [*varying, *(field for field in ("forward", "weight") if field in sheet.columns)]
    quotes = to_quotes(listings, forms, own, reading)
    require_forwards(market, quotes, reading)
    reading.require_no_doubts()
    _check_options(listings, reading)
    mark_exercise(quotes, listings, underlying, sheet.venue, reading)
    return {"market": market, "quotes": quotes, "term_structure": "full"}, listings


def _in_the_files_terms(error: OuvolError, listings: list[Listing]) -> OuvolError:
    field, message = error.errors[0]
    if place := re.match(r"quotes\[(\d+)]\.?", field):
        field = f"on line {listings[int(place[1])].line}, {field[place.end() :]}"
    return unreadable(f"{field.removeprefix('market.')} {message}")


def read(
    body: bytes, given: ChainParameters, limits: Limits, check: Callable[[], None] = lambda: None
) -> ChainResponse:
    """`check` is called often, and raises to stop the reading."""
    reading = Reading(given, limits, check)
    fields, listings = _read_request(body, reading)
    if isinstance(given, FitParameters):
        fields["term_structure"] = given.term_structure or fields["term_structure"]
        if given.sigma:
            fields["sigma"] = {"kind": given.sigma}
    try:
        request = validate(CalibrationRequest, fields, limits)
    except OuvolError as error:
        raise _in_the_files_terms(error, listings) from None
    return ChainResponse(request=request, warnings=reading.warnings())
