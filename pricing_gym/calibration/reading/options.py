"""How to read a sales file. Each field is a flag of `fit` and `advise`."""

import datetime as dt
from dataclasses import dataclass, fields
from typing import Any

from pricing_gym.core import checks

ORDERS = ("ymd", "dmy", "mdy")
MARKS = (".", ",")
_CHOICES = {
    "date_order": ORDERS,
    "decimal": MARKS,
    "layout": ("totals", "log", "running-total"),
    "duplicates": ("keep", "first", "drop", "sum"),
    "blank_labels": ("fill", "drop"),
}


@dataclass
class Reading:
    date: str | None = None
    price: str | None = None
    total: str | None = None
    quantity: str | None = None
    sheet: str | None = None
    where: Any = ()
    since: Any = None
    until: Any = None
    date_order: str | None = None
    decimal: str | None = None
    quantity_scale: float | None = None
    layout: str | None = None
    period_days: float | None = None
    duplicates: str | None = None
    encoding: str | None = None
    stock: str | None = None
    blank_labels: str | None = None
    ignore: Any = ()

    @classmethod
    def of(cls, owner: str, keywords: dict[str, Any]) -> "Reading":
        checks.known_keys(owner, keywords, [each.name for each in fields(cls)], "reading option")
        return cls(**{key: value for key, value in keywords.items() if value is not None})

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            flag = "--" + key.replace("_", "-")
            if value is not None and key in _CHOICES:
                checks.choice(flag, value, _CHOICES[key])
            elif value is not None and key in ("quantity_scale", "period_days"):
                checks.number(flag, value)
        if self.encoding is not None:
            try:
                b"  ".decode(self.encoding, "ignore")
            except (LookupError, TypeError, ValueError):
                raise checks.refusal(
                    "--encoding", "an encoding, such as cp1251", self.encoding
                ) from None
        if self.price and self.total:
            raise ValueError("give --price or --total, not both")
        self.since = _day("--since", self.since)
        self.until = _day("--until", self.until)
        if isinstance(self.where, dict):
            self.where = [f"{key}={value}" for key, value in self.where.items()]
        self.where = [self.where] if isinstance(self.where, str) else list(self.where)
        self.ignore = [self.ignore] if isinstance(self.ignore, str) else list(self.ignore)

    def as_flags(self) -> list[str]:
        """Return the command-line flags that give this reading of a file."""
        words = []
        for key, value in vars(self).items():
            if key in ("since", "until") and value is not None:
                value = dt.date(1970, 1, 1) + dt.timedelta(value)
            for each in value if isinstance(value, list) else [value] * (value is not None):
                words += ["--" + key.replace("_", "-"), str(each)]
        return words

    @property
    def money_role(self) -> str:
        return "total" if self.total else "price"

    @property
    def roles(self) -> dict[str, str | None]:
        """The columns that are needed, and the names that the user gave them."""
        return {
            "date": self.date,
            self.money_role: self.total or self.price,
            "quantity": self.quantity,
        }


def _day(flag: str, value: Any) -> int | None:
    try:
        return value and (dt.date.fromisoformat(str(value)[:10]) - dt.date(1970, 1, 1)).days
    except ValueError:
        raise checks.refusal(flag, "a date written YYYY-MM-DD", value) from None
