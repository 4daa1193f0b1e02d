"""Ranges of whole numbers, as they are typed in an option or a study file."""

from __future__ import annotations

import re

from bmsfit import limits

_PART = re.compile(r"\s*(\d{1,9})\s*(?:(?:-|\.\.)\s*(\d{1,9})\s*)?")


def read_range(option: str, text: str) -> list[int]:
    """The numbers of ``9``, ``2,4,6`` or ``1-10``, with both ends included."""
    values: list[int] = []
    for part in text.split(","):
        ends = _PART.fullmatch(part)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not span:
            raise ValueError(
                f"{option} takes a whole number, a range such as 1-10 or a list such as 2,4,6, not {text!r}."
            )
        limits.RANGE.check(len(values) + len(span), f"{option} lists {{}} numbers", "Narrow the range.")
        values += span
    return values
