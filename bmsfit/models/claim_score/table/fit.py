"""A fitted table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmsfit.errors import first_few, warn
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.claim_score.table.given import rules_of, worst_last
from bmsfit.models.claim_score.table.old_levels import numbering
from bmsfit.models.claim_score.table.relativities import Blend, Curves, log_relativities
from bmsfit.models.claim_score.table.rules import Rules
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.scales import checks
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.internal import scale_of_states
from bmsfit.scales.levels import Levels
from bmsfit.scales.scale import Scale


@dataclass(frozen=True, eq=False, repr=False)
class TableBMSFit(ScaleFit):
    """A fitted `TableBMS`. The entry level has the relativity 1. Standard errors take the rules as known.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.TableBMS("all_claims ~ region", levels=5).fit(panel)
    >>> list(fit.table.index)
    [1, 2, 3, 4, 5]
    """

    _rules: Rules
    _smoothing: float
    _blend: Blend | None
    _rates: tuple[float, ...]  # a low, a middle and a high a priori rate of the fitted contracts
    _searched: int
    _old_levels: Levels  # those that a learnt table converts

    @property
    def scale(self) -> Scale:
        """The rules with their relativities, for the calculators. By rate, these are those of the middle rate."""
        return self.scale_at(self._rates[1])

    def scale_at(self, rate: float) -> Scale:
        """The scale for a policy whose a priori rate, the claims a year that it would have at the entry, is `rate`."""
        rate = checks.vector("rate", [rate])[0]
        relativities = np.exp(self._shares(rate) @ self._curves.table(self._table_values))[self._order]
        rules, given = self._rules, self.model.scale
        known = {"states": None if given is None else given.states, "moves_on": " + ".join(self.model._scope)}
        levels, labels = self._order[rules.rank], self._labels
        return scale_of_states(rules.rule, levels, labels, entry_state=rules.entry, relativities=relativities, **known)

    @property
    def rates(self) -> pd.Series:
        """A ``low``, a ``middle`` and a ``high`` a priori rate: the 10%, 50% and 90% points of the fitted exposure."""
        return pd.Series(self._rates, ["low", "middle", "high"], name="rate")

    @property
    def table(self) -> pd.DataFrame:
        """The table to print: each level's relativity, and the next level after 0, 1, ... claims.

        By rate it has the relativities at the three `rates`.
        """
        frame = self.scale.to_frame().set_index("level")
        if self._blend is None:
            return frame
        prices = {f"relativity_{name}": self.scale_at(rate).relativities for name, rate in self.rates.items()}
        columns = {name: values.loc[frame.index].to_numpy() for name, values in prices.items()}  # type: ignore[union-attr]
        return frame.assign(**columns)[[*columns, *frame.columns.drop("relativity")]]

    @property
    def conversion(self) -> pd.Series | None:
        """For a learnt table with ``start``, the new level of each old one. Otherwise None."""
        if self.model.scale is not None or not len(self._rules.in_force):
            return None
        old = pd.Index(self._old_levels.labels, name="level in force")
        return pd.Series(self._rules.converted + 1, old, name="level")

    @property
    def smoothing(self) -> float:
        """The weight of the penalty on second differences. It is infinite for a flat table."""
        return self._smoothing

    @property
    def n_params(self) -> int:
        """The estimated parameters, and each integer of the rules that was searched and that some contract used."""
        return super().n_params + self._searched

    @cached_property
    def _curves(self) -> Curves:
        return Curves(self._rules, 1 + (self._blend is not None), self._smoothing)

    @property
    def _own(self) -> slice:
        """Where the table's parameters stand."""
        return slice(len(self._encoder.names), len(self._encoder.names) + self._curves.width)

    @property
    def _table_values(self) -> Floats:
        return self._estimates.values[self._own]

    @property
    def _labels(self) -> tuple[Hashable, ...]:
        return level_labels(self.model.scale, self._rules)[0]

    @property
    def _order(self) -> Ints:
        """From a level's rank to its position among the labels, and back."""
        return level_labels(self.model.scale, self._rules)[1]

    def _shares(self, rate: float) -> Floats:
        """(curves,) the weight of each curve at `rate`."""
        if self._blend is None:
            return np.ones(1)
        weight = float(self._blend.weight(np.log(rate)))
        return np.array([1 - weight, weight])

    def _start_values(self, in_force: LevelsInForce) -> Floats:
        if self.model.scale is not None:
            return super()._start_values(in_force)
        if len(self._old_levels):
            remedy = "Check that it is the same old scale, and replace such levels or fit again with them."
            return self._rules.in_force[in_force.in_conversion(self._old_levels, remedy)]
        if in_force.labels:
            warn(
                f"Column {in_force.name!r} has the level in force {first_few(in_force.labels)}, and the fit saw none. "
                "Each is converted as a new policy. Fit again with the levels in force."
            )
        return np.full(len(in_force.labels), np.nan)

    def _own_levels(self, panel: Panel) -> tuple[pd.Series, Sequence[Hashable]]:
        return self.levels(panel), self._labels

    def _level_numbers(self, experience: Experience) -> Ints:
        return self._rules.ranks(experience)

    def _level_labels(self, numbers: pd.Index) -> pd.Index:
        return pd.Index(self._labels, name="level")[self._order[numbers]]

    def _levels(self, experience: Experience) -> Any:
        return self._level_labels(pd.Index(self._level_numbers(experience))).to_numpy()

    def _logs(self, experience: Experience, a_priori: Callable[[], Floats]) -> Floats:
        weight = None if self._blend is None else self._blend.weight(a_priori())
        return log_relativities(self._curves.table(self._table_values), self._rules.ranks(experience), weight)

    def _log_rates(self, panel: Panel, rated: Flags | None, a_priori: Floats) -> Floats:
        return a_priori + self._logs(self._before_contracts(panel).take(rated), lambda: a_priori)

    def _relativities(self, panel: Panel, rows: Ints, experience: Experience) -> Floats:
        def a_priori() -> Floats:
            """It is NaN before the rating period, where rows need no covariates."""
            rated, logs = self._rated(panel), np.full(len(rows), np.nan)
            known = np.ones(len(rows), dtype=bool) if rated is None else rated[rows]
            logs[known] = self._predictors[0].logs(panel, rows[known]) if known.any() else []
            return logs

        return np.exp(self._logs(experience, a_priori))

    def _at_middle(self) -> Floats:
        """(levels, parameters) takes the table's parameters to the log relativities at the middle rate."""
        level = np.eye(self._rules.size)[:, self._curves.free]
        return np.kron(self._shares(self._rates[1]), level)[self._order]

    def _relativity_table(self, alpha: float = 0.05) -> pd.DataFrame:
        matrix = self._at_middle()
        logs, covariance = matrix @ self._table_values, self._estimates.covariance[self._own, self._own]
        half = ndtri(1 - alpha / 2) * np.sqrt(np.maximum(np.vecdot(matrix @ covariance, matrix), 0.0))
        table = {"relativity": logs, "lower": logs - half, "upper": logs + half}
        return np.exp(pd.DataFrame(table, pd.Index(self._labels, name="level")).clip(-700, 700))

    def _relativity_draws(self, draws: pd.DataFrame) -> pd.DataFrame:
        logs = draws[list(self._estimates.names[self._own])].to_numpy() @ self._at_middle().T
        return pd.DataFrame(np.exp(logs), columns=pd.Index(self._labels, name="level"))

    def _refitter(self, panel: Panel) -> Callable[[Ints], Any]:
        """The levels of other rules could not be compared, so a resample keeps these."""
        return self.model._holding(self, panel)

    def _log_multipliers(self) -> list[str]:
        return [*super()._log_multipliers(), *self._estimates.names[self._own]]

    def _facts(self) -> dict[str, str]:
        origin = "given" if self.model.scale is not None else f"learnt by a heuristic search (seed {self.model.seed})"
        facts = {"Scale": f"{self._rules.size} levels, entry at {self.scale.entry}", "Rules": origin}
        return super()._facts() | facts | {"Smoothing": f"{self._smoothing:g}"}

    def _tables(self) -> Sequence[pd.DataFrame]:
        converted = [] if self.conversion is None else [self.conversion.to_frame("new level")]
        table = self.table
        return [table.assign(entry=np.where(table["entry"], "x", "")), *converted, *super()._tables()]

    def _remarks(self) -> Sequence[str]:
        remarks = ["The standard errors take the rules as known."]
        if self._blend is not None:
            rates = ", ".join(f"{rate:.3g}" for rate in self._rates)
            low, high = np.exp([self._blend.low, self._blend.high])
            remarks.append(
                f"The table's low, middle and high a priori rates are {rates} claims a year. The parameters are those "
                f"at {low:.3g} and {high:.3g}, and the totals by level show the middle rate's relativity."
            )
        return remarks

    def _extras(self) -> dict[str, Any]:
        return {"levels": self._rules.size, "smoothing": self._smoothing}

    def _write_sections(self) -> Record:
        rules, blend = self._rules, self._blend
        learnt = {
            "rule": rules.rule + 1,
            "entry": rules.entry + 1,
            "levels_in_force": self._old_levels.labels,
            "converted": rules.converted + 1,
        }
        table = {
            "rules": learnt if self.model.scale is None else None,
            "smoothing": self._smoothing,
            "blend": None if blend is None else {"low": blend.low, "high": blend.high},
            "rates": self._rates,
            "searched": self._searched,
        }
        return super()._write_sections() | {"table": table}

    @classmethod
    def _parameter_names(cls, document: Entry, model: Any) -> list[str]:
        curves = Curves(_read_rules(document["table"], model), 1 + model.by_rate, 0.0)
        return [*parameter_names(model.scale, curves), *model._parameters]

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        entry, blend = document["table"], None
        if model.by_rate:
            blend = Blend(entry["blend"]["low"].number(), entry["blend"]["high"].number())
            entry["blend"].require(blend.high > blend.low, "must rise from low to high")
        else:
            entry["blend"].require(entry["blend"].value is None, "is for a table by rate")
        rates, rules = entry["rates"].numbers(3), _read_rules(entry, model)
        entry["rates"].require(rates.min() > 0, "must be above zero")
        fields = super()._read_sections(document, model, encoders)
        document["by_level"].require(fields["_by_level"].index.isin(range(rules.size)).all(), "has other levels")
        return fields | {
            "_rules": rules,
            "_smoothing": entry["smoothing"].number(finite=False),
            "_blend": blend,
            "_rates": tuple(rates.tolist()),
            "_searched": entry["searched"].whole(),
            "_old_levels": Levels(()) if model.scale is not None else _read_old_levels(entry["rules"]),
        }


