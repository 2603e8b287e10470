"""What a column's header means."""

import functools
import re
from typing import NamedTuple

from ouvol.chains.cells.text import unaccented

# Each field's headers, in lower case with only letters and digits. Of two in a file the earlier
# here counts.
_HEADERS = {
    "id": "id label optionid contractid identifier",
    "symbol": """contractsymbol optionsymbol occsymbol osisymbol optionticker contractname
        instrumentname tradingsymbol""",
    "underlying": """underlying underlyingsymbol underlyingticker underlyingname actsymbol
        stocksymbol tckrsymb underlyingasset basiswert sousjacent subyacente""",
    # Of the option in some files, and of the underlying in others.
    "name": "symbol ticker stock asset optionroot instrument instrumento contract option",
    "root": "root rootsymbol",
    "type": """optiontype callput putcall callorput putorcall cp pc cpflag opttype optiontyp optntp
        right optionright contracttype type typ tipo side kind flag""",
    "is_call": "iscall",
    "exercise": "exercisestyle exercisetype exercise optionstyle style kind",
    "strike": """strike strikeprice strikes exerciseprice strikepr strkpric k basispreis
        ausubungspreis prixdexercice preciodeejercicio""",
    "expiry": """expirationdate expirydate expiration expiry expdate exdate expiredate expirydt
        xprydt expirationtimestamp maturitydate maturity expires expire expir exp expirydates
        verfall verfallstag verfallsdatum falligkeit echeance vencimiento vencimento scadenza""",
    "years": """yearstomaturity yearstoexpiry yearstoexpiration years
        timetomaturity timetoexpiry timetoexpiration ttm tte texp tau t tenor term""",
    "days": """dte daystoexpiry daystoexpiration daystomaturity dtm days daysleft""",
    "weeks": "weekstoexpiry weekstomaturity weeks",
    "months": "monthstoexpiry monthstomaturity months",
    "date": """valuationdate quotedatetime quotereadtime quotedate eoddate asofdate asof datadate
        snapshotdate snapshottime pricingdate effectivedate observationdate businessdate tradedate
        tradingdate traddt date datetime timestamp quotetime downloaddate scrapedate fetchdate
        datum fecha""",
    "time": "quotetime timeofday time",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime lastupdated updated",
    "bid": """bid bidprice bestbid bestbidprice bidpx pxbid bid1545 bideod closebid buyprice1 geld
        geldkurs""",
    "ask": """ask askprice offer offerprice bestask bestoffer bestaskprice askpx pxask ask1545
        askeod closeask sellprice1 brief briefkurs""",
    "bid_volatility": "bidvolatility bidiv ivbid bidimpliedvolatility bidimpliedvol",
    "ask_volatility": "askvolatility askiv ivask askimpliedvolatility askimpliedvol",
    "implied_volatility": """impliedvolatility impliedvol implvolatility implvol impvol iv ivol
        midiv markiv ivm ivolmid impliedvolatility1545 volatility sigma""",
    "vol": "vol midvol",
    "bid_vol": "bidvol",
    "ask_vol": "askvol",
    "price": """mid midprice midpoint pxmid mark markprice optionprice marketprice premium price
        optionvalue settlementprice settleprice settlement settle settlepr sttlmpric pxsettle preis
        prix precio""",
    "last": """last lastprice lastsale lasttradeprice lasttradedprice ltp pxlast latest close
        closeprice closingprice clspric lastpric""",
    "weight": "weight",
    "spot": """spot spotprice underlyingprice underlyinglast underlyinglastprice underlyingvalue
        underlyingclose underlyingspot stockprice indexprice indexlevel undrlygpric s s0
        activeunderlyingprice1545 activeunderlyingprice""",
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "forward": "forward forwardprice fwd futureprice futuresprice impliedforward impfwd ifwd",
    "rate": "rate interestrate riskfreerate riskfree rf r",
    "dividend_yield": "dividendyield divyield q",
}
# Backwards, so that a header with two meanings has the first.
_MEANINGS = {
    header: (field, rank)
    for field, headers in reversed(_HEADERS.items())
    for rank, header in enumerate(headers.split())
}
# Longer text is a title or a remark, and no header.
_LONGEST = 60
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+|[^\W\d_]+")
_REMARK = re.compile(r"(?<=.)[(\[][^(\[]*[)\]]|\b(in )?(USD|EUR|GBP|INR|pct|percent)$", re.I)
_OTHER_THING = re.compile(r"size|qty|quantity|volume|exch|cha?ng", re.I).search
_UNITS = ("years", "months", "weeks", "days")
_IDLE_WORDS = ("market", "mkt", "quoted", "current", "option", "the", "in")
# People name the spot with words of both these kinds, in any order: "Price of Underlying".
_STOCK_WORDS = {"underlying", "underlier", "und", "undl", "ul", "stock", "stk", "share", "index"}
_STOCK_WORDS |= {"spot", "asset", "equity", "etf"}
_PRICE_WORDS = {"price", "px", "last", "close", "closing", "value", "level", "mid", "mark", "spot"}
_PRICE_WORDS |= {"of", "adj", "adjusted", "ltp"}
# What pandas and R add to tell equal headers apart.
_REPEAT = re.compile(r"(\.\d\d?|_[1xy]|\.\.\.\d+)$")

