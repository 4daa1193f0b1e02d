"""Columns that are derived from others. Each is made when a step of the reading needs it, and otherwise last."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bmsfit._files.cells.columns import whole_if_exact
from bmsfit._files.reading import find_column, fold, match_name, name_rows, option, usable_column
from bmsfit.errors import DataError, first_few, warn
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.columns import Columns
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.rules import Pairs, ReadingRules
from bmsfit.panel.formulas.derivations import (
    EMPTY,
    KNOWN,
    OUTSIDE,
    UNDEFINED,
    RowEvaluator,
    TextInArithmetic,
    parse_derivation,
)
from bmsfit.panel.formulas.formula import FactorUse
from bmsfit.panel.reading import preparation
from bmsfit.panel.reading.conditions import evaluable
from bmsfit.panel.reading.derived_claims import derived_claims

_FAULTS = {
    UNDEFINED: (
        "It divides by zero, or is otherwise undefined,",
        "Correct those rows, leave them out with the option where, or give them a value, as in where(x > 0, y / x, 0).",
    ),
    OUTSIDE: (
        "A value is outside the bands",
        "Widen the bands, whose limits may be -np.inf and np.inf, or leave those rows out with the option where.",
    ),
}


@dataclass(frozen=True, eq=False)
class Derivation:
    name: str
    text: str
    use: FactorUse
    carried: bool  # it is a fit's, and the user has not stated it for this book

    def fail(self, problem: str) -> NoReturn:
        raise DataError(f"Column {self.name!r} cannot be derived as {self.text}. {problem}") from None


@dataclass(eq=False)
class Deriving:
    """The derived columns of one reading. Its methods add columns to the frame that they are given."""

    rules: dict[str, Derivation]
    fills: Pairs = ()  # the values for the empty cells of derived columns
    table: str = "the contracts"
    too_early: str = ""  # what to say if a step needs a column that comes from the claim file
    made: set[str] = field(default_factory=set)
    text_read: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, given: Pairs | None, carried: Pairs | None = None) -> Deriving:
        """The user's rules, and those of a fit for other names. Raises `ValueError` if one is unsound in itself."""
        rules: dict[str, Derivation] = {}
        for pairs, of_fit in ((carried, True), (given, False)):
            for name, text in pairs or ():
                rules.pop(match_name(name, rules) or name, None)
                rules[name] = Derivation(name, str(text), parse_derivation(name, text), of_fit)
        deriving = cls(rules)
        try:
            TopologicalSorter({name: deriving._derived_inputs(name) for name in rules}).prepare()
        except CycleError as error:
            circle = error.args[1]
            through = f", by way of {first_few([*map(repr, circle[1:-1])])}" * (len(circle) > 2)
            raise ValueError(
                f"Column {circle[0]!r} is derived from itself{through}. A derived column is a new one, so give it a "
                "name that no other has."
            ) from None
        return deriving

    @classmethod
    def of_option(cls, derive: Any) -> Deriving:
        """The rules in a `derive` option as the user wrote it, checked as `read_panel` checks them."""
        return cls.of(ReadingRules.of(derive=derive).derive)

    @property
    def pairs(self) -> Pairs | None:
        return tuple((name, rule.text) for name, rule in self.rules.items()) or None

    def find(self, name: str | None) -> str | None:
        """The derived column that `name` means, if any."""
        return None if name is None else match_name(name, self.rules)

    def sources(self, name: str) -> list[str]:
        """The columns, themselves not derived, from which `name` comes."""
        inputs = (each for own in self._in_order([name]) for each in self.rules[own].use.variables)
        return list(dict.fromkeys(each for each in inputs if not self.find(each)))

    def columns(self, frame: pd.DataFrame) -> list[str]:
        """The columns of `frame`, and those that can be derived from them."""
        columns = list(frame.columns)
        for name in self._in_order(self.rules):
            if not match_name(name, columns) and not self._lacking(name, columns):
                columns.append(name)
        return columns

    def preview(self, frame: pd.DataFrame, names: Iterable[str]) -> tuple[pd.DataFrame, dict[str, Flags]]:
        """A copy of `frame` for the filter, which reads `names`, and the rows where each derived column has a fault.

        Those cells are empty. They are an error only later, in the rows that stay.
        """
        seen, faults = frame.copy(deep=False), dict[str, Flags]()
        for name in self._needed(frame, names):
            if not self._is_taken_as_it_is(name, seen):
                values, state, _ = self._evaluate(self.rules[name], seen, self.too_early, faults)
                self._put(seen, name, values, [])
                faults[name] = state > EMPTY
                if faults[name].any():
                    seen[name] = seen[name].mask(faults[name])
        return seen, faults

    def add(self, frame: pd.DataFrame, names: Iterable[str | None], steps: preparation.Steps) -> None:
        """Derive those of `names` that are derived columns, for a step that comes before the claim file."""
        for name in self._needed(frame, names):
            self._make(self.rules[name], frame, steps, self.too_early)

    def finish(self, panel: Panel) -> Panel:
        """Derive all the rest into a `panel` that is being built, and note the rules in it.

        A rule of a fit may serve no purpose here. If it fails, the error is left for whoever asks for its column.
        """
        frame, steps, absent = panel.frame, list(panel._steps), dict[str, str]()
        for rule in (self.rules[name] for name in self._in_order(self.rules) if name not in self.made):
            try:
                failed = [absent[fold(each)] for each in rule.use.variables if fold(each) in absent]
                if failed and not match_name(rule.name, frame.columns):
                    absent[fold(rule.name)] = failed[0]
                    continue
                self._make(rule, frame, steps, "")
                self._keep_single_claims(rule, panel)
            except DataError as error:
                if not rule.carried or match_name(rule.name, frame.columns):
                    raise
                absent[fold(rule.name)] = str(error)
                if len(self._lacking(rule.name, frame.columns)) < len(rule.use.variables):
                    warn(f"{error} That is a rule of the fit, and does no harm if nothing uses the column.")
        if absent:
            frame.attrs["absent"] = absent
        if self.rules:
            rules = panel.internal.rules or ReadingRules()
            text = tuple(dict.fromkeys([*(rules.text or ()), *self.text_read]))  # so a new extract's codes are text too
            panel._steps, panel.internal.rules = tuple(steps), replace(rules, derive=self.pairs, text=text or None)
        return panel

    def partly_empty(self, frame: pd.DataFrame, name: str, empty: Flags) -> str | None:
        """Words for those of the rows with an `empty` column `name` in which only some of its sources are empty."""
        found = (match_name(each, frame.columns) for each in self.sources(name))
        gaps = frame[list(dict.fromkeys(filter(None, found)))].isna()
        rows = empty & (gaps.any(axis=1) & ~gaps.all(axis=1)).to_numpy()
        if not rows.any():
            return None
        source = gaps[rows].sum().idxmax()
        return (
            f"Column {source!r} is empty in {name_rows(frame.index, rows & gaps[source].to_numpy())}, so the derived "
            f"{name!r} is empty there too. If an empty cell means 0, give {option('fill_missing', {source: 0})}."
        )

    # The order.

    def _derived_inputs(self, name: str) -> list[str]:
        return list(filter(None, map(self.find, self.rules[name].use.variables)))

    def _in_order(self, names: Iterable[str | None], known: Iterable[str] = ()) -> list[str]:
        """The derived columns among `names`, each after those that it reads. What only the `known` read is left out."""
        order: dict[str, None] = {}
        pending, known = [name for name in map(self.find, names) if name][::-1], set(known)
        while pending:
            inputs = [] if pending[-1] in known else self._derived_inputs(pending[-1])
            if waiting := [each for each in inputs if each not in order]:
                pending += waiting[::-1]
            else:
                order[pending.pop()] = None
        return list(order)

    def _needed(self, frame: pd.DataFrame, names: Iterable[str | None]) -> list[str]:
        columns = self.columns(frame)
        held = [name for name in self.rules if match_name(name, frame.columns) and self._lacking(name, columns)]
        return [name for name in self._in_order(names, held) if name not in self.made]

    def _lacking(self, name: str, columns: Iterable[str]) -> list[str]:
        columns = list(columns)
        return [each for each in self.rules[name].use.variables if not match_name(each, columns)]

    def _is_taken_as_it_is(self, name: str, frame: pd.DataFrame) -> bool:
        """Whether a new book has the fit's column, and not all that it was derived from."""
        if (own := match_name(name, frame.columns)) and not self.rules[name].carried:
            self.rules[name].fail(f"There is a column {own!r} already. Give the derived one another name.")
        return bool(own and self._lacking(name, frame.columns))

    # One column.

    def _make(self, rule: Derivation, frame: pd.DataFrame, steps: preparation.Steps, remedy: str) -> None:
        self.made.add(rule.name)
        if self._is_taken_as_it_is(rule.name, frame):
            warn(
                f"The fit derived {rule.name!r} as {rule.text}, and {self.table} has no column "
                f"{first_few([*map(repr, self._lacking(rule.name, frame.columns))])}. Its own {rule.name!r} is taken "
                "as it is. Check that it means the same."
            )
            self._put(frame, rule.name, usable_column(frame, find_column(frame, rule.name, self.table)), steps)
            return
        values, state, doubts = self._evaluate(rule, frame, remedy)
        for fault, (problem, cure) in _FAULTS.items():
            if (bad := state == fault).any():
                row = frame.iloc[[bad.argmax()]]
                shown = [f"{each} = {row[find_column(row, each, self.table)].iloc[0]}" for each in rule.use.variables]
                first = f" The first has {first_few(shown)}." * bool(shown)
                rule.fail(f"{problem} in {name_rows(frame.index, bad)}.{first} {cure}")
        steps.append((f"Values of {rule.name} derived as {rule.text}", int((state == KNOWN).sum())))
        if (own := match_name(rule.name, frame.columns)) and (differ := _differ(frame[own], values)).any():
            doubts.append(
                f"Column {own!r} of {self.table} is not {rule.text} in {name_rows(frame.index, differ)}. The fit's "
                f"rule replaces it. To take the file's values, rename it and give {option('derive', {own: 'COL'})}."
            )
        self._put(frame, rule.name, values, steps)
        # A value for the empty cells of a sum also replaces the parts that it has, so that settles no doubt.
        is_sum = any(isinstance(node, ast.Add) for node in ast.walk(rule.use.tree))
        empty = (values if is_sum else frame[rule.name]).isna().to_numpy()
        for doubt in filter(None, [*doubts, self.partly_empty(frame, rule.name, empty)]):
            warn(doubt)

    def _put(self, frame: pd.DataFrame, name: str, values: pd.Series, steps: preparation.Steps) -> None:
        own = match_name(name, frame.columns)
        if own is not None:
            del frame[own]
        frame[name] = values.array
        notes = {key: dict(frame.attrs.get(key, {})) for key in ("unread", "uninsured")}
        notes["unread"].pop(own, None)
        for each in self.rules[name].use.variables:  # a sum of what cannot serve as a count cannot either
            if (source := match_name(each, notes["uninsured"])) is not None:
                notes["uninsured"][name] = notes["uninsured"][source]
        frame.attrs |= {key: kept for key, kept in notes.items() if key in frame.attrs}
        preparation.fill(frame, tuple(pair for pair in self.fills if self.find(pair[0]) == name), self.table, steps)

    def _evaluate(
        self, rule: Derivation, frame: pd.DataFrame, remedy: str = "", faults: Mapping[str, Flags] | None = None
    ) -> tuple[pd.Series, Ints, list[str]]:
        """The column, which is empty where it has no value, the state of each row, and any doubts."""
        try:
            found = {each: find_column(frame, each, self.table, remedy) for each in rule.use.variables}
            given = {each: usable_column(frame, name) for each, name in found.items()}
            gaps = {each: np.where(column.isna(), EMPTY, KNOWN) for each, column in given.items()}
            for each, name in found.items():
                gaps[each][(faults or {}).get(name, [])] = UNDEFINED
            columns = {each: _without_gaps(column, rule.use) for each, column in given.items()}
            for each, labels in columns.items():
                if isinstance(labels, pd.Categorical) and labels.categories.inferred_type == "string":
                    _check_spelling(frame, found[each], labels, rule.use.literals)
                    self.text_read += [] if self.find(each) else [found[each]]
            judged = all(column.notna().any() for column in given.values())  # an empty column is of no known kind
            evaluator = RowEvaluator(columns, learning=judged, gaps=gaps)
            values, state = evaluator.by_row(rule.text, rule.use, len(frame))
        except TextInArithmetic as error:
            text = given[error.column]
            words = text.notna() & pd.to_numeric(text.astype(object), errors="coerce").isna()
            rows = np.flatnonzero(words if words.any() else text.notna())
            cure = "Arithmetic needs numbers. Correct it or, for a category, compare it with == or isin()."
            rule.fail(Columns(frame).describe(rows, found[error.column], "holds text", cure))
        except DataError as error:
            rule.fail(str(error))
        return _column(values, state != KNOWN, frame.index), state, evaluator.doubts

    def _keep_single_claims(self, rule: Derivation, panel: Panel) -> None:
        known = panel.internal.single_claims
        totals = {each: known[name] for each in rule.use.variables if (name := match_name(each, known))}

        def value_of(part: ast.expr) -> Floats:
            values = self._evaluate(replace(rule, use=replace(rule.use, tree=part)), panel.frame)[0]
            return values.to_numpy(dtype=float, na_value=np.nan)

        if totals and not self._lacking(rule.name, panel.frame.columns):
            known[rule.name] = derived_claims(rule.use, totals, value_of, len(panel))


