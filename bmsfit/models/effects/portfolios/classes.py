"""Risk classes and their weights, from a panel's covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bmsfit.models.fitting.predictor import Predictor
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Floats, Ints, group_rows, sum_by
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula

_MOST = 1_000  # classes, beyond which they are banded
_MOST_CROSSED = 4_000  # bands that cross the rate with the term, or with two other things
_NARROWEST = 0.01  # of a band, in log rate and log severity


@dataclass(frozen=True, eq=False)
class Part:
    """One formula's side of the pieces that classes are made from."""

    encoder: Encoder
    design: Design  # (pieces, width), less `shift`
    coefficients: Floats  # the formula's own
    shift: Floats | float = 0.0
    offset: Floats | None = None  # (pieces,) the formula's own

    @property
    def log_means(self) -> Floats:
        logs = self.design.dot(self.coefficients) + np.sum(self.shift * self.coefficients)
        return logs if self.offset is None else logs + self.offset


@dataclass(frozen=True, eq=False)
class RiskClasses:
    """Classes with their covariates, so that any coefficients can price them.

    Each tuple has one entry for the frequency, and then one for the severity if there is one.
    """

    names: tuple[str, ...]
    weights: Floats  # (classes,) in policies
    rows: tuple[Floats, ...]  # each (classes, width): the class's mean covariates
    offsets: tuple[Floats, ...]  # each (classes,): what takes the rate of the mean covariates to the mean rate
    terms: Floats | None  # (classes,) the exposure of a full contract; None from a file of the first format

    @classmethod
    def of(cls, parts: Sequence[Part], weight: Floats, terms: Floats | None = None) -> RiskClasses:
        """Classes from pieces, where `weight` is the share of a policy that each piece stands for.

        Categories give one class for each combination. With a continuous covariate, or too many combinations, classes
        are narrow bands of the fitted rate and severity. Pieces with different `terms` are in different classes, which
        may share a name. The default term is 1.
        """
        terms = np.ones(len(weight)) if terms is None else terms
        varied = [np.log(terms)] if np.ptp(terms) else []
        logs = [part.log_means for part in parts]
        banded = any(part.design.blocks for part in parts)
        if not banded:
            tariffs = (part.offset for part in parts if part.offset is not None)
            codes = (pd.factorize(values, sort=True)[0] for values in (*tariffs, *varied))
            member, example = group_rows([*(part.design.cell for part in parts), *codes], len(weight))
            banded = len(example) > _MOST
        if banded:
            member, example = _bands([*logs, *varied], _MOST_CROSSED if varied or len(logs) > 2 else _MOST)
        else:
            order = _by_category(parts, example, terms)
            member, example = np.argsort(order)[member], example[order]
        size = len(example)
        weights = sum_by(member, weight, size)
        share = weight / weights[member]
        rows, offsets = [], []
        for part, log in zip(parts, logs, strict=True):
            mean = part.design.totals(share, member, size) if banded else part.design.take(example).dense()
            rows.append(np.ascontiguousarray(mean + part.shift))
            ratio = sum_by(member, share * np.exp(log - log[example][member]), size)
            own = np.zeros(size) if part.offset is None else part.offset[example]
            offsets.append(np.log(ratio) + log[example] - rows[-1] @ part.coefficients if banded else own)
        term = terms[example]
        if banded and varied:  # the band's mean claims a contract, over its mean rate
            claims = share * np.exp(logs[0] - logs[0][example][member])
            term = sum_by(member, claims * terms, size) / sum_by(member, claims, size)
        names = [f"band {number + 1}" for number in range(size)] if banded else _names(parts, rows, example, term)
        return cls(tuple(names), weights, tuple(rows), tuple(offsets), term)

    @property
    def usual_term(self) -> float | None:
        """The term of all classes, if they have the same."""
        return None if self.terms is None or np.ptp(self.terms) else float(self.terms[0])

    @property
    def labels(self) -> list[str]:
        """The names, with the term where that differs between classes."""
        if self.terms is None or self.usual_term is not None:
            return list(self.names)
        return [f"{name}, term={term:.4g}" for name, term in zip(self.names, self.terms, strict=True)]

    def with_term(self, term: float) -> RiskClasses:
        """The classes with one term for all. Those that differed in nothing else merge."""
        member, names = pd.factorize(np.array(self.names, dtype=object))
        first, size = np.unique(member, return_index=True)[1], len(names)
        rows, offsets = (tuple(values[first] for values in each) for each in (self.rows, self.offsets))
        return RiskClasses(tuple(names), sum_by(member, self.weights, size), rows, offsets, np.full(size, term))

    def with_controls_fixed(self, predictors: Sequence[Predictor]) -> RiskClasses:
        """The classes with each formula's control terms at their means. Their rows may lack those columns."""
        rows, offsets = list(self.rows), list(self.offsets)
        for place, predictor in enumerate(predictors):
            if (means := predictor.encoder.control_means) is not None:
                is_control, own = predictor.encoder.is_control, rows[place]
                rows[place] = np.empty((len(own), len(is_control)))
                rows[place][:, ~is_control] = own[:, ~is_control] if own.shape[1] == len(is_control) else own
                rows[place][:, is_control] = means.columns
                at_mean_columns = predictor.coefficients[is_control] @ means.columns
                offsets[place] = offsets[place] + means.log_multiplier - at_mean_columns
        return replace(self, rows=tuple(rows), offsets=tuple(offsets))

    def side(self, formulas: slice) -> RiskClasses:
        """The same classes, with the covariates of some of the formulas."""
        return replace(self, rows=self.rows[formulas], offsets=self.offsets[formulas])

    def means(self, coefficients: Sequence[Floats]) -> list[Floats]:
        """Each class's claims a unit of exposure, and then its severity if it has one."""
        terms = zip(self.rows, coefficients, self.offsets, strict=True)
        return [np.exp(np.clip(rows @ part + offset, -200, 200)) for rows, part, offset in terms]

    def to_record(self) -> Record:
        """The classes as a saved fit holds them."""
        record = {"names": self.names, "weights": self.weights, "covariates": self.rows, "offsets": self.offsets}
        return record | {"terms": self.terms}

    @classmethod
    def read(cls, entry: Entry, encoders: Sequence[Encoder]) -> RiskClasses:
        """The classes of `to_record`."""
        names = entry["names"].texts()
        size, parts = len(names), zip(entry["covariates"].items(len(encoders)), encoders, strict=True)
        rows = tuple(part.numbers(size, len(encoder.names)) for part, encoder in parts)
        offsets = tuple(part.numbers(size) for part in entry["offsets"].items(len(encoders)))
        terms = entry["terms"].optional(lambda terms: terms.numbers(size)) if entry.version >= 2 else None
        if terms is not None:
            entry["terms"].require((terms > 0).all(), "must be above zero")
        return cls(names, entry["weights"].numbers(size), rows, offsets, terms)


