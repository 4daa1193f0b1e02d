"""The 18 risk classes of the Wisconsin fund, as Ahn et al. and Oh et al. use them.

Neither paper prints the classes' joint weights. Those in ``lgpif_class_weights.csv`` were solved by least squares from
Tables 6 and 8 of Ahn et al., under the margins of their Table 4. They are weakly identified: not the fund's counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib import resources

import numpy as np
import pandas as pd

ENTITY_TYPES = ("Miscellaneous", "City", "County", "School", "Town", "Village")


def read_figures(name: str, **options: object) -> pd.DataFrame:
    """One of the CSV files beside this module."""
    with resources.files(__package__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, **options)


def class_weights() -> pd.Series:
    """The weights by entity type and coverage, in the papers' order."""
    return read_figures("lgpif_class_weights.csv").set_index(["entity_type", "coverage"])["weight"]


def class_means(coefficients: Sequence[float]) -> pd.Series:
    """Each class's mean, from a log-linear model's intercept, five entity types and two coverages."""
    intercept, types, coverages = coefficients[0], [0, *coefficients[1:6]], [0, *coefficients[6:]]
    index = pd.MultiIndex.from_product([ENTITY_TYPES, (1, 2, 3)], names=["entity_type", "coverage"])
    return pd.Series(np.exp(intercept + np.add.outer(types, coverages).ravel()), index=index)
