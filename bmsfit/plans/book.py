"""The book in force: which policies a plan prices, and the exposure of each one's full contract."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit._files.reading import option
from bmsfit.errors import DataError, first_few, warn
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts import present_terms
from bmsfit.panel.contracts.cover import Cover
from bmsfit.panel.contracts.panel import Panel, without_ahead
from bmsfit.panel.contracts.periods import Period, to_time
from bmsfit.panel.contracts.rows import Rows
from bmsfit.panel.contracts.segments import YEAR
from bmsfit.panel.contracts.terms import Standing
from bmsfit.panel.contracts.written import Readings


class NoneInForce(DataError):
    """All cover has ended by the as-of date."""


@dataclass(frozen=True, eq=False)
class InForce:
    """The policies that a plan prices, among those of the `whole` panel, which has no rows that are booked ahead."""

    whole: Panel
    kept: Flags  # (all policies,)
    panel: Panel  # their rows, with the policies in the same order
    term: Floats  # (policies,) the exposure of the full contract in force
    as_of: str | int | None  # an ISO date, a whole period, or None where every policy is taken
    _beyond_rows: Floats  # (policies,) the share of the contract that lies after its last row
    unexpired: Floats  # (policies,) the share of it that lies after the extract's date

    @classmethod
    def of(
        cls, panel: Panel, when: bool | Period, usual_term: float | None = None, outcomes: Sequence[str] = ()
    ) -> InForce:
        """`when` is a date or a period. True stands for the extract's, and False takes every row and policy.

        `usual_term` is that of the book that was fitted: see `RatingPlan._book`. `outcomes` name the columns that a
        contract leaves empty until it has been priced and has run.
        """
        standing = Standing.of(panel.internal, when)
        if not standing.in_force.any():
            raise NoneInForce(
                f"No policy is in force {_at(standing.as_of)}. Give an earlier date, or in_force=False for all."
            )
        whole, policies = without_ahead(panel, standing)
        layout, kept = whole.internal.layout, standing.in_force[policies]
        _warn_of_later_rows(panel, standing)
        cover, extract, beyond = standing.cover, standing.extract, np.zeros(kept.sum())
        unexpired = beyond
        if cover is None or extract is None or whole.exposure is None or not whole.internal.has_own_days:
            term = present_terms.by_periods(whole.internal, usual_term)[kept]
        else:
            last = np.searchsorted(cover.rows, standing.last[policies[kept]])
            readings = Readings.of(cover, extract, _unfilled(panel.internal, outcomes)[cover.rows])
            term = present_terms.by_dates(cover, extract, readings)[last]
            _warn_of_sizes(panel.internal, cover, readings, last, term)
            unexpired = np.clip((cover.until[last] - extract.day - 1) / (cover.months[last] / 12 * YEAR), 0, 1)
            beyond = _beyond_rows(cover, last, term, by_renewal=whole.internal.layout.dated)
        in_force = whole if kept.all() else whole.select(layout.unsort(kept[layout.policy]))
        return cls(whole, kept, in_force, term, standing.as_of, beyond, unexpired)

    @property
    def last_rows(self) -> Ints:
        """(policies,) the user's row, in the whole panel, of each policy's last one."""
        layout = self.whole.internal.layout
        return layout.user_rows(layout.ends[self.kept])

    @property
    def last_shares(self) -> Floats:
        """(policies,) the last row's exposure, over that of a full contract."""
        rows = self.panel.internal
        return rows.exposures(np.zeros(len(rows), dtype=bool))[rows.layout.ends] / self.term

    def on_last_rows(self, name: str) -> pd.Series:
        return self.whole.column(name).iloc[self.last_rows]

    def so_far(self, counts: str) -> tuple[Ints, Floats]:
        """(policies,) the claims of the contract in force, and the share of it that is still to run.

        A row whose claims are empty is still to run. So is the rest of a dated contract whose rows stop short.
        """
        rows, layout = self.panel.internal, self.panel.internal.layout
        last, size = layout.in_last_contract, len(self.term)
        known = last & ~np.isnan(layout.sort(rows.numbers(self.panel.resolve(counts))))
        claims = sum_by(layout.policy, rows.counts(counts, known), size).astype(np.intp)
        left = sum_by(layout.policy, rows.exposures() * (last & ~known), size) / self.term
        return claims, np.minimum(left + self._beyond_rows, 1.0)

    @property
    def description(self) -> str:
        """The count and the date, as in ``960 policies in force on 2025-06-30``."""
        count = f"{self.panel.n_policies:,} {'policy' if self.panel.n_policies == 1 else 'policies'}"
        return count if self.as_of is None else f"{count} in force {_at(self.as_of)}"


def _unfilled(rows: Rows, names: Sequence[str]) -> Flags:
    """(rows,) those on which one of the columns is empty, in panel order."""
    empty = rows.frame[[rows.resolve(name) for name in names if rows.has(name)]].isna()
    return rows.layout.sort(empty.to_numpy(dtype=bool).any(axis=1))


def _warn_of_sizes(rows: Rows, cover: Cover, readings: Readings, last: Ints, term: Floats) -> None:
    """Name those of the spells `last` whose exposure may be earned or written, and so may be of two sizes."""
    if rows.roles.exposure is None or not (doubted := readings.in_doubt[last]).any():
        return
    spells, units = last[doubted], (term * 12 / cover.months[last])[doubted]
    places = rows.layout.user_rows(cover.rows[spells])
    taken = [
        f"{units[at]:.0f} ({'earned' if readings.earned[spells[at]] else 'written'}) "
        f"and not {readings.other[spells[at]]:.0f}"
        for at in np.argsort(places)[:5]
    ]
    problem = "may be written for the full term, or earned so far by a larger fleet,"
    remedy = (
        f"The number of units is taken as {first_few(taken, len(spells))}. If that is wrong, quote such a policy in "
        "a file of its own, with the exposure of its full term."
    )
    warn(rows.describe(places, rows.roles.exposure, problem, remedy))


def _warn_of_later_rows(panel: Panel, standing: Standing) -> None:
    """An as-of date before the extract's chooses the policies, and does not turn back their records."""
    if standing.as_of is None:
        return
    rows, last, by_day = panel.internal, standing.last[standing.in_force], isinstance(standing.as_of, str)
    if by_day and standing.cover is not None:
        starts = standing.cover.first[np.searchsorted(standing.cover.rows, last)]
    else:
        starts = rows.layout.time[last]
    if later := np.count_nonzero(starts > to_time(standing.as_of, by_day, "in_force")):
        warn(
            f"Of the policies whose cover had not ended {_at(standing.as_of)}, {later:,} are rated on a row that "
            f"starts later. For the book as it stood then, leave out the later rows, as with {option('where', '...')}."
        )


def _at(as_of: str | int | None) -> str:
    return f"on {as_of}" if isinstance(as_of, str) else f"in {as_of}"


def _beyond_rows(cover: Cover, last: Ints, term: Floats, *, by_renewal: bool) -> Floats:
    """The days from the end of the exposure of the spells `last` to the end of their contracts, in terms.

    Unless contracts are formed `by_renewal`, they are periods, and one that has an end runs to that.
    """
    years = cover.months[last] / 12
    covered = cover.first[last] + cover.days[last] / (term / years)
    end = np.where(cover.stated & (not by_renewal), cover.until, cover.due)[last]
    left = np.nan_to_num(end - covered)
    return np.where(left > cover.slack, left, 0.0) / (years * YEAR)