def level_labels(given: Scale | None, rules: Rules) -> tuple[tuple[Hashable, ...], Ints]:
    """The levels' labels, and the position among them of each rank. A learnt table counts from 1, the best."""
    if given is None:
        return tuple(range(1, rules.size + 1)), np.arange(rules.size)
    return given.levels, worst_last(given)


def parameter_names(given: Scale | None, curves: Curves) -> list[str]:
    labels, order = level_labels(given, curves.rules)
    stems = ["log_relativity"] if curves.count == 1 else ["log_relativity_low", "log_relativity_high"]
    return [f"{stem}[{labels[order[rank]]}]" for stem in stems for rank in curves.free]


def _read_old_levels(rules: Entry) -> Levels:
    """Before format 3 they were numbers."""
    entry = rules["levels_in_force"]
    labels = [item.label() for item in entry.items()] if entry.version >= 3 else entry.numbers(None).tolist()
    with entry.checking():
        return Levels.declare(labels)


def _read_rules(table: Entry, model: Any) -> Rules:
    entry = table["rules"]
    if model.scale is not None:
        entry.require(entry.value is None, "are given by the model's scale")
        return rules_of(model.scale)
    rule, old = entry["rule"].numbers(None, None), numbering(_read_old_levels(entry))
    converted, levels = entry["converted"].wholes(len(old)), np.arange(1, len(rule) + 1)
    entry["rule"].require(min(rule.shape) > 1 and np.isin(rule, levels).all(), "must hold the table's own levels")
    entry["converted"].require(np.isin(converted, levels).all() and (np.diff(old) > 0).all(), "is no conversion")
    return Rules(rule.astype(np.intp) - 1, levels - 1, entry["entry"].whole(1, len(rule)) - 1, old, converted - 1)