PRICES = ("bid", "ask", "price", "last")
VOLATILITIES = ("bid_volatility", "ask_volatility", "implied_volatility")
FIELD_COUNT = len(_HEADERS)
# "Vol" is volume in a file that has prices, and volatility in one that has none.
VAGUE = dict(zip(("bid_vol", "ask_vol", "vol"), VOLATILITIES, strict=True))
QUOTED = (*PRICES, *VOLATILITIES, *VAGUE)
TYPES = {
    **dict.fromkeys(("call", "calls", "c", "ce", "calloption"), "call"),
    **dict.fromkeys(("put", "puts", "p", "pe", "putoption"), "put"),
}


class ColumnMeaning(NamedTuple):
    field: str
    rank: int  # of two columns for one field, the lower rank counts
    side: str | None = None  # call or put, if the header says


def plain_header(header: str) -> str:
    """In lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", header).lower()


@functools.lru_cache(maxsize=64)
def type_of(cell: str) -> str:
    """Call, put, or nothing."""
    return TYPES.get(re.sub(r"\W", "", unaccented(cell[:_LONGEST]).lower()), "")


def _of_words(header: str) -> ColumnMeaning | None:
    words = [word.lower() for word in _WORD.findall(header)]
    if (joined := "".join(words)) in _MEANINGS:
        return ColumnMeaning(*_MEANINGS[joined])
    said = set(words)
    if said & _STOCK_WORDS and said & _PRICE_WORDS and said <= _STOCK_WORDS | _PRICE_WORDS:
        return ColumnMeaning("spot", len(_HEADERS["spot"].split()))
    if words and words[-1] in _UNITS and (span := _of_words(" ".join(words[:-1]))):
        return ColumnMeaning(words[-1], 0) if span.field in ("expiry", "years") else None
    if len(kept := [word for word in words if word not in _IDLE_WORDS]) < len(words):
        return _of_words(" ".join(kept))
    if joined in TYPES:  # its cells are symbols or prices
        return ColumnMeaning("side", 0, TYPES[joined])
    for side, rest in _without_a_side(words, joined):
        if rest in _MEANINGS:
            return ColumnMeaning(*_MEANINGS[rest], side)
    return None


def _without_a_side(words: list[str], joined: str) -> list[tuple[str, str]]:
    names = [name for name in TYPES if len(name) > 2 or name in words[:1] + words[-1:]]
    return [
        (TYPES[name], rest)
        for name in names
        for rest in (joined.removeprefix(name), joined.removesuffix(name))
        if rest != joined
    ]


@functools.lru_cache(maxsize=1024)
def _of_header(header: str) -> ColumnMeaning | None:
    header = _REPEAT.sub("", unaccented(header)).replace("_", " ")
    # A remark in brackets may be the point, as in "Maturity (days)" or "Bid (size)".
    bare = _REMARK.sub(lambda remark: remark[0] if _OTHER_THING(remark[0]) else "", header)
    return _of_words(header) or _of_words(bare)


def meaning_of(header: str) -> ColumnMeaning | None:
    return _of_header(header) if 0 < len(header) <= _LONGEST and not header[0].isdigit() else None
