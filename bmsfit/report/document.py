"""A report as sections of text, tables and plots, and as one HTML file that needs no other."""

from __future__ import annotations

import base64
import io
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import pandas as pd

from bmsfit.report.tables import Table

_PLOT_SIZE = (5.3, 3.7)  # inches, for two abreast
# Text stays text, so the browser shows any script. The salt makes the same plot the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "bmsfit"}


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Headline:
    """A conclusion, in large type."""

    text: str


@dataclass(frozen=True)
class Listing:
    text: str


@dataclass(frozen=True)
class Points:
    """A list. Each point has a subject in bold."""

    points: Sequence[tuple[str, str]]
    alert: bool = False


@dataclass(frozen=True)
class Figures:
    """A few numbers in large type, by their labels."""

    figures: Mapping[str, str]


@dataclass(frozen=True)
class Shown:
    """A table. Its CSV file and its sheet take `name`, and hold `whole` if the report shows only a part.

    With no name, it stands in the page alone.
    """

    name: str
    table: Table
    whole: pd.DataFrame | None = None

    @property
    def caption(self) -> str:
        return self.table._title

    @property
    def frame(self) -> pd.DataFrame:
        return self.table.to_frame() if self.whole is None else self.whole


@dataclass(frozen=True)
class Filed:
    """A table for the CSV files and the workbook alone."""

    name: str
    caption: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    svg: str

    @classmethod
    def of(cls, name: str, caption: str, draw: Callable[..., Any], *results: Any, **options: Any) -> Plot:
        """What `draw` makes of `results`, whatever the user's settings of matplotlib, and with no window."""
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(["default", _SVG]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure, text = Figure(_PLOT_SIZE, layout="constrained"), io.StringIO()
            draw(*results, ax=figure.subplots(), **options)
            figure.savefig(text, format="svg", dpi=200, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
        svg = text.getvalue()
        return cls(name, caption, svg[svg.index("<svg") :])

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg.encode()).decode()


Block = Text | Headline | Listing | Points | Figures | Shown | Filed | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]

    @property
    def runs(self) -> list[tuple[str, list[Block]]]:
        """Neighbours of one kind together, under the kind's name. Plots in a run stand abreast."""
        return [(kind.__name__, list(blocks)) for kind, blocks in itertools.groupby(self.blocks, type)]


@dataclass(frozen=True)
class Document:
    title: str
    byline: str
    description: str
    sections: Sequence[Section]
    appendix: Sequence[Section] = ()

    @property
    def tables(self) -> list[Shown | Filed]:
        return [block for block in self._blocks if isinstance(block, Shown | Filed) and block.name]

    @property
    def plots(self) -> list[Plot]:
        return [block for block in self._blocks if isinstance(block, Plot)]

    @property
    def _blocks(self) -> list[Block]:
        return [block for section in (*self.sections, *self.appendix) for block in section.blocks]

    def to_html(self) -> str:
        from jinja2 import Environment, StrictUndefined

        page, css = (resources.files(__package__).joinpath(n).read_text("utf-8") for n in ("page.html", "page.css"))
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        return environment.from_string(page).render(document=self, css=css) + "\n"
