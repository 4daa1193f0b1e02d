"""The rows that a count model is fitted to, merged wherever the likelihood cannot tell them apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.frequency.families import POISSON, Family
from bmsfit.models.frequency.likelihood import Counts, Segments, score_products
from bmsfit.panel.arrays import Floats, Ints, changes, group_rows, sum_by
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.formulas.design import Design, Matrix
from bmsfit.panel.formulas.encoder import Encoder

Columns = Callable[["Sample"], Matrix]  # what the past adds to the design of some rows


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows with positive exposure.

    Under the Poisson, contracts with the same covariates and past merge into one row with their total claims and
    exposure. Under the other families they must also agree in claims and exposure, and the row gets a weight.
    """

    design: Design
    claims: Floats
    exposure: Floats  # what multiplies the mean: the years insured, times exp(offset)
    experience: Experience | None
    weight: Floats | None  # how many times a row counts; None for once
    contracts: Floats | None  # how many contracts a row stands for; None for one
    constant: float  # of the log-likelihood
    years: Floats | None = None  # the years insured, where an offset sets them apart from `exposure`
    split: Ints | None = None  # the contract that a row is a part of, or -1 for a whole one

    @classmethod
    def of(
        cls, design: Design, claims: Floats | Ints, exposure: Floats, experience: Experience | None = None
    ) -> Sample:
        """One row a contract."""
        tally = np.bincount(claims.astype(np.intp))
        log_factorials = tally @ gammaln(np.arange(len(tally)) + 1)
        return cls(design, claims.astype(float), exposure, experience, None, None, -float(log_factorials))

    @classmethod
    def of_contracts(cls, design: Design, rated: Contracts, experience: Experience | None = None) -> Sample:
        """One row for each of the `rated` contracts."""
        sample = cls.of(design, rated.claims, rated.exposure, experience)
        if rated.contract is not None:
            first = changes(rated.contract)
            whole = first & np.append(first[1:], True)
            split, constant = np.where(whole, -1, rated.contract), sample.constant - rated.log_sharing()
            sample = replace(sample, contracts=first.astype(float), split=split, constant=constant)
        return sample if rated.offset is None else replace(sample, years=rated.years)

    @classmethod
    def concatenate(cls, parts: Sequence[Sample], design: Design) -> Sample:
        """The rows of `parts`, which are merged ones. `design` has all those rows."""

        def join(name: str) -> Any:
            return None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])

        pasts = [part.experience for part in parts if part.experience is not None]
        experience = Experience.concatenate(pasts) if pasts else None
        constant = sum(part.constant for part in parts)
        claims, exposure, weight, contracts, years = map(join, ("claims", "exposure", "weight", "contracts", "years"))
        split = None
        if any(part.split is not None for part in parts):  # each part numbers its own contracts
            own = [np.full(len(part), -1) if part.split is None else part.split for part in parts]
            firsts = np.cumsum([0, *(numbers.max(initial=-1) + 1 for numbers in own)])
            split = np.concatenate([np.where(n < 0, -1, n + first) for n, first in zip(own, firsts, strict=False)])
        return cls(design, claims, exposure, experience, weight, contracts, constant, years, split)

    def __len__(self) -> int:
        return len(self.claims)

    @cached_property
    def counts(self) -> Counts:
        return Counts(
            self.design, self.claims, np.log(self.exposure), self.weight, self.constant, Segments.of(self.split)
        )

    @property
    def insured(self) -> Floats:
        """The years insured, for tables."""
        return self.exposure if self.years is None else self.years

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else values * self.weight

    def clusters(
        self, family: Family, encoder: Encoder, policy: Ints, point: Floats, columns: Columns | None
    ) -> tuple[Floats, Support]:
        """For clustered standard errors, from rows that are not merged. `columns` gives what the past adds."""
        support = Support.of(encoder, self.design, np.cumsum(changes(policy)) - 1)
        return score_products(self._counts_with(columns), family, point, policy), support

    def balance(self, coefficients: Floats, columns: Columns | None) -> float:
        """The fitted claims over the observed ones."""
        with np.errstate(over="ignore"):
            means = np.exp(self._counts_with(columns).eta(coefficients))
        return float(self.weighted(means).sum() / self.weighted(self.claims).sum())

    def _counts_with(self, columns: Columns | None) -> Counts:
        return self.counts if columns is None else self.counts.with_columns(columns(self))

    @property
    def past(self) -> Experience:
        """The experience of a claim score's rows."""
        assert self.experience is not None
        return self.experience

    def merged(self, family: Family) -> Sample:
        groups = self._groups(family)
        return self if groups is None else self._by_group(family, *groups)

    def resampler(self, family: Family) -> Callable[[Ints], Sample]:
        """For a sample of one row a contract: a function from how often each row is taken to the merged sample."""
        groups, log_factorials = self._groups(family), gammaln(self.claims + 1)

        def resample(times: Ints) -> Sample:
            weight = times.astype(float)
            contracts = weight if self.contracts is None else weight * self.contracts
            drawn = replace(self, weight=weight, contracts=contracts, constant=-float(weight @ log_factorials))
            drawn = drawn if groups is None else drawn._by_group(family, *groups)
            drawn = drawn._take(np.flatnonzero(drawn.weighted(drawn.exposure)))
            return drawn if drawn.experience is None else replace(drawn, experience=drawn.experience.pruned())

        return resample

    def _groups(self, family: Family) -> tuple[Ints, Ints] | None:
        """Each row's group, and one row of each group. With a continuous covariate no two rows are alike."""
        if self.design.blocks:
            return None
        keys, columns = [self.design.cell], []
        if self.experience is not None:
            keys.insert(0, self.experience.node)  # in this order, a search adds up each history in one sweep
            columns += [] if self.experience.artificial is None else list(self.experience.artificial.T)
        if family is not POISSON:
            keys.append(self.claims.astype(np.intp))
            keys += [] if self.split is None else [self.split + 1]
            columns.append(self.exposure)
        bits = (np.asarray(column, dtype=float).view(np.int64) for column in columns)  # integers hash faster
        return group_rows([*keys, *(pd.factorize(column)[0] for column in bits)], len(self))

    def _by_group(self, family: Family, group: Ints, example: Ints) -> Sample:
        size = len(example)
        merged = replace(self._take(example), contracts=np.bincount(group, self.contracts, size).astype(float))
        years = None if self.years is None else sum_by(group, self.weighted(self.years), size)
        if family is not POISSON:
            weight = sum_by(group, self.weighted(np.ones(len(self))), size)
            return replace(merged, weight=weight, years=None if years is None else years / np.maximum(weight, 1))
        own = self.weighted(self.claims)
        claims, exposure = sum_by(group, own, size), sum_by(group, self.weighted(self.exposure), size)
        change = _log_exposure_term(own, self.exposure) - _log_exposure_term(claims, exposure)
        constant = self.constant + change
        return replace(
            merged, claims=claims, exposure=exposure, weight=None, constant=constant, years=years, split=None
        )

    def _take(self, rows: Ints) -> Sample:
        experience = None if self.experience is None else self.experience.take(rows)
        optional: tuple[Any, ...] = (self.weight, self.contracts, self.years, self.split)
        weight, contracts, years, split = (None if values is None else values[rows] for values in optional)
        design, claims, exposure = self.design.take(rows), self.claims[rows], self.exposure[rows]
        return Sample(design, claims, exposure, experience, weight, contracts, self.constant, years, split)


def _log_exposure_term(claims: Floats, exposure: Floats) -> float:
    rows = np.flatnonzero(claims > 0)
    return float((claims[rows] * np.log(exposure[rows])).sum())
