"""The form that a column had in the fit. New data are brought to it once, before any term sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.reading import fold
from bmsfit.errors import DataError, first_few
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.covariates import Covariates

KINDS = ("number", "flag", "text", "code", "date", "duration")


@dataclass(frozen=True)
class Form:
    """A column's kind. A ``code`` is a category whose labels are numbers."""

    kind: str
    labels: tuple[Any, ...] | None = None  # of text or codes; None where they are not known, or are too many
    ordered: bool = False

    @classmethod
    def of(cls, data: Covariates, name: str, *, computed: bool) -> Form:
        """The form of a column. Dates are labels, unless a term is `computed` from them."""
        values = data.frame[name]
        if not data.is_text(name):
            return cls("flag" if values.dtype == bool else "number")
        if computed and (kind := data.time_kind(name)):
            return cls(kind)
        labels, codes = values.dtype.categories.tolist(), values.array.codes
        # The first rows mostly show every label, which spares a pass over the rest.
        if not values.dtype.ordered and not np.bincount(codes[:20_000], minlength=len(labels)).all():
            labels = [labels[code] for code in np.flatnonzero(np.bincount(codes))]
        kept = tuple(labels) if len(labels) <= limits.COLUMNS.most else None
        return cls("code" if _is_coded(values) else "text", kept, bool(values.cat.ordered) and kept is not None)

    @property
    def is_category(self) -> bool:
        return self.kind in ("text", "code")

    @property
    def is_time(self) -> bool:
        return self.kind in ("date", "duration")

    @property
    def is_labelled(self) -> bool:
        """Whether the column gives categories where it stands alone in a formula."""
        return self.is_category or self.is_time

    def conform(self, data: Covariates, name: str, literals: Sequence[str] = (), *, as_numpy: bool = False) -> Any:
        """The column's values in this form. `literals`, the formula's text in quotes, stand in for unknown labels."""
        values = data.frame[name]
        if self.is_time:
            return self._times(data, name)
        if self.kind == "text":
            known = literals if self.labels is None else self.labels
            labels = _spelt(values, known) if _is_coded(values) else values.array
        elif self.kind == "code" and data.is_text(name) and _is_coded(values):
            labels = values.array
        else:
            numbers = _numbers(data, name, exact=as_numpy)
            if self.kind != "code":
                unknown = as_numpy and self == Form("number")  # format 1 did not tell flags from numbers
                return numbers if unknown else _as_flags(numbers, self.kind == "flag")
            labels = pd.Categorical(numbers)
        if self.kind == "code" and self.labels is not None:
            flags = all(isinstance(label, bool) for label in self.labels)
            labels = labels.remove_unused_categories()
            labels = labels.rename_categories(_as_flags(labels.categories.to_numpy(), flags))
        if self.ordered and self.labels is not None:
            known_only = labels.remove_unused_categories().categories.isin(self.labels).all()
            return labels.set_categories(self.labels, ordered=True) if known_only else labels.as_unordered()
        return labels

    def check_labels(self, data: Covariates, name: str, literals: Sequence[str]) -> str | None:
        """Refuse another spelling of a known label. Returns a warning about labels that are new altogether."""
        values = data.frame[name]
        known = list(literals if self.labels is None else self.labels)
        labels = values.cat.categories
        new = (np.bincount(values.cat.codes, minlength=len(labels)) > 0) & ~labels.isin(known)
        by_fold = {fold(label): label for label in known if isinstance(label, str)}
        for code in np.flatnonzero(new) if not data.panel.frame.attrs.get("distinct_labels") else ():
            if isinstance(labels[code], str) and (spelling := by_fold.get(fold(labels[code]))) is not None:
                problem = f"spells {spelling!r} in another way"
                data.refuse(values.cat.codes.to_numpy() == code, name, problem, "Spell each category as the fit did.")
        if self.labels is None or not new.any():
            return None
        return (
            f"Column {name!r} has values that the fit has not seen: {first_few([*map(repr, labels[new])])}. They meet "
            "none of the formula's conditions on it. Check that this is meant."
        )

    def _times(self, data: Covariates, name: str) -> np.ndarray:
        values = data.frame[name]
        if not data.is_text(name) or _is_coded(values):
            raise DataError(f"Column {name!r} held {self.kind}s in the fit, and holds numbers here. Give {self.kind}s.")
        text = pd.Series(values.cat.categories, dtype=object)
        if self.kind == "date":
            local = text.str.replace(r"(?<=:\d\d)(Z|[+-]\d\d:\d\d)$", "", regex=True)
            times = pd.to_datetime(local, format="ISO8601", errors="coerce").to_numpy()
        else:
            times = pd.to_timedelta(text.where(text.str.contains("[a-z:]")), errors="coerce").to_numpy()
        times = times[values.cat.codes]
        example = "2020-03-31" if self.kind == "date" else "365 days"
        data.refuse(np.isnat(times), name, f"is not a {self.kind}, as it was in the fit,", f"Write it as {example}.")
        return times


