"""Standard errors clustered by policy, and the check that enough policies stand behind each of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsfit.errors import first_few
from bmsfit.models.fitting.newton import covariance
from bmsfit.panel.arrays import Floats, Ints, group_rows, sum_by
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.encoder import Encoder

_FEW = 10  # policies


@dataclass(frozen=True, eq=False)
class Support:
    """How many policies stand behind each column of a design, and each category. It adds up over sets of policies.

    With s a policy's sum of squares in a column, the column rests on ``sum(s)^2 / sum(s^2)`` policies: their number if
    all weigh alike, and 1 if one outweighs the rest.
    """

    sums: Floats  # (2, width) of s and of s^2
    policies: dict[str, Floats]  # by factor, for each category

    @classmethod
    def of(cls, encoder: Encoder, design: Design, group: Ints, weight: Floats | None = None) -> Support:
        """`group` numbers the rows' policies from 0, and `weight` says how many policies each group stands for."""
        weight = np.ones(group[-1] + 1) if weight is None else weight
        squares = design.squared_deviations().summed(np.ones(len(design)), group, len(weight))
        sums = np.array([squares.transpose_dot(weight), squares.squared().transpose_dot(weight)])
        policies = {}
        for factor, codes in design.labels.items():
            pairs = group_rows([group, codes], len(design))[1]
            policies[factor] = sum_by(codes[pairs], weight[group[pairs]], len(encoder.categories[factor]))
        return cls(sums, policies)

    @classmethod
    def total(cls, parts: Sequence[Support]) -> Support:
        policies = {factor: np.sum([part.policies[factor] for part in parts], axis=0) for factor in parts[0].policies}
        return cls(np.sum([part.sums for part in parts], axis=0), policies)

    def notes(self, encoder: Encoder) -> list[str]:
        rare = [
            f"{factor} = {encoder.categories[factor][code]!r}"
            for factor, counts in self.policies.items()
            for code in np.flatnonzero(counts < _FEW)
        ]
        categorical = tuple(f"{factor}[" for factor, counts in self.policies.items() if counts.min() < _FEW)
        thin = [encoder.names[column] for column in np.flatnonzero(self.sums[0] ** 2 < _FEW * self.sums[1])]
        found = [*rare, *(repr(name) for name in thin if not name.startswith(categorical))]
        if not found:
            return []
        return [
            f"The clustered standard errors rest on fewer than {_FEW} policies for {first_few(found)}. They leave out "
            "most of those policies' own noise, and are too small. Merge such a category, or use the model's errors."
        ]


def sandwich(information: Floats, score_products: Floats, policies: int, contracts: int) -> Floats:
    """The covariance clustered by policy, given the sum of the outer products of the policies' scores.

    It has the small-sample factor of Stata and statsmodels, G / (G - 1) * (N - 1) / (N - K).
    """
    if policies < 2 or contracts <= len(information):
        raise ValueError("Clustered standard errors need two policies or more, and more contracts than parameters.")
    inverse = covariance(information)
    factor = policies / (policies - 1) * (contracts - 1) / (contracts - len(information))
    return factor * (inverse @ score_products @ inverse)
