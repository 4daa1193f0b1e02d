"""A fit's summary as text, HTML and LaTeX."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import Summary

from bmsfit._files.writing.markup import html, latex

_PAGE_ROWS = 40
_FORMATS = {"z": ".2f", "p_value": ".4f", "exposure": ",.1f"}


class FitSummary(Summary):
    """statsmodels' summary, in which a user's labels stay text.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> summary = bf.CountGLM("claims ~ region").fit(panel).summary()
    >>> page = summary.as_html()
    """

    def __init__(
        self, title: str, facts: Mapping[str, str], tables: Sequence[pd.DataFrame], lines: Sequence[str]
    ) -> None:
        super().__init__()
        self.add_title(title)
        self.add_df(pd.DataFrame([(f"{name}:", fact) for name, fact in facts.items()]), False, False, align="l")
        for table in tables:
            self.add_df(_as_text(table))
        for line in lines:
            self.add_text(line)

    def __repr__(self) -> str:
        return str(self.as_text())

    def as_html(self) -> str:
        parts = [f"<p><b>{html(self.title)}</b></p>"]
        for table, form in zip(self.tables, self.settings, strict=True):
            parts.append(table.to_html(index=form["index"], header=form["header"], border=0, escape=True))
        return "\n".join([*parts, *(f"<p>{html(line)}</p>" for line in self.extra_txt)])

    def as_latex(self, label: str = "") -> str:
        lines = [r"\begin{table}", rf"\caption{{{latex(self.title)}}}", *([rf"\label{{{label}}}"] if label else [])]
        used = 0  # rows of the current float, which cannot run over a page
        for table, form in zip(self.tables, self.settings, strict=True):
            body, header = table.to_numpy().tolist(), []
            if form["index"]:
                body, header = [[n, *row] for n, row in zip(table.index, body, strict=True)], [["", *table.columns]]
            for start in range(0, len(body), _PAGE_ROWS):
                rows = header + body[start : start + _PAGE_ROWS]
                if used and used + len(rows) > _PAGE_ROWS:
                    lines, used = [*lines, r"\end{table}", r"\begin{table}"], 0
                used += len(rows)
                lines += [rf"\begin{{tabular}}{{l{form['align'] * (len(rows[0]) - 1)}}}", r"\hline"]
                lines += [" & ".join(latex(str(cell)) for cell in row) + r" \\" for row in rows]
                lines += [r"\hline", r"\end{tabular}", ""]
        return "\n".join([*lines, *(latex(line) + r" \par" for line in self.extra_txt), r"\end{table}"])


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    def show(value: object, column: object) -> str:
        if not isinstance(value, float):
            return f"{value:,}" if isinstance(value, int) else str(value)
        usual = ".4f" if value == 0 or 1e-3 <= abs(value) < 1e7 else ".2e"
        return "" if np.isnan(value) else format(value, _FORMATS.get(str(column), usual))

    text = pd.DataFrame({name: [show(value, name) for value in column.tolist()] for name, column in table.items()})
    name = table.index.name
    return text.set_axis([str(label) if name in (None, "parameter") else f"{name} {label}" for label in table.index])
