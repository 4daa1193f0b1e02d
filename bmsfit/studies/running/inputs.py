"""The data of a study: the columns that its models read, in an order that does not depend on the user's."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import Fit
from bmsfit.panel.arrays import Ints, group_rows
from bmsfit.panel.contracts.panel import Panel, derived
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.formulas.formula import ParsedFormula, parse_formula
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.studies.running.checkpoint import digest
from bmsfit.studies.running.runner import is_whole


@dataclass(frozen=True)
class OwnModel(Model[Fit]):
    """A user's own object, with the declarations of a `Model`.

    It has a method ``fit``, which returns one of the package's fits, and a ``formula``, or else a ``frequency`` and a
    ``severity``. It may have a ``rating_from``.
    """

    own: Any

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> Fit:
        """The object chooses its own standard errors."""
        return self.own.fit(panel)

    @property
    def _formulas(self) -> dict[str, str]:
        prefixes = {"formula": "", "frequency": "frequency.", "severity": "severity."}
        texts = {prefix: self._setting(name) for name, prefix in prefixes.items() if self._setting("fit")}
        return {prefix: text for prefix, text in texts.items() if isinstance(text, str)}

    @property
    def _rating_from(self) -> Period | None:
        return self._setting("rating_from")

    def _setting(self, name: str) -> Any:
        # A Protocol would miss what a wrapper hands on through __getattr__.
        return getattr(self.own, name, None)


def as_model(model: object) -> Model[Fit]:
    """What a study asks of `model`, whether it is one of the package's or a user's own."""
    return model if isinstance(model, Model) else OwnModel(model)


def formulas(model: object) -> list[ParsedFormula]:
    """The model's formulas, that of the counts first. There are none unless it is a model."""
    return [parse_formula(text) for text in as_model(model)._formulas.values()]


def columns_of(model: object, panel: Panel) -> list[str]:
    """The columns that `model` reads. Raises `DataError` if one is absent."""
    names = [name for formula in formulas(model) for name in (formula.response, *formula.inputs)]
    return list(dict.fromkeys(panel.resolve(name) for name in (*names, *as_model(model)._other_columns)))


def canonical(panel: Panel, columns: Iterable[str]) -> tuple[Panel, Ints]:
    """The panel of `columns` alone, sorted by id and period, and the user's row behind each of its rows.

    It is what workers are sent, so text becomes categories, and an id that no model reads becomes a number.
    """
    layout, columns = panel.internal.layout, list(columns)
    ids = panel.frame[list(panel.id)].iloc[layout.user_rows(layout.starts)]
    ranks = [_ranks(values) for _, values in ids.items()]
    order = np.argsort(group_rows(ranks, panel.n_policies)[0][layout.policy], kind="stable")
    rows = layout.user_rows(order)
    needed = [*replace(panel.internal.roles, id=()).columns, *columns]
    frame = panel.frame[list(dict.fromkeys(needed))].iloc[rows].copy()
    for name, values in frame.items():
        if pd.api.types.infer_dtype(values) == "string":
            frame[name] = values.astype("category")
    for name, rank in zip(panel.id, ranks, strict=True):
        if name not in frame:
            frame[name] = rank[layout.policy[order]]
    return derived(frame, panel.internal.roles, source=panel, rows=rows), rows


def fingerprint(model: object, panel: Panel) -> str:
    """A digest of the model, and of all that it reads in a canonical `panel`."""
    layout = panel.internal.layout
    parts: list[object] = [type(model), model, layout.policy, layout.time, layout.dated, panel.internal.first_year]
    parts += [panel.internal.row_time, panel.internal.first_day, panel.renewal_months]
    parts += _unprinted(model)
    for name in [*([] if panel.exposure is None else [panel.exposure]), *columns_of(model, panel)]:
        values = panel.frame[name]
        if name in panel.internal.single_claims:
            parts += panel.internal.single_claims[name].listed()
        if isinstance(values.dtype, pd.CategoricalDtype):
            parts += [name, values.cat.categories.tolist(), values.cat.ordered, values.cat.codes.to_numpy()]
        else:
            kind = pd.api.types.infer_dtype(values)
            parts += [name, str(values.dtype), kind, pd.util.hash_pandas_object(values, index=False).to_numpy()]
    return digest(panel.exposure, panel.frame.attrs.get("distinct_labels"), *parts)


def _unprinted(model: object) -> list[object]:
    """The scales and sojourns in a model, whose own ``repr`` is only a summary."""
    if isinstance(model, Scale):
        return [model._key, model.states]
    if isinstance(model, Sojourn):
        return [[getattr(model, field.name) for field in dataclasses.fields(model)]]
    if not isinstance(model, Model):
        return []
    return [part for own in vars(model).values() for part in _unprinted(own)]


def read_seed(seed: int | None) -> int:
    """The seed itself, or a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**62))
    if not is_whole(seed) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0 up, or None for a fresh one, not {seed!r}.")
    return int(seed)


def _ranks(ids: pd.Series) -> Ints:
    values = np.asarray(ids)  # a category counts by its label, not by its place among the categories
    try:
        return pd.factorize(values, sort=True)[0]
    except TypeError:
        return pd.factorize(np.array([repr(value) for value in values], dtype=object), sort=True)[0]
