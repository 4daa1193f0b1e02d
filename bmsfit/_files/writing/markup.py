"""Text made safe to stand in HTML, LaTeX and Markdown."""

from __future__ import annotations

import re
import unicodedata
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
    '"': r"\texttt{\char34}",
    # The \\ that ends the row above would take these for its own options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_MATHS = {
    "≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "→": r"\to", "←": r"\gets",
    "⩾": r"\geq", "⩽": r"\leq", "≧": r"\geq", "≦": r"\leq", "∈": r"\in", "\N{MINUS SIGN}": "-",
    "«": r"\ll", "»": r"\gg",
}  # fmt: skip
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau phi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lamda Xi Pi Sigma Phi Psi Omega"
_MATHS |= {
    unicodedata.lookup(f"GREEK {'CAPITAL' if word.istitle() else 'SMALL'} LETTER {word}"): f"\\{word}".replace(
        "md", "mbd"
    )
    for word in f"{_GREEK} {_CAPITALS}".split()
}
_LATEX |= {sign: f"${command}$" for sign, command in _MATHS.items()}
_LATEX |= {"€": r"\texteuro{}", "‰": r"\textperthousand{}"}
# What pdflatex can set with its default fonts. Of the accents, they lack the ogonek.
_SET = re.compile("[ -~¡-¬®-ÏÑ-Ýß-ïñ-ýÿŁłŒœ\u0131\u2013\u2014\u2018\u2019\u201c\u201d…•]")
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0326\u0327\u0323",
        "`'^~=u.\"rHvccd",
        strict=True,
    )
)
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$^@{}#]|(?<![^\W_])_|_(?![^\W_])|:(?=//|\w+:)|(?<=www)\.")
_BARE_BAR = re.compile(r"(?<!\\)\|")
_NUMBER = re.compile(r"-[\d.,]+(?:e[+-]\d+)?%?")


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def html(text: str) -> str:
    return escape(one_line(text))


def latex(text: str) -> str:
    escaped = "".join(map(_latex_sign, unicodedata.normalize("NFC", one_line(text))))
    return f"$-${escaped[1:]}" if _NUMBER.fullmatch(text) else re.sub(r"-(?=-)", "-{}", escaped)


def _latex_sign(sign: str) -> str:
    """One character. One that pdflatex lacks is kept for XeLaTeX and LuaLaTeX, and there stands in for itself."""
    if sign in _LATEX or _SET.fullmatch(sign):
        return _LATEX.get(sign, sign)
    if unicodedata.category(sign) in ("Zs", "Cf"):
        return " " * sign.isspace()
    parts = unicodedata.normalize("NFKD", sign)
    base, marks = parts[0], parts[1:]
    if parts.isascii():
        return "".join(map(_latex_sign, parts))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    stand_in = base if base.isascii() and base.isalpha() else f"{{[U+{ord(sign):04X}]}}"
    return rf"\ifdefined\Umathchar {sign}\else {stand_in}\fi{{}}"


def markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text))


def pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, rule: Sequence[str] | None = None) -> str:
    """A Markdown table of cells that are Markdown already. `rule` aligns the columns, as ``---:`` does."""
    lines = [header, rule or ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(_BARE_BAR.sub(r"\\|", cell) for cell in line) + " |" for line in lines)
