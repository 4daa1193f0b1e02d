"""Dates as people write them."""

from __future__ import annotations

import datetime as dt
import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

# English, French, German, Spanish, Italian, Portuguese and Dutch, without accents. Any start of a name will do.
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:t|:|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? +")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)[日일.]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<month>[^\W\d]{3,})", r"(?P<year>\d{4}|\d\d)"
_GAP = r"(?: de | of |[-/., ]*)"
_NAMED = [
    re.compile(pattern)
    for pattern in (
        _DAY + _GAP + _NAME + _GAP + _YEAR,
        _NAME + _GAP + _DAY + r"[-/., ]+" + _YEAR,
        r"(?P<year>\d{4})" + _GAP + _NAME + _GAP + _DAY,
    )
]


@dataclass(frozen=True)
class Dates:
    """Each of some texts as a date, with the day first (True) and with the month first (False). NaT where none."""

    by_order: dict[bool, np.ndarray]
    year_may_lead: bool  # every text is like 21-03-15, and is a date with the year first too
    iso: np.ndarray  # which texts are like 2021-03-15, as a workbook's own dates are

    @property
    def readable(self) -> np.ndarray:
        return ~np.isnat(self.by_order[True]) | ~np.isnat(self.by_order[False])

    def only_with(self, dayfirst: bool) -> np.ndarray:
        """The texts that are dates in this order and not in the other."""
        return ~np.isnat(self.by_order[dayfirst]) & np.isnat(self.by_order[not dayfirst])

    @property
    def ambiguous(self) -> np.ndarray:
        """The texts, such as ``01/02/2024``, whose date depends on the order."""
        return (self.by_order[True] < self.by_order[False]) | (self.by_order[True] > self.by_order[False])

    @property
    def half_converted(self) -> bool:
        """Whether a spreadsheet that expects the other order has turned into dates just the texts that fitted it."""
        converted, left = self.iso & self.readable, ~self.iso & self.readable
        if not (converted.any() and left.any() and any(self.only_with(order)[left].all() for order in (True, False))):
            return False
        dates = pd.DatetimeIndex(self.by_order[True][converted])
        return bool((dates.day <= 12).all() and (dates.day != dates.month).any())


def parse_dates(texts: Sequence[str]) -> Dates:
    """Read `texts` in both orders of day and month. A time zone is dropped, so the date stays as written."""
    both = np.array([_parse(text) for text in texts], dtype="datetime64[s]").reshape(-1, 2)
    year_may_lead = all(re.fullmatch(r"\d\d-\d\d-\d\d", text) and _parse(f"20{text}")[0] for text in texts)
    iso = np.array([bool(re.match(r"\d{4}-\d\d-\d\d", text)) for text in texts], dtype=bool)
    return Dates({True: both[:, 0], False: both[:, 1]}, year_may_lead, iso)


@functools.lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    """The month, from 1, whose name starts with `word` in one of the languages known here."""
    word = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    found = [i for i, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else None


def full_year(digits: str) -> int:
    """A year of two digits is the latest that is at most ten years ahead."""
    if len(digits) > 2:
        return int(digits)
    latest = dt.date.today().year + 10
    return latest - (latest - int(digits)) % 100


def _parse(text: str) -> tuple[dt.datetime | None, dt.datetime | None]:
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).lower())
    clock = (0, 0, 0)
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        text, clock = text[: time.start()], (hour, int(time[2]), int(time[3] or 0))

    def date(year: str, month: str | int | None, day: str) -> dt.datetime | None:
        try:
            return dt.datetime(full_year(year), int(month or 0), int(day), *clock)
        except ValueError:
            return None

    if found := _YEAR_LAST.fullmatch(text):
        if found[2] == " " and len(found[4]) == 2:
            return None, None
        return date(found[4], found[3], found[1]), date(found[4], found[1], found[3])
    only = None
    if found := _YEAR_FIRST.fullmatch(text):
        only = date(*found.groups())
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        only = date(found["year"], month_number(found["month"]), found["day"])
    return only, only
