"""Text made safe to stand in HTML, LaTeX and Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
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
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$^@{}#]|(?<![^\W_])_|_(?![^\W_])|:(?=//|\w+:)|(?<=www)\.")
_BARE_BAR = re.compile(r"(?<!\\)\|")
_NUMBER = re.compile(r"-[\d.,]+(?:e[+-]\d+)?%?")


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def html(text: str) -> str:
    return escape(one_line(text))


def latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in one_line(text))
    return f"$-${escaped[1:]}" if _NUMBER.fullmatch(text) else re.sub(r"-(?=-)", "-{}", escaped)


def markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text))


def pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, rule: Sequence[str] | None = None) -> str:
    """A Markdown table of cells that are Markdown already. `rule` aligns the columns, as ``---:`` does."""
    lines = [header, rule or ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(_BARE_BAR.sub(r"\\|", cell) for cell in line) + " |" for line in lines)
