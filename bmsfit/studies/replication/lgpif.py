"""The Wisconsin fund's collision cover, as Ahn et al. and Oh et al. use it.

Neither paper prints the sizes of its 18 risk classes. Those in ``lgpif_class_counts.csv`` were counted in
`bmsfit.datasets.lgpif_collision`, so that the tables of relativities can be checked with no download.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd

from bmsfit.datasets.real import lgpif_collision
from bmsfit.datasets.synthetic_lgpif import TYPES
from bmsfit.errors import DataError
from bmsfit.panel.contracts.panel import Panel
from bmsfit.studies.replication.check import Cell, Check, Verdict, compare_cells

TERMS = "type + C(coverage)"
COEFFICIENTS = ("Intercept", *(f"type[T.{name}]" for name in TYPES[1:]), "C(coverage)[T.2]", "C(coverage)[T.3]")
TRUE_COUNTS = "The sizes of the 18 classes are not printed. They were counted in the fund's collision panel."

# Table 4 of Ahn et al., and Table C.10 of Oh et al.: the shares of the entities, in percent.
_SHARES = {"type": (5.03, 9.66, 11.47, 36.42, 16.90, 20.52), "coverage": (33.40, 33.20, 33.40)}


def read_figures(name: str, **options: object) -> pd.DataFrame:
    """One of the CSV files beside this module."""
    with resources.files(__package__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, **options)


def class_counts() -> pd.Series:
    """The entities by type and coverage, in the papers' order."""
    return read_figures("lgpif_class_counts.csv").set_index(["entity_type", "coverage"])["entities"]


def class_means(coefficients: Sequence[float]) -> pd.Series:
    """Each class's mean, from a log-linear model's intercept, five entity types and two coverages."""
    intercept, types, coverages = coefficients[0], [0, *coefficients[1:6]], [0, *coefficients[6:]]
    index = pd.MultiIndex.from_product([TYPES, (1, 2, 3)], names=["entity_type", "coverage"])
    return pd.Series(np.exp(intercept + np.add.outer(types, coverages).ravel()), index=index)


def from_the_panel(tables: Mapping[Check, Callable[[Check, Panel], Check]]) -> list[Check]:
    """Complete each check by its function of the collision panel, or mark it as not run if the panel cannot be had."""
    try:
        panel = lgpif_collision()
    except (OSError, DataError) as error:
        note = f"It needs the fund's collision panel. {error}"
        return [replace(check, note=note, at_best=Verdict.NOT_RUN) for check in tables]
    return [complete(check, panel) for check, complete in tables.items()]


def shares(check: Check, panel: Panel) -> Check:
    """The shares of the entities by type and by coverage."""
    entities = panel.frame.drop_duplicates("entity")
    cells = []
    for column, printed in _SHARES.items():
        computed = 100 * entities[column].value_counts(normalize=True).sort_index()
        cells += [
            Cell(f"{column} {name} (%)", "", share, found, 0.005)
            for share, (name, found) in zip(printed, computed.items(), strict=True)
        ]
    note = "An entity's coverage class is the tertile of its mean coverage."
    return replace(check, cells=compare_cells(cells), note=note)