def policy_shares(policy: Ints, exposure: Floats) -> Floats:
    """Each contract's share of its policy's exposure."""
    return exposure / sum_by(policy, exposure, 0)[policy]


def _bands(logs: Sequence[Floats], most: int) -> tuple[Ints, Ints]:
    """Each piece's band, and one piece of each: the narrowest bands of equal width of which there are few enough."""
    fine, example = group_rows((((log - log.min()) / _NARROWEST).astype(np.int64) for log in logs), len(logs[0]))
    codes = [((log[example] - log.min()) / _NARROWEST).astype(np.int64) for log in logs]
    width = 1
    while True:
        band, first = group_rows((code // width for code in codes), len(example))
        if len(first) <= most:
            return band[fine], example[first]
        width += 1 + width // 8


def _by_category(parts: Sequence[Part], example: Ints, terms: Floats) -> Ints:
    """The order of the classes: that of their categories, and then of their numbers."""
    codes = [codes for part in parts for codes in part.design.take(example).labels.values()]
    numbers = [column for part in parts for column in part.design.take(example).dense().T]
    offsets = [part.offset[example] for part in parts if part.offset is not None]
    return np.lexsort([*codes, *numbers, *offsets, terms[example]][::-1])


def _names(parts: Sequence[Part], rows: Sequence[Floats], example: Ints, terms: Floats) -> list[str]:
    """Names such as ``type=City, alarm=1``."""
    values: dict[str, list[str]] = {}
    for part, matrix in zip(parts, rows, strict=True):
        encoder, labels, start = part.encoder, part.design.take(example).labels, 0
        for factor in encoder.categories:
            values[factor] = [str(encoder.categories[factor][code]) for code in labels[factor]]
        for term, width in zip(parse_formula(encoder.formula).terms, encoder.term_widths, strict=True):
            if term.degree and not any(factor.expr in encoder.categories for factor in term.factors):
                for column in range(start, start + width):
                    values[encoder.names[column]] = [f"{value:g}" for value in matrix[:, column].round(10) + 0.0]
            start += width
        if part.offset is not None:
            values[" + ".join(parse_formula(encoder.formula).offsets)] = [f"{v:g}" for v in part.offset[example]]
    labelled = [[f"{name}={value}" for value in column] for name, column in values.items()]
    names = [", ".join(labels) for labels in zip(*labelled, strict=True)] or ["all"] * len(example)
    if len(set(zip(names, terms, strict=True))) < len(names):  # they differ in a number that only an interaction shows
        names = [f"{name} ({number + 1})" for number, name in enumerate(names)]
    return names
