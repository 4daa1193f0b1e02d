"""A condition on the rows of a table, in the safe language of formulas."""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.reading import find_column, fold, match_name, name_rows, option, usable_column
from bmsfit.errors import DataError, first_few, warn
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.formula import FactorUse, check_brackets, parse_expression

_UNKNOWN = 0.5  # between false and true, so that "and" is the least of its parts and "or" the greatest
_HELD_OUT = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "test", "testing", "holdout", "hold-out", "hold out"], True),
    **dict.fromkeys(["valid", "validation"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "train", "training", "learn", "learning", "fit"], False),
}


def columns_read(condition: str | None) -> list[str]:
    """The columns that a condition reads. Anything that is no condition is refused when it is applied."""
    return list(parse_expression(condition).variables) if isinstance(condition, str) and condition.strip() else []


def rows_where(
    frame: pd.DataFrame, condition: str, keyword: str, table: str, remedy: str = "", kept_in_doubt: Flags | None = None
) -> Flags:
    """The rows that meet `condition`. Where a missing value would decide, a row is `kept_in_doubt` or an error."""
    if not isinstance(condition, str) or not condition.strip():
        raise ValueError(f"{keyword} is a condition in quotes, such as \"cover == 'motor'\", not {condition!r}.")
    use = parse_expression(condition)
    check_brackets(condition, use)
    if use.stateful or use.categorical or use.offset or not use.variables:
        raise ValueError(f'{keyword} must compare the values of a row, as in "year >= 2020", not {condition!r}.')
    columns = {name: usable_column(frame, find_column(frame, name, table, remedy)) for name in use.variables}
    truth = _truth(use.tree, use, columns, len(frame), keyword)
    if kept_in_doubt is not None:
        truth[kept_in_doubt & (truth == _UNKNOWN)] = 1
    if (unknown := truth == _UNKNOWN).any():
        name = next(values.name for values in columns.values() if values[unknown].hasnans)
        rule = f"Give {option('fill_missing', {name: 'VALUE'})} or {option('drop_missing', [name])}."
        raise DataError(
            f"Column {name!r} of {table} is empty in {name_rows(frame.index, unknown & frame[name].isna().to_numpy())}"
            f", so {keyword} cannot tell whether to take them. {'Fill it in.' if keyword == 'claim_where' else rule}"
        )
    return truth == 1


def held_out(frame: pd.DataFrame, holdout: str) -> Flags:
    """The rows of the hold-out set, which a column marks or a condition picks."""
    name = match_name(holdout, [column for column in frame.columns if isinstance(column, str)])
    if name is None:
        held = rows_where(frame, holdout, "holdout", "the contracts")
    else:
        codes, labels = pd.factorize(usable_column(frame, name))
        if (codes < 0).any():
            raise DataError(
                f"Column {name!r} does not say whether to hold out {name_rows(frame.index, codes < 0)}. Fill it in, "
                f"as in {option('fill_missing', {name: 'VALUE'})}."
            )
        meanings = [_HELD_OUT.get(fold(label)) for label in labels]
        if None in meanings or len(labels) > 2:
            raise DataError(
                f"Column {name!r} has the values {first_few([*map(repr, labels.tolist())])}, and a hold-out column "
                f"has true and false, 1 and 0, or test and train. Give holdout a condition instead, such as "
                f'"{name} == {labels.tolist()[-1]!r}".'
            )
        held = np.array(meanings, dtype=bool)[codes]
    if held.all() or not held.any():
        raise DataError(f"The hold-out {holdout!r} takes {'every' if held.any() else 'no'} row. It must take some.")
    return held


def with_flags(column: pd.Series) -> pd.Series:
    """A column of true and false as such. It was left as text if it had empty cells."""
    if column.dtype != object and not isinstance(column.dtype, pd.StringDtype):
        return column
    labels = column.dropna().unique()
    if not 0 < len(labels) <= 6 or not {fold(label) for label in labels} <= {"true", "false"}:
        return column
    return column.astype(object).map({label: fold(label) == "true" for label in labels}).astype(object)


def _truth(node: ast.expr, use: FactorUse, columns: dict[str, pd.Series], size: int, keyword: str) -> Floats:
    def of(part: ast.expr) -> Floats:
        return _truth(part, use, columns, size, keyword)

    match node:
        case ast.BoolOp(sign, parts):
            return (np.min if isinstance(sign, ast.And) else np.max)([of(part) for part in parts], axis=0)
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as both, right):
            return (np.minimum if isinstance(both, ast.BitAnd) else np.maximum)(of(left), of(right))
        case ast.UnaryOp(ast.Not() | ast.Invert(), part):
            return 1 - of(part)
    words = [word.id if isinstance(word, ast.Name) else getattr(word, "value", None) for word in ast.walk(node)]
    read = columns.keys() & {use.quoted.get(word, word) for word in words if isinstance(word, str)}
    known = np.ones(size, dtype=bool)
    for name in read:
        known &= columns[name].notna().to_numpy()
    truth = np.full(size, _UNKNOWN)
    if known.any():
        text = ast.unparse(node)
        for stand_in, name in reversed(list(use.quoted.items())):
            text = text.replace(stand_in, f"`{name}`")
        evaluator = Evaluator({name: evaluable(columns[name][known]) for name in read}, learning=True)
        flags = np.asarray(evaluator.evaluate(text, replace(use, tree=node)))
        if flags.dtype.kind not in "biuf" or not np.isin(flags, [0, 1]).all():
            raise DataError(f"In {keyword}, {text!r} is not true or false. Compare it with a value, using == or >.")
        for doubt in evaluator.doubts:
            warn(doubt.replace("no contract", "no row"))
        truth[known] = flags
    return truth


def evaluable(column: pd.Series) -> Any:
    """A column with no missing value, as `Evaluator` takes it."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    column = with_flags(column.infer_objects()).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).to_numpy()
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:  # the number that it shows
        return column.to_numpy(dtype=np.float32).astype(str).astype(float)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=bool if column.dtype.kind == "b" else float)
    return column.to_numpy() if column.dtype.kind == "m" else pd.Categorical(column.astype(str))
