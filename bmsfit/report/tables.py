"""A table for reading, as text, HTML, Markdown or LaTeX. Every cell is text, and is never taken for markup."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.writing.atomic import write_text
from bmsfit._files.writing.markup import html, latex, markdown, one_line, pipe_table
from bmsfit._files.writing.spreadsheets import write_frame
from bmsfit.errors import suggest

Row = Sequence[str]

_PAGE_ROWS = 40  # with their header, they fit a page of LaTeX's article class


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Rounded cells for reading, and the unrounded frame behind them. It prints as text, and as HTML in a notebook.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> table = bf.estimate_table(bf.CountGLM("claims ~ region").fit(panel))
    >>> table.to_frame().shape
    (9, 6)
    """

    _frame: pd.DataFrame
    _header: Row
    _blocks: Sequence[Sequence[Row]]  # a rule parts each block of rows from the next
    _left: Sequence[bool]  # for each column, whether it holds words
    _title: str = ""
    _notes: Sequence[str] = ()

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded."""
        return self._frame.copy()

    def to_text(self) -> str:
        """Aligned columns, for a terminal."""
        header, *rows = self._padded(one_line)
        rule = "-" * _width("  ".join(header))
        lines = [*([one_line(self._title)] if self._title else []), rule, "  ".join(header).rstrip()]
        for block in self._regrouped(rows):
            lines += [rule, *("  ".join(row).rstrip() for row in block)]
        notes = (textwrap.fill(one_line(note), max(len(rule), 80)) for note in self._notes)
        return "\n".join([*lines, rule, *notes])

    def to_markdown(self) -> str:
        """A pipe table, as GitHub, Jupyter and Pandoc read it."""
        header, *rows = self._padded(markdown, least=3)
        rule = [
            ":".ljust(_width(cell), "-") if left else ":".rjust(_width(cell), "-")
            for cell, left in zip(header, self._left, strict=True)
        ]
        table = pipe_table(header, rows, rule=rule)
        title = [f"**{markdown(self._title).strip()}**"] if self._title else []
        return "\n\n".join([*title, table, *map(markdown, self._notes)])

    def to_latex(self, *, longtable: bool = False) -> str:
        """A ``tabular`` for the package booktabs. The title and the notes are comments, for your own caption.

        A table too long for a page becomes several, each with the header. With `longtable` it is one environment of
        that package instead.
        """
        header, *rows = (" & ".join(row) + r" \\" for row in self._padded(latex))
        comments = [f"% {one_line(text)}" for text in (self._title, *self._notes) if text]
        body = [line for block in self._regrouped(rows) if block for line in (f"\\midrule\n{block[0]}", *block[1:])]
        kind, most = ("longtable", len(body) + 1) if longtable else ("tabular", _PAGE_ROWS)
        begin = [rf"\begin{{{kind}}}{{{''.join('l' if left else 'r' for left in self._left)}}}", r"\toprule", header]
        begin += [r"\midrule", *[r"\endhead"] * longtable]
        pages = [
            "\n".join(
                [
                    *begin,
                    "\n".join(body[at : at + most]).removeprefix("\\midrule\n"),
                    r"\bottomrule",
                    rf"\end{{{kind}}}",
                ]
            )
            for at in range(0, max(len(body), 1), most)
        ]
        return "\n".join([*comments, "\n\n\\medskip\n".join(pages)])

    def to_html(self) -> str:
        """A ``table`` element, to put in a page."""

        def line(row: Row, tag: str) -> str:
            sides = ("left" if left else "right" for left in self._left)
            cells = (f'<{tag} style="text-align:{s}">{html(c)}</{tag}>' for c, s in zip(row, sides, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        # The classes keep a notebook from reading the text between two dollar signs as mathematics.
        lines = ['<table class="bmsfit tex2jax_ignore mathjax_ignore">']
        lines += [f"<caption>{html(self._title)}</caption>"] if self._title else []
        lines.append(f"<thead>{line(self._header, 'th')}</thead>")
        for block in self._blocks:
            lines += ["<tbody>", *(line(row, "td") for row in block), "</tbody>"]
        if self._notes:
            wide = f'<tr><td colspan="{len(self._header)}" style="text-align:left">'
            lines += ["<tfoot>", *(f"{wide}{html(note)}</td></tr>" for note in self._notes), "</tfoot>"]
        return "\n".join([*lines, "</table>"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table atomically, in the format of the suffix: .txt, .html, .md, .tex, .csv or .xlsx.

        The last two hold `to_frame`, unrounded.
        """
        suffix = Path(path).suffix.lower()
        texts = {".txt": self.to_text, ".html": self._page, ".md": self.to_markdown, ".tex": self.to_latex}
        if suffix in texts:
            write_text(path, texts[suffix]() + "\n")
        elif suffix in (".csv", ".xlsx"):
            write_frame(self._frame, path)
        else:
            choices = suggest(suffix, [*texts, ".csv", ".xlsx"])
            raise ValueError(f"Cannot tell the format of {Path(path).name!r} from its suffix. {choices}")

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def _bare(self) -> Table:
        return replace(self, _title="", _notes=())

    def _page(self) -> str:
        title = html(self._title or "Table")
        style = "table{border-collapse:collapse}td,th{padding:.2em .7em}tbody{border-block:1px solid}"
        return (
            f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{title}</title>\n<style>{style}</style>\n{self.to_html()}'
        )

    def _padded(self, escape: Callable[[str], str], least: int = 0) -> list[list[str]]:
        """The header and all rows, escaped, each column of one width."""
        rows = [[escape(cell) for cell in row] for block in [[self._header], *self._blocks] for row in block]
        widths = [max(least, *map(_width, column)) for column in zip(*rows, strict=True)]

        def pad(cell: str, width: int, left: bool) -> str:
            spaces = " " * (width - _width(cell))
            return cell + spaces if left else spaces + cell

        return [list(map(pad, row, widths, self._left)) for row in rows]

    def _regrouped(self, rows: list[Any]) -> list[list[Any]]:
        rest = iter(rows)
        return [[next(rest) for _ in block] for block in self._blocks]


