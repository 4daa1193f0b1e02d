"""A design made ready for fitting: centred, of full rank, and with its weak spots named."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsfit.errors import DataError, first_few
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.design import Design
from bmsfit.panel.encoder import Encoder
from bmsfit.panel.panel import Panel

_DEPENDENT = 1e-11  # the share of a column's squared length that the earlier columns leave unexplained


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
        spread = np.maximum(high - shift, shift - low)
        return cls(encoder, shift, np.where(spread > 0, spread, 1.0)), design.minus(shift)

    @property
    def names(self) -> tuple[str, ...]:
        return self.encoder.names

    def natural(self, size: int | None = None) -> Floats:
        """T, such that T b are the natural parameters and T V T' their covariance. The coefficients come first in b."""
        transform = np.eye(size or len(self.shift))
        transform[0, 1 : len(self.shift)] = -self.shift[1:]
        return transform

    def check_rank(self, design: Design, extra: Sequence[str] = ()) -> None:
        """Raise a `DataError` that names collinear columns. `extra` names columns added on the design's right."""
        names = [*self.names, *extra]
        problems = []
        for column, others in dependent_columns(design.gram(np.ones(len(design)))).items():
            partners = [repr(names[other]) for other in others if names[other] != "Intercept"]
            cause = f"is collinear with {first_few(partners)}" if partners else "is the same for every contract"
            problems.append(f"{names[column]!r} {cause}")
        if problems:
            raise DataError(
                f"Some terms are collinear, so their effects cannot be told apart: {'; '.join(problems[:5])}"
                f"{'; and more' if len(problems) > 5 else ''}. Remove one term of each such set, or merge categories."
            )

    def notes(self, design: Design, claims: Floats | Ints, last_step: Floats, extra: Sequence[str] = ()) -> list[str]:
        """Name the categories with no claims, and the estimates that were still running off at the optimum."""
        by_cell = sum_by(design.cell, claims, design.table.shape[0])
        empty = []
        for factor, codes in design.labels.items():
            levels = self.encoder.categories[factor]
            empty += [f"{factor} = {levels[i]!r}" for i in np.flatnonzero(sum_by(codes, by_cell, len(levels)) == 0)]
        names = [*self.names, *extra]
        adrift = [repr(name) for name, step in zip(names, last_step, strict=False) if abs(step) > 0.05]
        if not adrift:
            return []
        cause = f"There are no claims where {first_few(empty)}" if empty else "A group of contracts has no claims"
        return [
            f"{cause}, so the fitted frequency there is zero, and the estimates of {first_few(adrift)} are not finite: "
            "ignore their printed values. Merge such a category with a similar one."
        ]


def dependent_columns(gram: Floats) -> dict[int, list[int]]:
    """The columns that earlier ones determine, each with those earlier columns. `gram` is X' W X."""
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    scaled = gram / np.outer(scale, scale)
    try:
        if np.diag(np.linalg.cholesky(scaled)).min(initial=1) ** 2 > _DEPENDENT:
            return {}
    except np.linalg.LinAlgError:
        pass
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
