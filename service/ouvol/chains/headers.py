"""What a column's header means."""

import functools
import re
import unicodedata
from typing import NamedTuple

# Each field's headers, in lower case with only letters and digits. Of two in a file the earlier
# here counts.
_HEADERS = {
    "id": "id label optionid contractid",
    "symbol": """contractsymbol optionsymbol occsymbol osisymbol optionticker contractname
        instrumentname tradingsymbol""",
    "underlying": """underlying underlyingsymbol underlyingticker underlyingname actsymbol
        stocksymbol basiswert sousjacent subyacente""",
    # Of the option in some files, and of the underlying in others.
    "name": "symbol ticker stock asset optionroot instrument instrumento contract option",
    "root": "root rootsymbol",
    "type": """optiontype callput putcall callorput putorcall cp pc cpflag opttype optiontyp optntp
        right contracttype type typ tipo side kind flag""",
    "is_call": "iscall",
    "exercise": "exercisestyle exercisetype exercise optionstyle style kind",
    "strike": """strike strikeprice strikes exerciseprice strikepr strkpric k basispreis
        ausubungspreis prixdexercice preciodeejercicio""",
    "expiry": """expirationdate expirydate expiration expiry expdate exdate expiredate expirydt
        xprydt maturitydate maturity expires expire expir exp verfall verfallstag verfallsdatum
        falligkeit echeance vencimiento vencimento scadenza""",
    "years": """yearstomaturity yearstoexpiry yearstoexpiration years
        timetomaturity timetoexpiry timetoexpiration ttm tte tau t tenor term""",
    "days": """dte daystoexpiry daystoexpiration daystomaturity dtm days daysleft""",
    "weeks": "weekstoexpiry weekstomaturity weeks",
    "months": "monthstoexpiry monthstomaturity months",
    "date": """valuationdate quotedatetime quotereadtime quotedate eoddate asofdate asof datadate
        snapshotdate snapshottime pricingdate tradedate traddt date datetime timestamp quotetime
        datum fecha""",
    "time": "quotetime timeofday time",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "bid": "bid bidprice bestbid bestbidprice bidpx bid1545 bideod closebid geld geldkurs",
    "ask": """ask askprice offer offerprice bestask bestoffer bestaskprice askpx ask1545 askeod
        closeask brief briefkurs""",
    "bid_volatility": "bidvolatility bidiv ivbid bidimpliedvolatility bidimpliedvol",
    "ask_volatility": "askvolatility askiv ivask askimpliedvolatility askimpliedvol",
    "implied_volatility": """impliedvolatility impliedvol implvolatility implvol impvol iv ivol
        midiv markiv impliedvolatility1545 volatility sigma""",
    # Volume, if the file has prices.
    "vol": "vol midvol",
    "bid_vol": "bidvol",
    "ask_vol": "askvol",
    "price": """mid midprice midpoint mark markprice optionprice marketprice premium price
        optionvalue settlementprice settleprice settlement settle settlepr preis prix precio""",
    "last": "last lastprice lastsale lasttradeprice lasttradedprice ltp close closeprice",
    "weight": "weight",
    "spot": """spot spotprice underlyingprice underlyinglast underlyinglastprice underlyingvalue
        underlyingclose underlyingspot stockprice indexprice indexlevel undrlygpric s s0
        activeunderlyingprice1545 activeunderlyingprice""",
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "forward": "forward forwardprice fwd futureprice futuresprice",
    "rate": "rate interestrate riskfreerate riskfree rf r",
    "dividend_yield": "dividendyield divyield q",
}
# Backwards, so that a header with two meanings has the first.
_MEANINGS = {
    header: (field, rank)
    for field, headers in reversed(_HEADERS.items())
    for rank, header in enumerate(headers.split())
}
_LONGEST = 60
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+|[^\W\d_]+")
_REMARK = re.compile(r"(?<=.)[(\[][^(\[]*[)\]]|\b(in )?(USD|EUR|GBP|INR|pct|percent)$", re.I)
_OTHER_THING = re.compile(r"size|qty|quantity|volume|exch|cha?ng", re.I).search
_UNITS = ("years", "months", "weeks", "days")
_IDLE_WORDS = ("market", "mkt", "quoted", "current", "option", "the", "in")
# What pandas and R add to the second of two equal headers.
_REPEAT = re.compile(r"[._]1$")

PRICES = ("bid", "ask", "price", "last")
VOLATILITIES = ("bid_volatility", "ask_volatility", "implied_volatility")
VAGUE = dict(zip(("bid_vol", "ask_vol", "vol"), VOLATILITIES, strict=True))
QUOTED = (*PRICES, *VOLATILITIES, *VAGUE)
TYPES = {
    **dict.fromkeys(("call", "calls", "c", "ce", "calloption"), "call"),
    **dict.fromkeys(("put", "puts", "p", "pe", "putoption"), "put"),
}


class Meaning(NamedTuple):
    field: str
    rank: int
    side: str | None = None  # call or put, if the header says


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@functools.lru_cache(maxsize=64)
def type_of(cell: str) -> str:
    """Call, put, or nothing."""
    return TYPES.get(re.sub(r"\W", "", unaccented(cell[:_LONGEST]).lower()), "")


def _of_words(header: str) -> Meaning | None:
    words = [word.lower() for word in _WORD.findall(header)]
    if (joined := "".join(words)) in _MEANINGS:
        return Meaning(*_MEANINGS[joined])
    if words and words[-1] in _UNITS and (span := _of_words(" ".join(words[:-1]))):
        return Meaning(words[-1], 0) if span.field in ("expiry", "years") else None
    if len(kept := [word for word in words if word not in _IDLE_WORDS]) < len(words):
        return _of_words(" ".join(kept))
    if joined in TYPES:  # its cells are symbols or prices
        return Meaning("side", 0, TYPES[joined])
    for side, rest in _without_a_side(words, joined):
        if rest in _MEANINGS:
            return Meaning(*_MEANINGS[rest], side)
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
def _of_header(header: str) -> Meaning | None:
    header = _REPEAT.sub("", unaccented(header)).replace("_", " ")
    # A remark in brackets may be the point, as in "Maturity (days)" or "Bid (size)".
    bare = _REMARK.sub(lambda remark: remark[0] if _OTHER_THING(remark[0]) else "", header)
    return _of_words(header) or _of_words(bare)


def meaning_of(header: str) -> Meaning | None:
    return _of_header(header) if 0 < len(header) <= _LONGEST and not header[0].isdigit() else None
