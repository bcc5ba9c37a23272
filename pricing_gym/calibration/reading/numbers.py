"""Numbers as people write them. Only a whole column shows whether 1.250 is a thousand or more."""

import contextlib
import math
import numbers
import re
import unicodedata
from typing import Any

import numpy as np

from pricing_gym.calibration.reading.options import MARKS
from pricing_gym.core import Array

_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR"
    r"|kr\.?|zł|Kč|Rs\.?|Fr\.?"
)
_CURRENCY = re.compile(rf"(?:US|[RAC])?\$|[¢-¥\u20a0-\u20c0]|{_CODES}|pcs\.?|units?", re.IGNORECASE)
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}
#: These need no cleaning. Three decimals may be thousands.
_PLAIN = re.compile(r"\d+(\.(?:\d{1,2}|\d{4,}))?")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    gap = f"[{re.escape(grouping)} '’]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}"
    return re.compile(rf"(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Numbers:
    """A column's distinct values under each decimal mark; NaN where that mark cannot read one."""

    def __init__(self, name: str, values: Array) -> None:
        self.name = name
        self._texts = values
        self.currencies: set[str] = set()
        self._readings = np.fromiter(map(self._read, values), (float, 2), len(values))
        self._readings[np.isinf(self._readings)] = math.nan

    def _read(self, value: Any) -> tuple[float, float]:
        if not isinstance(value, str):
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                if isinstance(value, numbers.Number) and not isinstance(value, bool):
                    return (float(value),) * 2  # type: ignore[arg-type]
            return math.nan, math.nan
        if plain := _PLAIN.fullmatch(value):
            return float(value), math.nan if plain[1] else float(value)
        text = unicodedata.normalize("NFKC", value).replace("−", "-")
        signs = {sign.upper() for sign in _CURRENCY.findall(text)}
        self.currencies |= {_SAME_CURRENCY.get(sign, sign) for sign in signs}
        text = re.sub(r"[.,][-–]$", "", _CURRENCY.sub("", text).strip(" \t'\"="))
        negative = bool(re.fullmatch(r"\(.*\)|-.*|.*-", text))
        text = text.strip("()+- ")
        point, comma = (
            (-1) ** negative * float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
            if _PATTERNS[mark].fullmatch(text)
            else math.nan
            for mark in MARKS
        )
        return point, comma

    def _example(self, chosen: Array) -> str:
        return repr(self._texts[int(chosen.argmax())])

    def evident_mark(self) -> str | None:
        """Return the decimal mark that some value requires."""
        readable = ~np.isnan(self._readings)
        only = readable & ~readable[:, ::-1]
        if only.any(0).all():
            raise ValueError(
                f"column {self.name!r} mixes decimal points and commas "
                f"({self._example(only[:, 0])}, {self._example(only[:, 1])}); correct it, or "
                "choose one with --decimal"
            )
        return MARKS[int(only.any(0).argmax())] if only.any() else None

    def values(self, mark: str | None) -> Array:
        point, comma = self._readings.T
        if mark is None and (differs := abs(point - comma) > 0).any():
            raise ValueError(
                f"in column {self.name!r}, {self._example(differs)} could be "
                f"{point[differs][0]:g} or {comma[differs][0]:g}; give the decimal mark with "
                "--decimal . or --decimal ,"
            )
        return comma if mark == "," else point
