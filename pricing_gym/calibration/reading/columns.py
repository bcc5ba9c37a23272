"""Finding the date, price and quantity columns by their usual names."""

import functools
import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence

USE_A_FRAME = (
    "For a file of another shape, make a DataFrame with the columns date, price and quantity, and "
    "call pricing_gym.fit(frame, inventory)"
)
#: Names of the calendar's units, as columns and in dates.
_UNITS = {
    "day": "day,tag,jour,dia,giorno,dag",
    "week": "week,woche,kw,cw,wk,w,semaine,semana,settimana,iso week,week no,week number,year week",
    "month": "month,monat,mois,mes,mese,maand,m,year month",
    "quarter": "quarter,quartal,trimestre,kwartaal,qtr,q,t",
    "year": "year,jahr,annee,ano,anno,jaar,yr",
}
_UNIT_NAMES = ",".join(
    n for header in [*_UNITS.values()][:-1] for n in header.split(",") if len(n) > 1
)
#: For each role: whole names, the likeliest first, then words that may be part of a name.
_NAMES = {
    "date": (
        f"date,datetime,timestamp,datum,fecha,data,{_UNIT_NAMES},period,time,created at,sold at,ds",
        "date,datetime,timestamp,datum,fecha,week,day,time,month,quarter",
    ),
    "price": (
        "unit price,price,selling price,sale price,sales "
        "price,preis,prix,precio,prezzo,preco,prijs",
        "price,preis,prix,precio",
    ),
    "quantity": (
        "quantity,qty,units sold,units,menge,anzahl,quantite,cantidad,quantita,quantidade,aantal,"
        "sold,volume,demand,count,sales",
        "quantity,qty,units,menge,volume,sold",
    ),
}
#: With these words a price is a sum, or not what the customer paid.
_NOT_A_PRICE = {"total", "cost", "extended", "line", "competitor", "list", "purchase"}
_NOT_A_QUANTITY = {"price", "date", "at", "stock", "revenue", "value", "out", "left"}
_PRODUCT = re.compile(
    r"\b(produ[ck]t(?!ion)|produit|prodott|produto|arti[ck]|sku|item|stock ?code|bar ?code)"
    r"|\b(upc|ean|gtin|asin|isbn|plu)\b"
)
#: With these, a column says something about a line, and does not name its product.
_ABOUT_A_LINE = re.compile(
    r"price|preis|prix|precio|total|\bcount|\bline|order|transaction|cost|revenue|amount|tax"
    r"|discount|rabatt|quantity|qty|menge|anzahl|sold|margin|profit"
)
_OCCASION = re.compile(
    r"promo|sale|offer|deal|aktion|coupon|holiday|season|hour|time|zeit|date|day"
)


#: The status of a sale that did not happen, in the languages whose months are known.
_VOID = re.compile(
    r"(is |order )?(cancell?(ed|ad[oa]|at[oa])?|void(ed)?|refund(ed)?|no ?show|storn(o|iert)"
    r"|ann?ull?(ee?|ad[oa]|at[oa])|geannuleerd)( by .*)?"
)
_STOCK = re.compile(
    r"(?!.*(code|id|price|cost|value|type|name))"
    r".*(\bstock\b|inventory|on hand|bestand|voorraad|estoque|existencias|giacenza|units left)"
)
_SOLD_OUT = re.compile(r"sold ?out|stock ?out|out of stock|ausverkauft|agotad|epuise|esaurit")


def words(name: object) -> list[str]:
    """Return a name's words, without case, accents, punctuation or a unit in brackets."""
    text = re.sub(r"[(\[].*?[)\]]", " ", unicodedata.normalize("NFKD", str(name)))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[\u0300-\u036f]", "", text))
    return re.findall(r"[^\W_]+", text.lower())


@functools.lru_cache(maxsize=4096)
def _key(name: object) -> str:
    return "".join(words(name))


def named(header: Sequence[object], name: str) -> list[int]:
    """Return the columns of this name: exactly, or else apart from case and punctuation."""
    exact = [i for i, cell in enumerate(header) if str(cell).strip() == name]
    return exact or [i for i, cell in enumerate(header) if _key(cell) == _key(name) != ""]


def candidates(header: Sequence[object], role: str, given: str | None) -> list[int]:
    if given is not None:
        return named(header, given)
    whole, parts = (names.split(",") for names in _NAMES[role])
    keys = [_key(cell) for cell in header]
    barred = {"price": _NOT_A_PRICE, "quantity": _NOT_A_QUANTITY}.get(role, set())
    usable = {i: words(cell) for i, cell in enumerate(header) if not barred & set(words(cell))}
    exact = [[i for i, key in enumerate(keys) if key == _key(name)] for name in whole]
    partial = [[i for i, spelling in usable.items() if part in spelling] for part in parts]
    # A name with the role's own word in it, such as "order date", beats "week" or "sales".
    ranked = exact[:3] + partial[:2] + exact[3:] + partial[2:]
    if role == "date":
        ranked.append([i for i, cell in enumerate(header) if unit_of(cell) == "year"])
    return next((found for found in ranked if found), [])


def find(header: Sequence[object], role: str, given: str | None) -> int:
    found = candidates(header, role, given)
    if not found:
        wanted = f"column {given!r}" if given else f"{role} column"
        instead = {
            "date": " or, if each row is one period's total, give its length with --period-days",
            "price": ", or a line's total with --total",
        }.get(role, "")
        raise ValueError(
            f"there is no {wanted} among {listing(header)}; name it with --{role}{instead}. "
            f"{USE_A_FRAME}"
        )
    if len(found) > 1:
        choices = listing(header[i] for i in found)
        raise ValueError(f"each of {choices} could be the {role}; name one with --{role}")
    return found[0]


def find_named(header: Sequence[object], name: str, flag: str) -> int:
    found = named(header, name)
    if len(found) != 1:
        raise ValueError(f"{flag}: there is no single column {name!r} among {listing(header)}")
    return found[0]


def names_a_product(name: object) -> bool:
    text = " ".join(words(name))
    return bool(_PRODUCT.search(text)) and not _ABOUT_A_LINE.search(text)


def is_void(text: object) -> bool:
    return bool(_VOID.fullmatch(" ".join(words(text))))


def names_a_stock(name: object) -> bool:
    return bool(_STOCK.match(" ".join(words(name)))) or names_selling_out(name)


def names_selling_out(name: object) -> bool:
    return bool(_SOLD_OUT.search(" ".join(words(name))))


def is_plain_date(name: object) -> bool:
    """Return whether a name says that its column is the date, and not the date of
    something else.
    """
    return _key(name) in _NAMES["date"][0].split(",")[:6]


def moves_with_price(name: object) -> bool:
    """Return whether one product's price may well differ by this column."""
    text = " ".join(words(name))
    return bool(_ABOUT_A_LINE.search(text) or _OCCASION.search(text) or unit_of(name))


def unit_of(name: object) -> str | None:
    return next(
        (u for u, names in _UNITS.items() if _key(name) in map(_key, names.split(","))), None
    )


def unit_within(name: object) -> str | None:
    """Return the unit of the calendar that a name is, or has as its only one among other words."""
    found = {unit_of(word) for word in words(name) if len(word) > 2} - {None}
    return unit_of(name) or (found.pop() if len(found) == 1 else None)


def listing(names: Iterable[object], most: int = 15) -> str:
    shown = [repr(str(name)[:40]) for name in names if str(name)]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")


def flag(name: str, value: str) -> str:
    return f"--{name} {shlex.quote(value)}"
