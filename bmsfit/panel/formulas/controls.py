"""The ``control(...)`` terms of a formula: fitted like any other, but no part of a premium.

The mark is taken off before the formula is parsed, so such a term is coded and named as it would be without it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from formulaic.parser.types import Term

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_MARK = re.compile(r"(?<![\w.])control\s*\(")


def split_controls(text: str) -> tuple[str, str | None]:
    """The formula with its marks taken off, and the formula of its rating factors alone if it has any control."""
    masked = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)
    fitted, rating, done = "", "", 0
    for mark in _MARK.finditer(masked):
        start, end = mark.start(), _closing(masked, mark.end())
        if end is None:  # the parser words this
            break
        before, after = masked[:start].rstrip(), masked[end + 1 :].lstrip()
        stands_alone = before.endswith(("~", "+")) and after[:1] in ("", "+", "-")
        if not stands_alone or before.count("(") != before.count(")"):
            raise ValueError(
                f"In {text!r}, control(...) must be added on its own, with the whole term inside it, as in "
                "'claims ~ region + control(C(year))'."
            )
        inner = text[mark.end() : end]
        if not inner.strip():
            raise ValueError(f"In {text!r}, control() is empty. Put a term in it, as in control(C(year)).")
        is_condition = re.search(r"[<>=]", _outside_brackets(masked[mark.end() : end]))
        fitted += text[done:start] + ("I" if is_condition else "") + f"({inner})"
        rating += text[done:start] + "1"
        done = end + 1
    return (fitted + text[done:], rating + text[done:]) if done else (text, None)


def check_controls(text: str, terms: Sequence[Term], rating: Sequence[Term]) -> None:
    """Refuse controls that cannot be taken out of the `terms` and leave the `rating` ones with their meaning."""
    controls = [term for term in terms if term not in rating]
    if not any(term.degree == 0 for term in terms) or any(term not in terms for term in rating):
        raise ValueError(f"In {text!r}, a control is fixed through the intercept. Keep the intercept.")
    if not controls:
        raise ValueError(f"In {text!r}, control(...) holds no term of its own. Write each term once.")
    marked = {factor.expr for term in controls for factor in term.factors}
    for term in rating:
        if term.degree > 1 and (shared := [factor.expr for factor in term.factors if factor.expr in marked]):
            raise ValueError(
                f"In {text!r}, {shared[0]} is in a control and in the rating factor {str(term)!r}. Put that term "
                "inside control(...) too, or take the other out of it."
            )


def _closing(masked: str, start: int) -> int | None:
    """Where the bracket that opened just before `start` closes."""
    depth = 1
    for place in range(start, len(masked)):
        depth += (masked[place] == "(") - (masked[place] == ")")
        if depth == 0:
            return place
    return None


def _outside_brackets(masked: str) -> str:
    while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "", masked)) != masked:
        masked = shorter
    return masked
