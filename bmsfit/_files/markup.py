"""Text made safe to stand in HTML and LaTeX."""

from __future__ import annotations

import re
from html import escape

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    # The \\ that ends the row above would take these for its own options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_NUMBER = re.compile(r"-[\d.,]+(?:e[+-]\d+)?%?")


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def html(text: str) -> str:
    return escape(one_line(text))


def latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in one_line(text))
    return f"$-${escaped[1:]}" if _NUMBER.fullmatch(text) else re.sub(r"-(?=-)", "-{}", escaped)