def as_days(values: np.ndarray) -> np.ndarray:
    """Dates as their days since 1970, and durations as their days. Numbers are returned as they are."""
    if values.dtype.kind not in "mM":
        return values
    return (values if values.dtype.kind == "m" else values - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def is_constant(values: np.ndarray) -> bool:
    """Whether `values` differ by rounding alone, in double or in single precision."""
    low, high = values.min(), values.max()
    size = max(abs(low), abs(high))
    if high - low <= 1e-13 * size:
        return True
    return bool(high - low <= 5e-7 * size and (values % 1).any() and len(np.unique(values)) <= 8)


def _numbers(data: Covariates, name: str, *, exact: bool) -> np.ndarray:
    values = data.frame[name]
    if not data.is_text(name):
        return _widen(values.to_numpy(), exact)
    if _is_coded(values):
        return _widen(values.cat.categories.to_numpy(), exact)[values.cat.codes]
    labels = pd.Series(values.cat.remove_unused_categories().cat.categories, dtype=object)
    if labels.str.strip().str.casefold().isin(["true", "false"]).all():
        return np.asarray(values.cat.categories.str.strip().str.casefold() == "true")[values.cat.codes]
    if pd.to_numeric(labels, errors="coerce").isna().all():
        raise DataError(f"Column {name!r} must hold numbers, as in the fit, and holds {labels[0]!r}. Give numbers.")
    numbers = pd.to_numeric(pd.Series(values.cat.categories, dtype=object), errors="coerce").to_numpy()
    numbers = numbers[values.cat.codes]
    data.refuse(np.isnan(numbers), name, "has a value that is not a number", "Correct it, or remove those rows.")
    return numbers


def _widen(values: np.ndarray, exact: bool) -> np.ndarray:
    """Single precision as the decimal number that it shows: its 0.2 is 0.2, where a plain cast gives 0.20000000298."""
    if values.dtype != np.float32:
        return values
    plain: Floats = values.astype(float)
    if exact:
        return plain
    result = plain
    with np.errstate(all="ignore"):
        first_digit = np.floor(np.log10(np.abs(plain)))
        for digits in (7, 6):
            places = digits - 1 - first_digit
            up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
            short = np.round(plain * up / down) * down / up
            result = np.where(short.astype(np.float32) == values, short, result)
    return result


def _as_flags(numbers: np.ndarray, flags: bool) -> np.ndarray:
    """False and True as 0 and 1, or the reverse, to suit the fit. pandas would match neither."""
    if flags and np.isin(numbers, [0, 1]).all():
        return numbers.astype(bool)
    return numbers.astype(np.int64) if numbers.dtype == bool else numbers


def _spelt(numbers: pd.Series, known: Sequence[Any]) -> pd.Categorical:
    """The fit's own labels for a column that was text there, such as 01, 2A and 10, and has only numbers here."""
    labels = pd.Series(sorted({label for label in known if isinstance(label, str)}), dtype=object)
    words = labels.str.casefold().replace({"true": "1", "false": "0"})
    values = pd.to_numeric(words, errors="coerce").dropna().drop_duplicates(keep=False)
    spelling = dict(zip(values, labels[values.index], strict=True))
    codes = numbers.astype("category").array
    return codes.rename_categories(lambda number: spelling.get(number, str(number).removesuffix(".0")))


def _is_coded(values: pd.Series) -> bool:
    """Whether `values` are numbers, or categories that are."""
    return bool(pd.api.types.is_numeric_dtype(getattr(values.dtype, "categories", values)))
