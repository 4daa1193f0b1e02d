"""The fitted prior mean of a policy's effect at each first level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.models.effects.start.unseen import places_of
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.levels import Levels

LEVEL_VARIANCE = "level_variance"
NEW = "(empty)"  # how a table shows the level of a new policy


@dataclass(frozen=True, eq=False)
class LevelPrior:
    """Each array has one value for each of the `levels`, and then one for a new policy, whose level is empty."""

    levels: Levels
    policies: Ints  # those that were fitted
    weights: Floats  # their share of the a priori claims
    means: Floats  # their mean by the weights is one
    errors: Floats
    freedom: float  # the effective number of parameters

    @property
    def variance(self) -> float:
        """That of the prior mean between policies."""
        return float(self.weights @ (self.means - 1) ** 2)

    def by_policy(self, panel: Panel, name: str) -> Floats:
        """(policies,) the prior mean at the first level in the column `name`."""
        in_force = LevelsInForce.read(panel, name)
        place = np.nan_to_num(in_force.by_policy(places_of(in_force, self.levels)), nan=len(self.levels))
        return np.append(self.means, 1.0)[place.astype(np.intp)]

    def to_frame(self) -> pd.DataFrame:
        index = pd.Index([*self.levels.labels, NEW], dtype=object, name="level")
        return pd.DataFrame({"policies": self.policies, "prior": self.means, "std_error": self.errors}, index)

    def to_record(self) -> Record:
        return vars(self) | {"levels": self.levels.labels}

    @classmethod
    def read(cls, entry: Entry) -> LevelPrior:
        """The prior of `to_record`."""
        with entry["levels"].checking():
            levels = Levels.declare(item.label() for item in entry["levels"].items())
        size = len(levels) + 1
        weights, means, freedom = entry["weights"].numbers(size), entry["means"].numbers(size), entry["freedom"]
        entry["weights"].require(weights.min() >= 0 and np.isclose(weights.sum(), 1), "must be shares that sum to one")
        entry["means"].require(means.min() > 0, "must be above zero")
        freedom.require(freedom.number() >= 0, "must not be below zero")
        policies, errors = entry["policies"].wholes(size), entry["errors"].numbers(size, finite=False)
        return cls(levels, policies, weights, means, errors, freedom.number())
