"""A design made ready for fitting: centred, of full rank, and with its weak spots named."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bmsfit.errors import DataError, first_few
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.forms import is_constant
from bmsfit.panel.formulas.formula import parse_formula

_DEPENDENT = 1e-11  # the share of a column's squared length that the earlier columns leave unexplained
NOT_FINITE = "are not finite: ignore their printed values."  # a plan repeats each warning of its fit that says so


@dataclass(frozen=True, eq=False)
class Regressors:
    """The coordinates that a model is fitted in.

    A column far from zero, such as the calendar year, is nearly collinear with the intercept. So it is centred for the
    fit, and `natural` takes the estimates back to the formula's own terms.
    """

    encoder: Encoder
    shift: Floats  # (width,) what was taken from each column
    spread: Floats  # (width,) the largest size of each centred column

    @classmethod
    def learn(cls, formula: str, panel: Panel, contracts: Flags | Ints | None = None) -> tuple[Regressors, Design]:
        """The regressors of `contracts` (in panel order; all by default), and their centred design."""
        encoder, design = Encoder.learn(formula, panel, contracts)
        low, high = design.ranges()
        shift = np.zeros(design.width)
        if design.has_intercept:
            shift[1:] = np.where((low > 0) | (high < 0), (low + high) / 2, 0.0)[1:]
        for column in np.flatnonzero((shift != 0) & (high - low <= 1e-6 * np.abs(shift))):
            if is_constant(design.dot(np.eye(1, design.width, int(column))[0])):
                shift[column] = 0.0  # centred, its rounding would pass for a covariate
        spread = np.maximum(high - shift, shift - low)
        return cls(encoder, shift, np.where(spread > 0, spread, 1.0)), design.minus(shift)

    @property
    def names(self) -> tuple[str, ...]:
        return self.encoder.names

    def natural(self, values: Floats) -> Floats:
        """T b, the natural parameters at the fitted ones b, which start with the coefficients. b may have columns."""
        result = np.array(values)
        result[0] -= self.shift[1:] @ values[1 : len(self.shift)]
        return result

    def natural_covariance(self, inner: Floats, slopes: Floats) -> Floats:
        """T V T', where `slopes` take each fitted parameter to the reported one. Those beyond `inner` are fixed."""
        scaled = np.pad(inner, (0, len(slopes) - len(inner))) * np.outer(slopes, slopes)
        return self.natural(self.natural(scaled).T)

    def check_rank(self, design: Design, extra: Sequence[str] = (), gram: Floats | None = None) -> None:
        """Raise a `DataError` that names collinear columns. `extra` names columns added on the design's right.

        `gram` is X' X, where the design holds only some of the rows.
        """
        names = [*self.names, *extra]
        problems, ones = [], np.ones(len(design))
        for column, others in dependent_columns(design.plain_gram if gram is None else gram).items():
            partners = [repr(names[other]) for other in others if names[other] != "Intercept"]
            cause = f"is collinear with {first_few(partners)}" if partners else "is the same for every contract"
            problems.append(f"{names[column]!r} {cause}")
        if problems:
            remedy = "Remove one term of each such set, or merge categories."
            if gram is None and (absent := self._groups(design, ones, present=False)):
                remedy = f"No contract has {first_few(absent)}. Merge categories, or remove that interaction."
            elif "**" in "".join(problems):
                remedy += " Powers of a large number, such as the year, differ too little: use poly() for them."
            raise DataError(
                f"Some terms are collinear, so their effects cannot be told apart: {'; '.join(problems[:5])}"
                f"{'; and more' if len(problems) > 5 else ''}. {remedy}"
            )

    def notes(self, design: Design, claims: Floats | Ints, last_step: Floats, extra: Sequence[str] = ()) -> list[str]:
        """Name the categories with no claims, and the estimates that were still running off at the optimum."""
        names = [*self.names, *extra]
        adrift = [repr(name) for name, step in zip(names, last_step, strict=False) if abs(step) > 0.05]
        if not adrift:
            return list(self.encoder.doubts)
        empty = self._groups(design, claims, present=True)
        cause = f"There are no claims where {first_few(empty)}" if empty else "A group of contracts has no claims"
        return [
            *self.encoder.doubts,
            f"{cause}, so the fitted frequency there is zero, and the estimates of {first_few(adrift)} {NOT_FINITE} "
            "Merge such a category with a similar one.",
        ]

    def _groups(self, design: Design, values: Floats | Ints, *, present: bool) -> list[str]:
        """The categories, or else the cells of an interaction, whose `values` sum to zero and that are `present`."""
        labels, categories = design.labels, self.encoder.categories
        terms = parse_formula(self.encoder.formula).terms
        crossed = [tuple(factor.expr for factor in term.factors if factor.expr in labels) for term in terms]
        found: list[str] = []
        for factors in dict.fromkeys([*((factor,) for factor in categories), *filter(None, crossed)]):
            if found and len(factors) > 1:
                break
            shape = [len(categories[factor]) for factor in factors]
            group, size = np.ravel_multi_index([labels[factor] for factor in factors], shape), math.prod(shape)
            occupied = np.bincount(group, minlength=size) > 0
            for index in np.flatnonzero((sum_by(group, values, size) == 0) & (occupied == present)):
                place = zip(factors, np.unravel_index(index, shape), strict=True)
                found.append(" with ".join(f"{factor} = {categories[factor][i]!r}" for factor, i in place))
        return found


def dependent_columns(gram: Floats) -> dict[int, list[int]]:
    """The columns that earlier ones determine, each with those earlier columns. `gram` is X' W X."""
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    scaled = gram / np.outer(scale, scale)
    factor, failed = lapack.dpotrf(scaled.T)
    if not failed and np.diag(factor).min(initial=1) ** 2 > _DEPENDENT:
        return {}
    factor = np.zeros_like(scaled)
    kept: list[int] = []
    dependent = {}
    for column in range(len(scaled)):  # Cholesky's method, passing over each column that adds nothing
        rest = scaled[:, column] - factor @ factor[column]
        if rest[column] > _DEPENDENT:
            factor[:, column] = rest / np.sqrt(rest[column])
            kept.append(column)
        else:
            weights = np.linalg.solve(scaled[np.ix_(kept, kept)], scaled[kept, column])
            dependent[column] = [other for other, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-6]
    return dependent
