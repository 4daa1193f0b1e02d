"""An optimal tariff, joined to the fit whose a priori rates it was made for, so that it can rate policies."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, first_few, warn
from bmsfit.models import storage
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.actual import actual_vs_expected
from bmsfit.models.fitting.saving import read_fit, write_fit
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts import terms
from bmsfit.panel.contracts.full_terms import full_terms
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.plans.states import first_states, read_conversion, walk
from bmsfit.scales.internal import given_scale, scale_of_states
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.tariff import Tariff

_ALIKE = 1e-9  # in the logarithm of a rate or a relativity


@dataclass(frozen=True, eq=False)
class RateTable:
    """Relativities by level at several a priori rates. Between two, log relativity is linear in log rate."""

    rates: Floats  # (knots,) ascending; a single one where the rate makes no difference
    values: Floats  # (knots, levels)

    def at(self, rates: Floats, levels: Ints | None = None) -> Floats:
        """The relativity of each of `rates` at its own level, or (rates, levels) at all. Flat beyond the knots."""
        place = np.interp(np.log(rates), np.log(self.rates), np.arange(len(self.rates)))
        below = place.astype(np.intp)
        above, share = np.minimum(below + 1, len(self.rates) - 1), place - below
        if levels is None:
            return self.values[below] * (self.values[above] / self.values[below]) ** share[:, None]
        return self.values[below, levels] * (self.values[above, levels] / self.values[below, levels]) ** share

    @classmethod
    def of(cls, rates: Floats, values: Floats) -> RateTable:
        """The table of classes with these `rates`, in any order, and (classes, levels) `values`."""
        order = np.argsort(rates)
        rates, values = rates[order], values[order]
        if np.abs(np.log(values / values[0])).max() < _ALIKE:
            return cls(rates[:1], values[:1])
        distinct = np.r_[True, np.diff(np.log(rates)) > _ALIKE]
        first = np.flatnonzero(distinct)[np.cumsum(distinct) - 1]
        if np.abs(np.log(values / values[first])).max() > 1e-4:
            raise ValueError(
                "This tariff gives different premiums to classes of one claim rate, so a policy's rate does not settle "
                "its premium. Use method='shared' or 'norberg'."
            )
        return cls(rates[distinct], values[distinct])


class RatingPlan:
    """An optimal tariff that rates policies as a fit does, and can be saved.

    A contract's premium is ``factor * a priori premium * relativity``. The a priori premium comes from the fit's
    formulas. The level comes from the scale's rule, applied to the policy's earlier contracts.

    Some criteria change the classes' base rates, or give each class its own table. Then the relativity includes that
    change and so depends on the a priori claims a contract. It is the tariff's own at the rate of each class, is
    interpolated in logarithms between classes, and is that of the nearest class beyond them.

    Parameters
    ----------
    fit : EffectFit
        The random-effect fit that gave the tariff its portfolio.
    tariff : Tariff or TariffIntervals
        From `relativities`, `evaluate_tariff` or ``fit.relativities``.
    start : str, optional
        The column with the level in force at each policy's first row. Without it, or where it is empty, a policy
        starts at the scale's entry level. A whole number beyond the scale's ends starts at that end, with a warning.
    scope : str, optional
        The column of counts that moves the level. The default is the one that drives the tariff's portfolio.
    conversion : mapping, optional
        The level on this scale for each number in `start`, if those are levels of an old scale. A number that it
        does not list counts as the nearest one that it does.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.MVNB("all_claims ~ region").fit(panel)
    >>> tariff = bf.relativities(bf.Scale.step(top=9, up=2, entry=4), fit.portfolio())
    >>> bf.RatingPlan(fit, tariff).save("tariff.json")
    >>> list(bf.load("tariff.json").renewal(panel))
    ['last_period', 'level', 'relativity', 'predicted']
    """

    def __init__(
        self, fit: EffectFit, tariff: Any, *, start: str | None = None, scope: str | None = None, conversion: Any = None
    ) -> None:
        tariff = getattr(tariff, "tariff", tariff)
        if not isinstance(fit, EffectFit) or not isinstance(tariff, Tariff):
            raise TypeError(
                "RatingPlan takes a random-effect fit and then a tariff for its portfolio, as in "
                f"RatingPlan(fit, relativities(scale, fit.portfolio())), not a {type(fit).__name__} and a "
                f"{type(tariff).__name__}."
            )
        for name, column in {"start": start, "scope": scope}.items():
            if column is not None and not isinstance(column, str):
                raise ValueError(f"{name} is the name of a column, not {column!r}.")
        if (tariff.portfolio.severities is not None) != (len(fit._encoders) > 1):
            raise ValueError("One of the fit and the tariff has claim amounts. Make the tariff from fit.portfolio().")
        scale, values = given_scale(tariff), tariff.class_relativities.to_numpy()
        if scale.entry is None and start is None:
            raise ValueError("The scale has no entry level. Give it one, or give start, the column of levels in force.")
        if unpriced := [level for level, own in zip(scale.levels, values.T, strict=True) if not (own > 0).all()]:
            raise ValueError(
                f"Level {first_few(unpriced)} has no relativity, as no policy of the tariff's portfolio is there. "
                "Give the tariff a sojourn that reaches it, or choose a value and use evaluate_tariff."
            )
        if tariff.sojourn is not None and tariff.sojourn._entries is not None:
            own_entry = "Some of this tariff's classes have their own entry level, and a plan knows only the scale's."
            if start is None:
                raise ValueError(f"{own_entry} Give start, a column with each policy's first level.")
            warn(f"{own_entry} So fill in {start!r} for the new policies of those classes too.")
        table = RateTable.of(tariff.portfolio.rates, values)
        if (driver := tariff.portfolio.driven_by) is not None:
            if len(table.rates) > 1:
                raise ValueError(
                    f"The {tariff.method} premiums depend on the rate of the driving claims, which this fit does not "
                    "give. Use method='shared' or 'norberg'."
                )
            if (scope := scope or driver.count) is None:
                raise ValueError("Another count drives this tariff's scale. Name its column with scope.")
        shown = table.values[0] if len(table.rates) == 1 else tariff.table["relativity"].to_numpy()
        self._set(fit, scale.with_relativities(shown), table, tariff.method, start, scope, 1.0)
        self._conversion = None if conversion is None else read_conversion(scale, conversion, start)

    def _set(
        self,
        fit: EffectFit,
        scale: Scale,
        table: RateTable,
        method: str,
        start: str | None,
        scope: str | None,
        factor: float,
    ) -> None:
        self._fit, self._scale, self._table, self._method = fit, scale, table, method
        self._start, self._scope, self._factor = start, scope or fit._source.response, factor

    def __repr__(self) -> str:
        levels = self._scale.levels
        return f"<RatingPlan: {self._method} relativities on levels {levels[0]} to {levels[-1]}, from {self._fit!r}>"

    @property
    def fit(self) -> EffectFit:
        """The fit that gives the a priori premiums."""
        return self._fit

    @property
    def scale(self) -> Scale:
        """The scale, with the relativities of the tariff's ``table``."""
        return self._scale

    @property
    def start(self) -> str | None:
        """The column of levels in force."""
        return self._start

    @property
    def scope(self) -> str:
        """The column of counts that moves the level."""
        return self._scope

    @property
    def conversion(self) -> pd.Series | None:
        """The level on this scale for each old level in `start`, or None if they are the same."""
        return None if self._conversion is None else self._conversion.copy()

    @property
    def factor(self) -> float:
        """The factor on all premiums. It is 1 until the plan is `rebalanced`."""
        return self._factor

    def rebalanced(self, panel: Panel) -> RatingPlan:
        """This plan with the `factor` at which its predicted claims on `panel` add up to the observed ones.

        A tariff is optimal for the levels of its model portfolio. A real book stands at other levels, and so pays more
        or less than its claims until its base rates are set for it.
        """
        predicted = self.predict(panel).sum()
        observed = panel.internal.counts(self._source.response).sum()
        if not observed:
            raise DataError(f"Column {self._source.response!r} has no claims, so there is nothing to balance.")
        plan = copy.copy(self)
        plan._factor = float(self._factor * observed / predicted)
        return plan

    def levels(self, panel: Panel) -> pd.Series:
        """The level at which each contract starts, on the user's rows. It uses only that policy's earlier contracts."""
        with self._rating(panel):
            return self._labels(panel, self._walk(panel, complete=False)[0])

    def predict(self, panel: Panel) -> pd.Series:
        """Each contract's premium as a number of claims, on the user's rows."""
        return self._scored(panel)["predicted"]

    def predict_amount(self, panel: Panel) -> pd.Series:
        """Each contract's premium in money, on the user's rows. It needs a `FrequencySeverity` fit."""
        if len(self._encoders) < 2:
            raise ValueError("This plan's fit has no claim amounts. Use predict, or start from a FrequencySeverity.")
        return self._scored(panel)["premium"]

    def renewal(self, panel: Panel, *, in_force: bool | Period = False) -> pd.DataFrame:
        """Each policy's ``level`` and ``relativity`` for the contract after its last one, which is ``last_period``.

        ``predicted`` is the premium in claims for one unit of exposure, with the covariates of the policy's last row.
        With claim amounts, ``premium`` is that in money. `in_force` keeps only the policies of `Panel.in_force`: True
        for those at the panel's end, or a period or date.
        """
        require_panel(panel)
        layout, kept = panel.internal.layout, terms.in_force(panel.internal, in_force)
        opened = np.flatnonzero(layout.opening)[layout.contract[layout.ends[kept]]]
        table = self._by_policy(panel, kept, coming=True)
        table.insert(0, "last_period", panel.frame[panel.period].iloc[layout.user_rows(opened)].array)
        return table

    def actual_vs_expected(self, panel: Panel, by: Any = None, *, bands: int | None = None) -> pd.DataFrame:
        """What was observed against what the plan charges, by category, as `Fit.actual_vs_expected` gives it."""
        return actual_vs_expected(self, panel, by, bands)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan, with its fit, as versioned JSON for `bmsfit.load` and ``bmsfit score``."""
        model = self._fit.model
        kinds = {type(model).__name__: type(model)}

        def read_back(document: Entry, draws: storage.Draws) -> RatingPlan:
            return read_plan(lambda *saved: read_fit(kinds, *saved), document, draws)

        storage.write(path, self._record(), getattr(self._fit, "_chains", None), read_back)

    @property
    def _source(self) -> Any:
        return self._fit._source

    @property
    def _encoders(self) -> tuple[Encoder, ...]:
        return self._fit._encoders

    @property
    def _markup(self) -> float:
        """The fit's factor on its mean claims, for large losses."""
        return getattr(self._fit, "_markup", 1.0)

    def _rating(self, panel: Panel) -> Any:
        """With levels in force, a panel need not reach back as far as the fit's."""
        require_panel(panel)
        return self._fit._rating(panel) if self._start is None else nullcontext()

    def _walk(self, panel: Panel, *, complete: bool) -> tuple[Ints, Ints]:
        """Unless `complete`, a policy's last contract need not have its claims yet."""
        claims = panel.internal.counts(self._scope, None if complete else ~panel.internal.layout.in_last_contract)
        return walk(self._scale, panel, first_states(self._scale, panel, self._start, self._conversion), claims)

    def _by_policy(self, panel: Panel, kept: Flags, *, coming: bool) -> pd.DataFrame:
        """The level and the prices of the `kept` policies' last contracts, or of their `coming` ones."""
        with self._rating(panel):
            ends, needed = panel.internal.layout.ends, np.zeros(len(panel), dtype=bool)
            needed[ends[kept]] = True
            during, after = self._walk(panel, complete=coming)
            states = (after if coming else during[ends])[kept]
            prices = self._prices(panel, needed, states)
        level = pd.Index(self._scale.levels)[self._scale.state_levels[states]]
        return pd.DataFrame({"level": level} | prices, index=panel.policies[kept])

    def _labels(self, panel: Panel, states: Ints) -> pd.Series:
        levels = pd.Index(self._scale.levels).to_numpy()
        return panel.internal.aligned(levels[self._scale.state_levels[states]], "level")

    def _prices(self, panel: Panel, rows: Flags, states: Ints) -> dict[str, Floats]:
        """The relativity of `rows` in their `states`, and the premiums for one unit of exposure."""
        rate, *severity = (mean[rows] for mean in self._fit._a_priori(panel, rows))
        layout, by_contract = panel.internal.layout, rate
        if len(self._table.rates) > 1 and panel.exposure is not None:
            exposure = panel.internal.exposures(np.zeros(len(panel), dtype=bool))
            by_contract = rate * full_terms(layout, exposure, self._fit._classes.usual_term)[layout.policy[rows]]
        relativity = self._table.at(by_contract, self._scale.state_levels[states])
        prices = {"relativity": relativity, "predicted": self._factor * rate * relativity}
        return prices | ({"premium": prices["predicted"] * severity[0] * self._markup} if severity else {})

    def _scored(self, panel: Panel) -> dict[str, pd.Series]:
        with self._rating(panel):
            exposure, states = self._fit._exposures(panel), self._walk(panel, complete=False)[0]
            insured = exposure > 0  # as in the fit, the others need no covariates
            prices = self._prices(panel, insured, states[insured])
        columns = {"level": self._labels(panel, states)}
        for name, values in prices.items():
            if name == "relativity":
                full = self._scale.relativities.to_numpy()[self._scale.state_levels[states]]  # type: ignore[union-attr]
                full[insured] = values
            else:
                full = np.zeros(len(panel))
                full[insured] = values * exposure[insured]
            columns[name] = panel.internal.aligned(full, name)
        return columns

    def _experience(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]:
        scored, rows = self._scored(panel), panel.internal
        observed = {"claims": rows.counts(self._source.response).astype(float)}
        if "premium" in scored:
            observed["amount"] = claim_amounts(panel, self._encoders[1].response, self._source.response)[1]
        premiums = (rows.layout.sort(scored[name].to_numpy()) for name in ("predicted", "premium"))
        return {name: (values, next(premiums)) for name, values in observed.items()}

    def _record(self) -> Record:
        scale, old = self._scale, self._conversion
        return {
            "model": {"name": RatingPlan.__name__, "method": self._method, "start": self._start, "scope": self._scope},
            "factor": self._factor,
            "conversion": None if old is None else {"old": old.index.to_numpy(float), "new": old.tolist()},
            "scale": {
                "levels": scale.levels,
                "states": scale.states,
                "state_levels": scale.state_levels,
                "rule": scale.rule,
                "entry_state": scale._entry_state,
                "relativities": scale.relativities.to_numpy(),  # type: ignore[union-attr]
            },
            "table": {"rates": self._table.rates, "relativities": self._table.values},
            "fit": write_fit(self._fit),
        }


