"""How a result shows in Jupyter."""

from __future__ import annotations

import pandas as pd

from bmsfit._files.writing.markup import html

_MOST_ROWS = 60


def as_html(title: str, *parts: str | pd.DataFrame) -> str:
    """A title, then each of `parts` as a paragraph or a table. A user's labels stay text."""
    shown = [f"<p><b>{html(title)}</b></p>"]
    for part in parts:
        if isinstance(part, str):
            shown.append(f"<p>{html(part)}</p>")
        else:
            shown.append(part.to_html(border=0, escape=True, na_rep="", float_format=_number, max_rows=_MOST_ROWS))
    return "\n".join(shown)


def _number(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}"
