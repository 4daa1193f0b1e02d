"""Numbers as people write them: decimal commas, marks between thousands, currency signs and percentages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# The letters before a sign name a country. Others, as in M€ or K$, would be a multiple, so they make no number.
_CURRENCY = (
    r"(?:(?:US|CA|AU|NZ|HK|SG|NT|MX|JP|CN|GB|[ACRS])?\p{Sc}"
    r"|(?:EUR|USD|GBP|CHF|CAD|AUD|NZD|JPY|CNY|KRW|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RON|TRY"
    r"|SGD|HKD)|[kK]r\.?|Fr\.|zł|Kč|円|元|원)"
)
_SPELLING = (
    rf"^(?P<open>\(?)(?P<sign>[-+]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner>[-(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>(?:[eE][-+]?\d+)?) ?"
    rf"(?P<percent>%?)(?P<after>{_CURRENCY}?)(?P<close>[-)]?)$"
)
# 1'000.- has no cents, and $- is a spreadsheet's accounting format for zero. A dash on its own could mean "unknown".
_DASHES_FOR_ZERO = (
    (rf"(\d[.,])--?( ?{_CURRENCY}?)$", r"\10\2"),
    (rf"^({_CURRENCY}) *-$", r"\10"),
    (rf"^- *({_CURRENCY})$", r"0\1"),
)
_PLAIN_FORMS = {
    **{0xFF01 + i: 0x21 + i for i in range(94)},  # full-width forms
    **dict.fromkeys(map(ord, "\u00a0\u202f\u2009\u3000"), 0x20),
    **dict.fromkeys(map(ord, "\u2212\u2013"), ord("-")),
    0x2019: ord("'"),
}


@dataclass(frozen=True)
class Numbers:
    """What each of some texts is worth with either decimal mark. NaN where it is no number with that mark."""

    by_mark: dict[str, np.ndarray]
    units: list[str]  # the currency signs in use, or "%" and "" where only some of the texts are percentages

    @property
    def readable(self) -> np.ndarray:
        return ~np.isnan(self.by_mark["."]) | ~np.isnan(self.by_mark[","])

    def only_with(self, mark: str) -> np.ndarray:
        """The texts that are numbers with the decimal mark `mark` and not with the other."""
        return ~np.isnan(self.by_mark[mark]) & np.isnan(self.by_mark[other_mark(mark)])

    @property
    def ambiguous(self) -> np.ndarray:
        """The texts, such as ``1,234``, whose value depends on the mark."""
        return (self.by_mark["."] < self.by_mark[","]) | (self.by_mark["."] > self.by_mark[","])


def other_mark(mark: str) -> str:
    """The comma for the point, and the point for the comma."""
    return "," if mark == "." else "."


def parse_numbers(texts: pa.Array) -> Numbers:
    """Read `texts`, which have no spaces around them, with both decimal marks."""
    for code in _rare_characters(texts):
        texts = pc.replace_substring(texts, chr(code), chr(_PLAIN_FORMS[code]))
    for dash, zero in _DASHES_FOR_ZERO:
        texts = pc.replace_substring_regex(texts, dash, zero)
    parts = pc.extract_regex(texts, _SPELLING)

    def part(name: str) -> pa.Array:
        return pc.struct_field(parts, name).fill_null("").cast(pa.string())

    def matches(values: pa.Array, pattern: str) -> np.ndarray:
        return pc.match_substring_regex(values, pattern).to_numpy(zero_copy_only=False)

    signs = pc.binary_join_element_wise(part("open"), part("sign"), part("inner"), part("close"), "")
    scale = np.where(matches(signs, r"^\+?$"), 1.0, np.where(matches(signs, r"^(?:-|\(\))$"), -1.0, np.nan))
    percent = matches(part("percent"), "%")
    digits, by_mark = part("digits"), {}
    for mark in ".,":
        group = f"[{other_mark(mark)}' ]"
        whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else "")
        valid = matches(digits, rf"^(?:{whole})(?:[{mark}]\d*)?$") & matches(digits, r"\d")
        valid &= ~(matches(part("exponent"), ".") & matches(digits, group))
        plain = pc.replace_substring(pc.replace_substring_regex(digits, group, ""), ",", ".")
        plain = pc.if_else(valid, pc.binary_join_element_wise(plain, part("exponent"), ""), None)
        by_mark[mark] = plain.cast(pa.float64()).to_numpy(zero_copy_only=False) * scale / np.where(percent, 100, 1)
    currencies = pc.binary_join_element_wise(part("before"), part("after"), "")
    units = sorted(set(pc.unique(currencies).to_pylist()) - {""})
    if percent.any() and (np.abs(np.fmax(*by_mark.values()))[~percent] > 0).any():
        units = ["%", ""]
    return Numbers(by_mark, units)


def _rare_characters(texts: pa.Array) -> set[int]:
    unusual = texts.filter(pc.invert(pc.string_is_ascii(texts)))
    return set(map(ord, set("".join(unusual.to_pylist())))) & _PLAIN_FORMS.keys()
