"""Experience rating by a rule table: that of a fitted scale, or one with optimal relativities."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import first_few, warn
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.claim_score.table.fit import TableBMSFit
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.present_terms import row_terms
from bmsfit.plans.book import InForce
from bmsfit.plans.experience import ExperienceRating, Rated, Score
from bmsfit.plans.rate_table import RateTable
from bmsfit.plans.states import first_states, read_conversion, states_of, walk
from bmsfit.scales.internal import given_scale, prices, scale_of_states
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False)
class OnScale(ExperienceRating):
    """What a plan with a rule table adds."""

    scale: Scale
    table: RateTable
    scope: tuple[str, ...]  # the columns of counts whose sum moves the level
    conversion: pd.Series | None  # from the levels in `start`, where they are those of an old scale

    @property
    def description(self) -> str:
        return f"levels {self.scale.levels[0]} to {self.scale.levels[-1]}"

    @property
    def rates_by_contract(self) -> bool:
        """Whether the rates of `table` are claims a contract, and not claims a year."""
        return False

    def table_rates(self, rates: Floats, terms: Floats) -> Floats:
        """Where to read `table`, for these a priori claims a year and exposures of a full contract."""
        return rates * terms if self.rates_by_contract else rates

    def states(self, panel: Panel, *, coming: bool) -> Ints:
        """(policies,) the state of each policy's last contract, or of its `coming` one."""
        raise NotImplementedError

    def whole_levels(self, panel: Panel) -> pd.Series:
        """`levels`, where a fractional one counts as the nearest of the scale."""
        return self.levels(panel)

    def _claims(self, panel: Panel, known: Flags | None) -> Ints:
        return np.sum([panel.internal.counts(name, known) for name in self.scope], axis=0)


@dataclass(frozen=True, eq=False)
class FittedScale(OnScale, Score):
    """The scale of a `BMS` or a `TableBMS`, whose fit knows the levels, an artificial history's too."""

    fit: ScaleFit

    @classmethod
    def of(cls, fit: ScaleFit) -> FittedScale:
        table, conversion = RateTable(np.ones(1), prices(fit.scale)[None]), None
        if isinstance(fit, TableBMSFit):
            conversion = fit.conversion
            if fit._blend is not None:
                rates = np.exp([fit._blend.low, fit._blend.high])
                table = RateTable(rates, np.array([prices(fit.scale_at(rate)) for rate in rates]))
        return cls(fit, fit.scale, table, fit.model._scope, conversion)

    def whole_levels(self, panel: Panel) -> pd.Series:
        return self.levels(panel).round() if self.is_fractional else self.levels(panel)

    def states(self, panel: Panel, *, coming: bool) -> Ints:
        layout, scale = panel.internal.layout, self.scale
        states = layout.sort(states_of(scale, self.whole_levels(panel)))
        last = states[layout.ends]
        if len(scale.states) > len(scale.levels):  # a level does not tell its state, so follow the rules
            first = np.where(states[layout.starts] < 0, last, states[layout.starts])
            if self.start is not None and isinstance(self.fit, TableBMSFit):  # its levels in force may name states
                first = first_states(scale, panel, self.start)
            walked = walk(scale, panel, first, self._claims(panel, ~layout.in_last_contract & (states >= 0)))[0]
            last = np.where(
                scale.state_levels[walked[layout.ends]] == scale.state_levels[last], walked[layout.ends], last
            )
        if not coming:
            return last
        claims = np.add.reduceat(self._claims(panel, layout.in_last_contract), layout.starts)
        return scale.rule[last, np.minimum(claims, scale.rule.shape[1] - 1)]


