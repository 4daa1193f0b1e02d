"""The rows that a count model is fitted to, merged wherever the likelihood cannot tell them apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bmsfit.models.count_likelihood import Counts, score_products
from bmsfit.models.families import POISSON, Family
from bmsfit.panel.arrays import Flags, Floats, Ints, group_rows, sum_by
from bmsfit.panel.design import Design
from bmsfit.panel.histories import Experience

Columns = Callable[[Experience], Floats]


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows with positive exposure.

    Under the Poisson, contracts with the same covariates and past merge into one row with their total claims and
    exposure. Under the other families they must also agree in claims and exposure, and the row gets a weight.
    """

    design: Design
    claims: Floats
    exposure: Floats
    experience: Experience | None
    weight: Floats | None  # how many times a row counts; None for once
    contracts: Floats | None  # how many contracts a row stands for; None for one
    constant: float  # of the log-likelihood

    @classmethod
    def of(
        cls,
        design: Design,
        claims: Floats | Ints,
        exposure: Floats,
        experience: Experience | None = None,
        weight: Floats | None = None,
    ) -> Sample:
        """One row a contract."""
        tally = np.bincount(claims.astype(np.intp), weight)
        log_factorials = tally @ gammaln(np.arange(len(tally)) + 1)
        return cls(design, claims.astype(float), exposure, experience, weight, weight, -float(log_factorials))

    @classmethod
    def concatenate(cls, parts: Sequence[Sample], design: Design) -> Sample:
        """The rows of `parts`, which are merged ones. `design` has all those rows."""

        def join(name: str) -> Any:
            return None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])

        pasts = [part.experience for part in parts if part.experience is not None]
        experience = Experience.concatenate(pasts) if pasts else None
        constant = sum(part.constant for part in parts)
        return cls(design, join("claims"), join("exposure"), experience, join("weight"), join("contracts"), constant)

    def __len__(self) -> int:
        return len(self.claims)

    @cached_property
    def counts(self) -> Counts:
        return Counts(self.design, self.claims, np.log(self.exposure), self.weight, self.constant)

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else values * self.weight

    def score_products(self, family: Family, policy: Ints, point: Floats, columns: Columns | None) -> Floats:
        """For clustered standard errors, from one row a contract. `columns` gives what the past adds to the design."""
        return score_products(self._counts_with(columns), family, point, policy)

    def balance(self, coefficients: Floats, columns: Columns | None) -> float:
        """The fitted claims over the observed ones."""
        with np.errstate(over="ignore"):
            means = np.exp(self._counts_with(columns).eta(coefficients))
        return float(self.weighted(means).sum() / self.weighted(self.claims).sum())

    def _counts_with(self, columns: Columns | None) -> Counts:
        if columns is None or self.experience is None:
            return self.counts
        return self.counts.with_columns(columns(self.experience))

    def repeated(self, times: Ints) -> Sample:
        """A sample of one row a contract, with each row taken so many `times`."""
        kept = self._take(np.flatnonzero(times))
        return Sample.of(kept.design, kept.claims, kept.exposure, kept.experience, times[times > 0].astype(float))

    def merged(self, family: Family) -> Sample:
        if self.design.blocks:  # with a continuous covariate no two rows are alike
            return self
        keys, columns = [self.design.cell], []
        if self.experience is not None:
            keys.append(self.experience.node)
            columns += [] if self.experience.artificial is None else list(self.experience.artificial.T)
        if family is not POISSON:
            keys.append(self.claims.astype(np.intp))
            columns.append(self.exposure)
        group, example = group_rows([*keys, *(pd.factorize(column)[0] for column in columns)], len(self))
        size = len(example)
        merged = replace(self._take(example), contracts=np.bincount(group, self.contracts, size).astype(float))
        if family is not POISSON:
            return replace(merged, weight=merged.contracts)
        claims = sum_by(group, self.weighted(self.claims), size)
        exposure = sum_by(group, self.weighted(self.exposure), size)
        change = _log_exposure_term(self.weighted(self.claims), self.exposure) - _log_exposure_term(claims, exposure)
        return replace(merged, claims=claims, exposure=exposure, weight=None, constant=self.constant + change)

    def _take(self, rows: Ints | Flags) -> Sample:
        experience = None if self.experience is None else self.experience.take(rows)
        return Sample(
            self.design.take(rows), self.claims[rows], self.exposure[rows], experience, None, None, self.constant
        )


def _log_exposure_term(claims: Floats, exposure: Floats) -> float:
    rows = np.flatnonzero(claims > 0)
    return float((claims[rows] * np.log(exposure[rows])).sum())
