"""A panel's checked rows: the interface that the rest of the package uses, as ``panel.internal``.

It is not public, and may change in any release.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.reading import missing_remedy, option
from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Floats, Ints, factorize_runs, group_rows
from bmsfit.panel.contracts.columns import Columns
from bmsfit.panel.contracts.layout import Layout
from bmsfit.panel.contracts.periods import far_periods, read_periods, to_years
from bmsfit.panel.contracts.roles import Roles, is_month_and_day
from bmsfit.panel.contracts.rules import ReadingRules
from bmsfit.panel.contracts.segments import first_renewal, look_split, renewals, same_period
from bmsfit.panel.contracts.single_claims import SingleClaims

_FAR = "Contracts are put in order by it, so a mistyped or shortened period changes the claim history. Check it."


class Rows(Columns):
    """The contracts in panel order. A method's `used` flags, in that order, those whose values must be sound.

    Attributes
    ----------
    roles : Roles
        Which column plays which part.
    layout : Layout
        Each row's policy and time, and the way between the user's order and panel order.
    row_time : ndarray (rows,)
        Each row's own period or day. That of the layout is its contract's.
    first_year, first_day : ndarray (policies,)
        The year in which each policy was first insured, and the day where the panel gives it.
    start_day, end_day : ndarray (rows,) or None
        The days in `contract_start` and `contract_end`, where the panel has them. An empty end is NaN.
    first_renewal : ndarray (policies,) or None
        The day of each policy's first renewal, where the day on which it was first insured dates that.
    doubts : list of str
        What looks wrong about the rows.
    single_claims : dict of SingleClaims
        The claims behind each column of totals that came from a claim file.
    rules : ReadingRules or None
        The rules by which the panel was read and its claims counted. None for a panel made from a frame.
    split_doubt : str or None
        The one of the doubts that says that rows seem to be segments.
    """

    def __init__(self, frame: pd.DataFrame, **roles: Any) -> None:
        super().__init__(frame)
        self.roles = Roles.of(self.resolve, **roles)
        self.layout = Layout.of(self._policy_numbers(), *self._periods(self.roles.period))
        self.row_time = self.layout.time
        self.start_day, self.end_day = self._cover_days()
        self.first_renewal: Ints | None = None
        self.doubts: list[str] = []
        self.single_claims: dict[str, SingleClaims] = {}
        self.rules: ReadingRules | None = None
        self.split_doubt: str | None = None
        if not self.roles.segments:
            self._check_duplicates()
        if (exposure := self.roles.exposure) is not None:
            years = self.numbers(exposure)
            problem = "has a negative or infinite exposure"
            self.refuse((years < 0) | np.isinf(years), exposure, problem, "Give the insured time in years.")
            self.doubts += _unit_doubts(years, exposure)
        self._doubt(far_periods(self.layout.year), "has a period far from the others", _FAR)
        self.first_year, self.first_day = self._first_insured()
        self._join_segments()

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def has_dates(self) -> bool:
        """Whether the cover is dated, by the periods or by columns of its own."""
        return self.layout.dated or self.start_day is not None or self.end_day is not None

    @property
    def has_own_days(self) -> bool:
        """Whether each row has its own first day, and not only that of its month, quarter or year."""
        if self.start_day is not None:
            return not is_month_and_day("contract_start", self.roles.contract_start)
        labels = isinstance(self.frame[self.roles.period].dtype, pd.PeriodDtype) and self.roles.renewal_months is None
        return self.layout.dated and not labels

    @property
    def has_years(self) -> bool:
        """Whether the periods are calendar years or dates."""
        return bool(self.layout.year.min() >= 1800 and self.layout.year.max() <= 2200)

    def aligned(self, values: Floats | Ints, name: str) -> pd.Series:
        """`values`, given in panel order, on the user's rows and index."""
        return pd.Series(self.layout.unsort(values), index=self.frame.index, name=name)

    def counts(self, name: str, used: Flags | None = None) -> Ints:
        """Checked claim counts in panel order; 0 outside `used`."""
        name = self.resolve(name)
        if lost := self.frame.attrs.get("uninsured", {}).get(name):  # a wide file had claims with no exposure
            raise DataError(lost)
        values = self.numbers(name)
        if used is not None:
            values = np.where(self.layout.unsort(used), values, 0.0)
        self.refuse(np.isnan(values), name, "has a missing count", f"Write 0 for no claim. {missing_remedy(name, 0)}")
        self.refuse(values < 0, name, "has a negative count", "Net each reversal against its claim.")
        remedy = "Use the number of claims, not a frequency or an amount."
        self.refuse(values > limits.CLAIMS.most, name, f"has a count above the limit of {limits.CLAIMS.most:,}", remedy)
        counts = values.astype(np.int32)
        self.refuse(counts != values, name, "has a fractional count", remedy)
        return self.layout.sort(counts)

    def exposures(self, used: Flags | None = None, claims: Ints | None = None) -> Floats:
        """Checked exposures in panel order; 1 where one is missing outside `used`. `claims` need exposure."""
        if self.roles.exposure is None:
            return np.ones(len(self))
        years = self.layout.sort(self.numbers(self.roles.exposure))
        missing = np.isnan(years)
        if missing.any():
            bad = self.layout.unsort(missing if used is None else missing & used)
            self.refuse(bad, self.roles.exposure, "has a missing exposure", missing_remedy(self.roles.exposure, 1))
            years = np.where(missing, 1.0, years)
        if claims is not None:
            bad = self.layout.unsort((years == 0) & (claims > 0))
            remedy = "Correct the exposure, or move the claims to the contract that covered them."
            self.refuse(bad, self.roles.exposure, "gives no exposure to a contract with claims", remedy)
        return years

    def known_exposures(self) -> Floats:
        """The exposures in panel order, with 0 where one is missing. They are for describing, so none is refused."""
        if self.roles.exposure is None:
            return np.ones(len(self))
        return np.nan_to_num(self.layout.sort(self.numbers(self.roles.exposure)))

    def contract_totals(self, name: str) -> pd.Series:
        """On each of the user's rows, its contract's count."""
        return self.aligned(self.layout.on_rows(self.layout.by_contract(self.counts(name))), name)

    def _join_segments(self) -> None:
        roles, layout, unused = self.roles, self.layout, np.zeros(len(self), dtype=bool)
        if roles.renewal_months is not None:
            if not layout.dated:
                raise DataError(
                    f"renewal_months needs each row's first day, and {roles.period!r} holds whole numbers. Give a "
                    "column of dates as the period. If the rows of one year are one contract, use segments=True."
                )
            years = None if roles.exposure is None else self.exposures(unused)
            opens, overruns = renewals(layout, roles.renewal_months, self.first_day, years, self.end_day)
            self.layout = layout.joined(opens)
            if self.first_day is not None:
                self.first_renewal = first_renewal(self.first_day, layout.time[layout.starts], roles.renewal_months)
            problem = "starts a row that runs on past its contract's renewal"
            self._doubt(overruns, problem, "All of it counts in the earlier contract. Split such rows at the renewal.")
        elif roles.segments:
            self.layout = layout.joined(same_period(layout))
        if self.layout.opens is not None and roles.exposure is not None:
            years = self.exposures(unused)
            full = max(years.max(), (roles.renewal_months or 12) / 12)
            overlap = self.layout.on_rows(self.layout.by_contract(years) > 1.1 * full) & (years.max() < 1.02)
            remedy = "Check that no row is there twice. Several vehicles insured side by side are fine."
            self._doubt(overlap, "has segments whose exposure adds up to more than a contract's term", remedy)
        if (
            layout.dated
            and roles.renewal_months is None
            and not isinstance(self.frame[roles.period].dtype, pd.PeriodDtype)
        ):
            remedy = (
                "Each counts as a contract, and so moves the level. If they are mid-term changes, give "
                "renewal_months=12 (or segments=True, with the contract's start or year as the period). If contracts "
                "are that short, say so, as in renewal_months=6."
            )
            problem = "starts a row within eleven months of the policy's last one"
            self.split_doubt = self._doubt(look_split(self.layout), problem, remedy)

    def _doubt(self, odd: Flags, problem: str, remedy: str) -> str | None:
        if not odd.any():
            return None
        self.doubts.append(
            self.describe(self.layout.user_rows(np.flatnonzero(odd)), self.roles.period, problem, remedy)
        )
        return self.doubts[-1]

    def _policy_numbers(self) -> Ints:
        parts = []
        for name in self.roles.id:
            values = self.frame[name]
            categorical = isinstance(values.dtype, pd.CategoricalDtype)
            if values.hasnans:
                self.refuse(values.isna().to_numpy(), name, "has a missing id", missing_remedy(name))
            codes = values.cat.codes if categorical else values
            number, ids = factorize_runs(codes.to_numpy()) if codes.dtype.kind in "iu" else pd.factorize(values)
            labels = values.cat.categories if categorical else pd.Index(ids)
            respelt = _respelt(labels)
            if categorical and respelt.any():  # look again, at the categories in use
                respelt = _respelt(labels.take(ids))
            if respelt.any() and not self.frame.attrs.get("distinct_labels"):
                problem = "has an id that other rows give as a number, or with other spaces,"
                remedy = "Spell each id one way, or its claim history is split in two."
                self.refuse(respelt[number], name, problem, remedy)
            parts.append(number)
        return parts[0] if len(parts) == 1 else pd.factorize(group_rows(parts, len(self))[0])[0]

    def _periods(self, name: str) -> tuple[Ints, bool]:
        values = self.column(name)
        time, dated = read_periods(values)
        if np.isnan(time).any():
            self.refuse(values.isna().to_numpy(), name, "has a missing period", missing_remedy(name))
            remedy = "Use whole numbers such as 2005, or dates such as 2005-03-31, and one kind throughout."
            self.refuse(np.isnan(time), name, "has a period that cannot be read", remedy)
        return time.astype(np.int64), dated

    def _cover_days(self) -> tuple[Ints | None, Floats | None]:
        """The dates of cover in panel order, into which they first put the segments of each contract."""
        start_name, end_name = self.roles.contract_start, self.roles.contract_end
        start = None if start_name is None else self._starts(start_name)
        end = None if end_name is None else self._days(end_name)
        if start is not None and end is not None and end_name is not None:
            self.refuse(end < start, end_name, "is before the contract's start", "Correct it.")
        if self.roles.segments:
            self.layout = self.layout.by_day(end if start is None else start)
        sort = self.layout.sort
        return None if start is None else sort(start).astype(np.int64), None if end is None else sort(end)

    def _starts(self, name: str) -> Floats:
        if not is_month_and_day("contract_start", name):
            days = self._days(name)
            self.refuse(np.isnan(days), name, "has no date", "Fill it in.")
            return days
        year, years = pd.factorize(self.layout.unsort(self.layout.year))
        dates = pd.to_datetime([f"{each}-{name}" for each in years], format="%Y-%m-%d", errors="coerce")
        if dates.hasnans or self.layout.dated:
            raise DataError(f"contract_start={name!r} must be a month and a day, and the periods must be years.")
        return read_periods(pd.Series(dates))[0][year]

    def _days(self, name: str) -> Floats:
        values = self.column(name)
        days, dated = read_periods(values)
        unread = values.notna().to_numpy() & (np.isnan(days) | (not dated))
        remedy = "Write dates such as 2005-03-31, or read the contracts with read_panel, which knows other spellings."
        self.refuse(unread, name, "must hold dates, and has something else", remedy)
        return days

    def _check_duplicates(self) -> None:
        layout = self.layout
        if layout.order is None:  # strictly ascending already
            return
        twice = np.flatnonzero((np.diff(layout.policy) == 0) & (np.diff(layout.time) == 0))
        if len(twice):
            rows = layout.user_rows(np.union1d(twice, twice + 1))
            policy = ", ".join(f"{name} = {self.frame[name].iloc[rows.min()]}" for name in self.roles.id)
            remedy = (
                f"The first is {policy}. If such rows are mid-term changes, give {option('segments', True)}. If they "
                f"are repeats, give read_panel a rule, as in {option('duplicates', 'identical')}, or 'first' or 'last' "
                "where they differ. If they are separate risks, add to id the column that tells them apart."
            )
            self.fail(rows, self.roles.period, "has a duplicate period for one policy", remedy)

    def _first_insured(self) -> tuple[Ints, Ints | None]:
        """(policies,) the year in which each policy was first insured, and the day if both columns hold dates."""
        layout = self.layout
        if self.roles.first_period is None:
            return layout.year[layout.starts], None
        time, dated = self._periods(self.roles.first_period)
        year = layout.sort(to_years(time, dated))
        first = year[layout.starts]
        for bad, problem in [
            (year != first[layout.policy], "changes within a policy"),
            (year > layout.year, "lies after the contract's own period"),
        ]:
            remedy = "Give each policy's first insured period, the same on all its rows."
            self.refuse(layout.unsort(bad), self.roles.first_period, problem, remedy)
        days = np.minimum(layout.sort(time), layout.time)[layout.starts] if dated and layout.dated else None
        return first, days


def _unit_doubts(exposure: Floats, name: str) -> list[str]:
    """An exposure in days or months fits just as well, and then gives yearly claim rates that are far too low."""
    longest = np.fmax.reduce(exposure, initial=0)
    return [
        f"Column {name!r} is often {full_year[0]}, so it seems to count {unit}. It is taken as years, which would make "
        f"yearly claim rates {full_year[0]} times too low. If it counts {unit}, divide it by {full_year[0]}."
        for unit, full_year in {"months": (12,), "days": (365, 366)}.items()
        if longest in full_year and np.isin(exposure, full_year).mean() >= 0.25
    ]


def _respelt(ids: pd.Index) -> Flags:
    """Which of the distinct `ids` are text that spells another of them, as happens when yearly files are joined."""
    if ids.inferred_type == "string":
        trimmed = ids.str.strip()
        padded = np.asarray(trimmed != ids)
        return padded & trimmed.duplicated(keep=False) if padded.any() else padded
    if ids.dtype != object:
        return np.zeros(len(ids), dtype=bool)
    text = np.array([isinstance(label, str) for label in ids])
    return text & pd.Index(pd.to_numeric(ids.to_numpy(), errors="coerce")).isin(ids[~text])