def _without_gaps(column: pd.Series, use: FactorUse) -> Any:
    """A column as an `Evaluator` takes it, with its first value standing in for the missing ones."""
    known = column.notna().to_numpy()
    if not known.any():
        return np.zeros(len(column))
    values = evaluable(column if known.all() else column.iloc[np.where(known, np.arange(len(known)), known.argmax())])
    coded = isinstance(values, pd.Categorical) and values.categories.dtype.kind in "iuf"  # as an R factor of years is
    return np.asarray(values, dtype=float) if coded and not isinstance(use.tree, ast.Name) else values


def _column(values: Any, empty: Flags, index: pd.Index) -> pd.Series:
    if isinstance(values, pd.Categorical):
        column = pd.Series(values, index).mask(empty)
        return column if values.ordered else column.cat.remove_unused_categories()
    if values.dtype == bool:
        return pd.Series(pd.arrays.BooleanArray(values, empty) if empty.any() else values, index)
    return pd.Series(whole_if_exact(np.where(empty, np.nan, values)), index)


def _check_spelling(frame: pd.DataFrame, name: str, labels: pd.Categorical, literals: list[str]) -> None:
    """Refuse ``Taxi`` where the expression has ``'taxi'``, which it would not equal."""
    meant = {fold(literal): literal for literal in literals}
    for label in () if frame.attrs.get("distinct_labels") or not meant else labels.categories:
        if label not in literals and fold(label) in meant:
            problem = f"spells {meant[fold(label)]!r} in another way"
            rows = (frame[name] == label).to_numpy(dtype=bool, na_value=False)
            Columns(frame).refuse(rows, name, problem, "Spell it one way in the data and the expression.")


def _differ(held: pd.Series, derived: pd.Series) -> Flags:
    """The rows in which a file's column has a value, and not the derived one."""
    if derived.dtype.kind in "biuf" and held.dtype.kind in "biuf":
        ours, theirs = (column.to_numpy(dtype=float, na_value=np.nan) for column in (derived, held))
        same = np.isclose(ours, theirs, rtol=1e-6, atol=0)
    else:
        same = derived.astype(str).to_numpy() == held.astype(str).to_numpy()
    return held.notna().to_numpy() & ~same