def read_plan(fit_of: Callable[[Entry, storage.Draws], Any], document: Entry, draws: storage.Draws) -> RatingPlan:
    """The plan in `document`. `fit_of` reads the fit inside it."""
    fit, own, model = fit_of(document["fit"], draws), document["scale"], document["model"]
    document["fit"].require(isinstance(fit, EffectFit), "must be that of a random-effect model")
    levels, states = ([item.label() for item in own[key].items()] for key in ("levels", "states"))
    with own.checking():
        scale = scale_of_states(
            [row.wholes(None) for row in own["rule"].items(len(states))],
            own["state_levels"].wholes(len(states)),
            levels,
            entry_state=own["entry_state"].optional(lambda entry: entry.whole(0, len(states) - 1)),
            relativities=own["relativities"].numbers(len(levels)),
            states=states,
        )
    rates = document["table"]["rates"].numbers(None)
    values, factor = document["table"]["relativities"].numbers(len(rates), len(levels)), document["factor"].number()
    sound = len(rates) and (np.diff(rates, prepend=0) > 0).all() and values.min() > 0
    document["table"].require(sound, "must hold ascending rates and relativities, all above zero")
    document["factor"].require(factor > 0, "must be above zero")
    plan = RatingPlan.__new__(RatingPlan)
    settings = model["method"].text(), model["start"].optional(Entry.text), model["scope"].label()
    plan._set(fit, scale, RateTable(rates, values), *settings, factor)
    plan._conversion = None
    if (entry := document["conversion"]).value is not None:
        old = entry["old"].numbers(None)
        with entry.checking():
            new = [item.label() for item in entry["new"].items(len(old))]
            plan._conversion = read_conversion(scale, pd.Series(new, old), plan.start)
    return plan
