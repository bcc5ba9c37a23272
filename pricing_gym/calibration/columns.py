"""Finding the date, price and quantity columns by their usual names."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

#: For each role: whole names, the likeliest first, then words that may be part of a name.
_NAMES = {
    "date": (
        "date,datetime,timestamp,datum,fecha,data,day,week,month,period,time,created at,sold at,ds",
        "date,datetime,timestamp,datum,fecha,week,day,time",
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
_NOT_A_QUANTITY = {"price", "date", "at", "stock", "revenue", "value"}
_PRODUCT_WORDS = {"product", "sku", "item", "article", "artikel", "upc", "ean", "stockcode"}
ROLES = tuple(_NAMES)


def words(name: object) -> list[str]:
    """A name's words, without case, accents, punctuation or a unit in brackets."""
    text = re.sub(r"[(\[].*?[)\]]", " ", unicodedata.normalize("NFKD", str(name)))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[\u0300-\u036f]", "", text))
    return re.findall(r"[^\W_]+", text.lower())


@functools.lru_cache(maxsize=4096)
def _key(name: object) -> str:
    return "".join(words(name))


def named(header: Sequence[object], name: str) -> list[int]:
    """The columns of this name: exactly, or else apart from case and punctuation."""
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
    partial = [[i for i, own in usable.items() if part in own] for part in parts]
    # A name with the role's own word in it, such as "order date", beats "week" or "sales".
    ranked = exact[:3] + partial[:2] + exact[3:] + partial[2:]
    return next((found for found in ranked if found), [])


def find(header: Sequence[object], role: str, given: str | None) -> int:
    found = candidates(header, role, given)
    if not found:
        wanted = f"column {given!r}" if given else f"{role} column"
        raise ValueError(f"there is no {wanted} among {listing(header)}; name it with --{role}")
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
    own = set(words(name))
    return bool(own & _PRODUCT_WORDS) and not own & {"price", "total", "count", "line"}


def listing(names: Iterable[object], most: int = 15) -> str:
    shown = [repr(str(name)[:40]) for name in names if str(name)]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")