@dataclass(frozen=True, eq=False)
class GivenScale(OnScale):
    """A scale with the relativities of a `Tariff`, on the a priori premiums of a random-effect fit."""

    fit: EffectFit
    method: str
    first: str | None  # the column of levels in force

    @classmethod
    def of(cls, fit: EffectFit, tariff: Tariff, start: str | None, scope: str | None, conversion: Any) -> GivenScale:
        if (tariff.portfolio.severities is not None) != fit._has_amounts:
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
        converted = None if conversion is None else read_conversion(scale, conversion, start)
        scale = scale.with_relativities(shown)
        return cls(fit._as_charged(), scale, table, (scope or fit._counts,), converted, tariff.method, start)

    @property
    def description(self) -> str:
        return f"{self.method} relativities on {super().description}"

    @property
    def start(self) -> str | None:
        return self.first

    @property
    def rates_by_contract(self) -> bool:
        return True

    @contextmanager
    def rating(self, panel: Panel, whole: Panel) -> Iterator[None]:
        """A panel need not reach back as far as the fit's if this scale has levels in force, whatever the fit has."""
        with super().rating(panel, whole) if self.start is None else nullcontext():
            yield
        if self.start is None and self.fit.model._start is not None:
            self.fit._check_first_year(whole, self.fit._source.first_year)

    def states(self, panel: Panel, *, coming: bool) -> Ints:
        during, after = self._walk(panel, complete=coming)
        return after if coming else during[panel.internal.layout.ends]

    def standing(self, book: InForce, *, coming: bool) -> Rated:
        levels = self.scale.state_levels[self.states(book.panel, coming=coming)]
        relativity = self.table.at(self.table_rates(self.a_priori(book.panel)[0], book.term), levels)
        return Rated([relativity] * len(self.fit._predictors), self._labels(levels))

    def expected(self, panel: Panel) -> list[Floats]:
        exposure = self.fit._exposures(panel)
        rate, *size = self.fit._a_priori(panel, exposure > 0)
        claims = exposure * rate * self._on_rows(panel, rate)[1]
        return [claims, *(claims * own * self.fit._markup for own in size)]

    def forecast(self, panel: Panel, factor: float) -> tuple[Floats, Floats]:
        return self._poisson_forecast(panel, factor)

    def by_row(self, panel: Panel) -> dict[str, pd.Series]:
        """A row with no exposure needs no covariates, and shows the relativity of `scale`."""
        insured = self.fit._exposures(panel) > 0
        levels, relativities = self._on_rows(panel, self.fit._a_priori(panel, insured)[0])
        columns = {
            "level": self._labels(levels),
            "relativity": np.where(insured, relativities, prices(self.scale)[levels]),
        }
        return {name: panel.internal.aligned(values, name) for name, values in columns.items()}

    def levels(self, panel: Panel) -> pd.Series:
        states = self._walk(panel, complete=False)[0]
        return panel.internal.aligned(self._labels(self.scale.state_levels[states]), "level")

    def _walk(self, panel: Panel, *, complete: bool) -> tuple[Ints, Ints]:
        """Unless `complete`, a policy's last contract need not have its claims yet."""
        claims = self._claims(panel, None if complete else ~panel.internal.layout.in_last_contract)
        return walk(self.scale, panel, first_states(self.scale, panel, self.start, self.conversion), claims)

    def _on_rows(self, panel: Panel, rates: Floats) -> tuple[Ints, Floats]:
        """The position of each row's level, and its relativity at these a priori `rates`."""
        levels = self.scale.state_levels[self._walk(panel, complete=False)[0]]
        if len(self.table.rates) > 1 and panel.exposure is not None:
            rates = self.table_rates(rates, row_terms(panel.internal, self.fit._usual_term))
        return levels, self.table.at(rates, levels)

    def _labels(self, levels: Ints) -> np.ndarray:
        return pd.Index(self.scale.levels).to_numpy()[levels]

    def to_record(self) -> Record:
        scale, old = self.scale, self.conversion
        return {
            "conversion": None if old is None else {"old": old.index.tolist(), "new": old.tolist()},
            "scale": {
                "levels": scale.levels,
                "states": scale.states,
                "state_levels": scale.state_levels,
                "rule": scale.rule,
                "entry_state": scale._entry_state,
                "relativities": prices(scale),
            },
            "table": {"rates": self.table.rates, "relativities": self.table.values},
        }

    @classmethod
    def read(cls, document: Entry, fit: EffectFit) -> GivenScale:
        """The scale of a saved plan."""
        own, model = document["scale"], document["model"]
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
        values = document["table"]["relativities"].numbers(len(rates), len(levels))
        sound = len(rates) and (np.diff(rates, prepend=0) > 0).all() and values.min() > 0
        document["table"].require(sound, "must hold ascending rates and relativities, all above zero")
        start, conversion = model["start"].optional(Entry.text), None
        if (entry := document["conversion"]).value is not None:
            old = [item.label() for item in entry["old"].items()]
            new = [item.label() for item in entry["new"].items(len(old))]
            with entry.checking():
                conversion = read_conversion(scale, pd.Series(new, pd.Index(old, dtype=object)), start)
        scope, table = (model["scope"].label(),), RateTable(rates, values)
        return cls(fit._as_charged(), scale, table, scope, conversion, model["method"].text(), start)