def table_of(
    frame: pd.DataFrame,
    *,
    title: str = "",
    headers: Mapping[str, str] | None = None,
    formats: Mapping[str, str] | None = None,
    row_formats: Mapping[str, str] | None = None,
    digits: int = 4,
    notes: Sequence[str] = (),
    right: bool = False,
) -> Table:
    """`frame`, with its index in front.

    `headers` renames columns. `formats` gives some columns a format such as ``.1%``, and `row_formats` some rows.
    `right` aligns text as numbers are.
    """
    flat, headers, formats = frame.reset_index(allow_duplicates=True), headers or {}, formats or {}
    by_row = [(row_formats or {}).get(label) for label in frame.index]
    columns = [
        [show(value, digits, formats.get(name, form)) for value, form in zip(column, by_row, strict=True)]
        if place >= frame.index.nlevels
        else list(map(str, column))
        for place, (name, column) in enumerate(flat.items())
    ]
    left = [place < frame.index.nlevels or not (right or kind.kind in "iuf") for place, kind in enumerate(flat.dtypes)]
    header = [headers.get(name, str(name)) for name in flat.columns]
    return Table(frame, header, [list(zip(*columns, strict=True))], left, title, tuple(notes))


def show(value: Any, digits: int = 4, form: str | None = None) -> str:
    """One cell. A number too small for `digits` decimals, or very large, is in scientific notation.

    `form` is a format specification, or ``"p"`` for a p-value.
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Integral | float | np.floating):
        return "" if value is None or value is pd.NA or value is pd.NaT else str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if form == "p":
        least = 10.0 ** -max(digits, 2)
        return f"<{least:.{max(digits, 2)}f}" if number < least else f"{number:.{max(digits, 2)}f}"
    if form is not None:
        return format(number, form)
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if number != 0 and not 10.0**-digits <= abs(number) < 1e12:
        return f"{number:.2e}"
    return f"{number:z,.{digits}f}"


def _width(text: str) -> int:
    """The columns of a terminal that `text` fills: two for a Chinese character, none for an accent."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
