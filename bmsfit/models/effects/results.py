"""A fitted random-effect model: each policy's posterior effect, its predictions, and the portfolio that it implies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import gammaln, ndtri, xlogy

from bmsfit import limits
from bmsfit.errors import DataError, warn
from bmsfit.models.effects import uncertainty
from bmsfit.models.effects.counts.by_rate import first_shares
from bmsfit.models.effects.counts.quadrature import Accuracy
from bmsfit.models.effects.out_of_core.terms import with_terms
from bmsfit.models.effects.outcomes import ClaimRecord, FirstRates, Outcomes
from bmsfit.models.effects.portfolios.book import Book, term_note
from bmsfit.models.effects.portfolios.classes import Part, RiskClasses, policy_shares
from bmsfit.models.effects.portfolios.intervals import TariffIntervals, tariff_intervals
from bmsfit.models.effects.start.prior import LEVEL_VARIANCE, LevelPrior
from bmsfit.models.fitting.predictor import Predictor
from bmsfit.models.fitting.results import CountFit, check_alpha
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.full_terms import full_terms
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.offsets import read_offset
from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.scale import Scale


@dataclass(frozen=True, eq=False, repr=False)
class EffectFit(CountFit):
    """A fitted random-effect model.

    `predict` and `log_score` rate each contract from its own policy's earlier contracts, on any panel.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> fit = bf.MVNB("claims ~ type").fit(panel)
    >>> fit.renewal(panel)["effect"].head(3).round(2).tolist()
    [1.45, 0.79, 1.21]
    """

    _classes: RiskClasses
    _accuracy: Accuracy | None  # None where the likelihood has a closed form
    # The a priori claims, or cost, of the fitted contracts over the observed. None from a file of format 1.
    _balance: float | None = field(default=None, kw_only=True)
    _prior: LevelPrior | None = field(default=None, kw_only=True)  # for a model with a start

    @property
    def prior(self) -> pd.DataFrame | None:
        """By first level, the fitted ``policies``, the ``prior`` mean of their effect, and its ``std_error``.

        The last row is that of a new policy, whose level is empty. It is None for a model with no ``start``.
        """
        return None if self._prior is None else self._prior.to_frame()

    @property
    def n_params(self) -> int:
        """The parameters that AIC and BIC count. With ``start``, the prior has its effective number, rounded up."""
        if self._prior is None:
            return super().n_params
        return super().n_params - 1 + math.ceil(self._prior.freedom)  # level_variance follows from the prior

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals. That of a variance, a shape or a correlation is made on a scale that keeps it in range."""
        table = super().conf_int(alpha)
        deviates = np.outer([-1, 1], np.full(len(table), ndtri(1 - alpha / 2)))
        ends = np.sort(uncertainty.perturb(self._estimates, self._width, deviates), axis=0).T
        return pd.DataFrame(ends, table.index, table.columns).where(table.notna())

    def portfolio(
        self,
        panel: Panel | None = None,
        *,
        term: float | None = None,
        driven_by: EffectFit | None = None,
        driving_rho: float | None = None,
    ) -> Portfolio:
        """The risk classes, their weights and the fitted effect, for `bmsfit.relativities`.

        Each policy counts once. One whose covariates change is shared among its classes in proportion to its exposure
        in each. With a continuous covariate, or more than 1,000 combinations of categories, the classes are narrow
        bands of the fitted rate (and severity), each with its policies' mean.

        With ``start``, the rates leave out the levels, and the effect has the spread between them too.

        A scale steps once a contract, so the rates are claims a contract. The portfolio's ``note`` says what exposure
        a contract was taken to have.

        Parameters
        ----------
        panel : Panel, optional
            The policies to take the classes from, such as those now in force. The default is the fitted ones.
        term : float, optional
            The exposure of one full contract, such as 0.5 for six months. The default is what the book shows: 1 for
            annual contracts, and each policy's usual exposure where that differs, as with fleets.
        driven_by : EffectFit, optional
            A fit of the count that moves the scale, where that is not the count priced here. It needs `panel`.
        driving_rho : float, optional
            The correlation of the Gaussian copula between the two counts' effects. It is 1 for one common effect.
            The default is estimated from `panel`.
        """
        return Book.of(self, panel, term, driven_by, driving_rho).portfolio()

    def relativities(
        self,
        scale: Scale,
        *,
        draws: int = 400,
        seed: int | None = 0,
        alpha: float = 0.05,
        panel: Panel | None = None,
        term: float | None = None,
        driven_by: EffectFit | None = None,
        driving_rho: float | None = None,
        **options: Any,
    ) -> TariffIntervals:
        """`bmsfit.relativities` of `portfolio`, with intervals on every relativity and on the HMSE.

        The optimal tariff is worked out again for each of `draws` sets of parameters: posterior draws after `sample`,
        and draws from the estimates' normal approximation after `fit`. The classes' weights stay as they are.

        Parameters
        ----------
        alpha
            The intervals leave out ``alpha / 2`` of the draws at each end.
        panel, term, driven_by, driving_rho
            As for `portfolio`.
        **options
            Those of `bmsfit.relativities`, such as ``method`` and ``sojourn``.

        Warns
        -----
        BmsfitWarning
            If a parameter is on its boundary. The draws hold it there, so the intervals are too narrow.
        """
        count, rng = checks.whole("draws", draws, 2), uncertainty.generator(seed)
        limits.TARIFF_DRAWS.check(count, "draws is {}")
        check_alpha(alpha)
        book = Book.of(self, panel, term, driven_by, driving_rho)
        intervals = tariff_intervals(scale, book.portfolio(), book.draws(count, rng), alpha, options)
        if self._on_boundary:
            warn(
                f"The intervals are too narrow: they leave out the uncertainty of {' and '.join(self._on_boundary)}, "
                "since an estimate on its boundary has no standard error. For intervals that include it, use "
                "sample()."
            )
        return intervals

    # What a model with amounts replaces.

    def _outcomes(self, panel: Panel, used: Flags | None = None) -> Outcomes:
        """`used` flags the contracts whose outcome is needed."""
        claims = panel.internal.counts(self._source.response, used)
        return Outcomes(claims, self._checked_exposures(panel, claims))

    def _against_observed(self, panel: Panel) -> Self:
        """The fit with what it learns by setting its premiums against the `panel` that it was fitted to."""
        exposure = self._exposures(panel)
        return replace(self, _balance=float(exposure @ self._a_priori(panel, exposure > 0)[0] / self._source.claims))

    def _modifiers(self, record: ClaimRecord) -> list[Floats]:
        """What a `record` multiplies the a priori claims by, and then the a priori cost if the model has amounts."""
        return self._moments(record, (1, 0))

    def _renewal(self, record: ClaimRecord, means: Sequence[Floats]) -> dict[str, Floats | Ints]:
        """The columns that a random effect adds to `renewal`."""
        effect, square = self._moments(record, (1, 0), (2, 0))
        return {
            "claims": record.claims.astype(int),
            "expected": record.expected,
            "effect": effect,
            "effect_sd": np.sqrt(np.maximum(square - effect**2, 0.0)),
            "rate": means[0],
        }

    # The rest.

    @property
    def _width(self) -> int:
        """The number of coefficients."""
        return sum(len(encoder.names) for encoder in self._encoders)

    @property
    def _on_boundary(self) -> list[str]:
        """The parameters after the coefficients that have no standard error."""
        errors = self.bse.iloc[self._width :].drop(LEVEL_VARIANCE, errors="ignore")
        return list(errors.index[errors.isna()])

    def _split(self, values: Floats) -> tuple[list[Floats], Floats]:
        """Each formula's coefficients, and the parameters that follow them."""
        *coefficients, tail = np.split(values, np.cumsum([len(encoder.names) for encoder in self._encoders]))
        return coefficients, tail

    def _checked_exposures(self, panel: Panel, claims: Ints) -> Floats:
        self._exposures(panel)
        return panel.internal.exposures(claims=claims)

    def _pricer(self, panel: Panel, needed: Flags) -> Callable[[Floats], list[Floats]]:
        """From any values of the parameters to the means of `_a_priori`."""
        rows = None if needed.all() else needed
        designs = [encoder.encode(panel, rows) for encoder in self._encoders] if needed.any() else []

        offsets = [read_offset(encoder.formula, panel, rows) for encoder in self._encoders]

        def means(values: Floats) -> list[Floats]:
            logs = np.zeros((len(self._encoders), len(panel)))
            for log, design, offset, coefficients in zip(logs, designs, offsets, self._split(values)[0], strict=False):
                log[needed] = design.dot(coefficients) + (0.0 if offset is None else offset)
            return list(np.exp(logs, out=logs))

        return means

    def _log_mixture(self, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        """The effect is its prior mean m times one of mean one, so each claim and each power gives a factor m."""
        rest = record.given_prior()
        tail = self.model._own_tail(self._estimates.values[self._width :], rest.first_rate)
        logs = self.model._log_mixture(tail, rest, powers)
        return logs if record.prior is None else logs + (record.claims + powers[0]) * np.log(record.prior)

    def _first_rates(self, panel: Panel, rates: Floats) -> FirstRates:
        """(policies,) what the effect depends on at each first contract. `rates` are the rows' a priori ones."""
        prior = None if self._prior is None else self._prior.by_policy(panel, self.model._start)
        if not self.model._by_rate:
            return FirstRates(None, prior)
        layout = panel.internal.layout
        shares = first_shares(layout.policy, layout.contract, self._exposures(panel))
        started = sum_by(layout.policy, shares, 0) > 0  # otherwise the coming contract is the first
        return FirstRates(np.where(started, sum_by(layout.policy, shares * rates, 0), rates[layout.ends]), prior)

    def _past_from(self, panel: Panel) -> int | None:
        """A level in force stands for the earlier contracts."""
        return super()._past_from(panel) if self._prior is None else None

    def _moments(self, record: ClaimRecord, *powers: tuple[int, int]) -> list[Floats]:
        """The posterior means of the effects raised to each of `powers`."""
        base = self._log_mixture(record)
        return [np.exp(self._log_mixture(record, power) - base) for power in powers]

    def _past(self, panel: Panel, *, scored: bool) -> tuple[ClaimRecord, ClaimRecord, list[Floats]]:
        """Each row's own record, that of its policy's earlier contracts, and its a priori means."""
        layout = panel.internal.layout
        means = self._a_priori(panel, self._exposures(panel) > 0)
        own = self._outcomes(panel, scored | ~layout.in_last_contract).record(*means)
        return own, own.totalled(layout.past_total, self._first_rates(panel, means[0]).take(layout.policy)), means

    def _means(self, panel: Panel) -> Floats:
        own, past, _ = self._past(panel, scored=False)
        return own.expected * self._moments(past, (1, 0))[0]

    def _log_probabilities(self, panel: Panel) -> Floats:
        own, past, _ = self._past(panel, scored=True)
        layout = panel.internal.layout
        claims, expected = (layout.on_rows(layout.by_contract(values)) for values in (own.claims, own.expected))
        poisson = xlogy(claims, expected) - gammaln(claims + 1)
        after = past._replace(claims=past.claims + claims, expected=past.expected + expected)
        return np.where(layout.opening, poisson + self._log_mixture(after) - self._log_mixture(past), 0.0)

    def _classes_of(self, panel: Panel | None, *others: EffectFit) -> RiskClasses:
        """The classes of `panel`, or the fitted ones. They hold the covariates of the `others`' formulas too."""
        if panel is None:
            return self._classes
        require_panel(panel)
        exposure = self._exposures(panel)
        if not exposure.any():
            raise DataError(f"Column {panel.exposure!r} is zero throughout, so the classes have no weight.")
        insured = exposure > 0
        parts = [
            Part(
                own.encoder,
                own.encoder.encode(panel, insured),
                own.coefficients,
                offset=read_offset(own.encoder.formula, panel, insured),
            )
            for fit in (self, *others)
            for own in map(Predictor.rating_factors, fit._predictors)
        ]
        layout = panel.internal.layout
        policy = layout.policy[insured]
        by_policy: Floats = np.ones(len(layout.starts))
        if panel.exposure is not None:
            by_policy = full_terms(layout, exposure, self._classes.usual_term)
        classes = RiskClasses.of(parts, policy_shares(policy, exposure[insured]), by_policy[policy])
        return classes.with_controls_fixed([own for fit in (self, *others) for own in fit._predictors])

    def _with_controls_out_of_classes(self, panel: Panel | ParquetPanel) -> Self:
        """A control is no rating factor, so it gives no class a rate of its own."""
        if all(encoder.control_means is None for encoder in self._encoders):
            return self
        if isinstance(panel, Panel):
            return replace(self, _classes=self._classes_of(panel))
        return replace(self, _classes=self._classes.with_controls_fixed(self._predictors))

    @property
    def _usual_term(self) -> float | None:
        """An older file knows it from the classes, unless they are fleets."""
        of_classes = self._classes.usual_term
        return super()._usual_term or (of_classes if of_classes is not None and of_classes <= 1 else None)

    def _with_terms(self, panel: Panel | ParquetPanel) -> Self:
        """This fit of `panel`, whose classes take the terms of its contracts."""
        if panel.exposure is None:
            return self
        if isinstance(panel, ParquetPanel):
            coefficients = self._estimates.values[: self._width]
            return replace(self, _classes=with_terms(self._classes, self._encoder, coefficients, panel))
        by_policy = full_terms(panel.internal.layout, self._exposures(panel))
        if not np.ptp(by_policy):
            return self if by_policy[0] == 1 else replace(self, _classes=self._classes.with_term(by_policy[0]))
        unknown = replace(self, _classes=replace(self._classes, terms=None))
        return replace(self, _classes=unknown._classes_of(panel))

    def _portfolio(self, classes: RiskClasses, values: Floats) -> Portfolio:
        coefficients, tail = self._split(values)
        rates, *severities = classes.means(coefficients)
        return Portfolio(
            rates if classes.terms is None else rates * classes.terms,
            classes.weights,
            effect=self.model._effects(tail, rates, self._prior),
            severities=severities[0] * self._markup if severities else None,
            names=classes.labels,
            count=self._source.response,
            note=term_note(classes),
            observed_balance=self._balance,
        )

    def _portfolio_at(self, values: Floats) -> Portfolio:
        return self._portfolio(self._classes, values)

    def _draws(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, parameters) values that the data leave plausible."""
        return uncertainty.normal_draws(self._estimates, self._width, count, rng)

    def _title(self) -> str:
        return super()._title() + " by rate" * self.model._by_rate

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self._prior is not None:
            facts["Levels in force"] = f"{self.model._start}, with {self._prior.freedom:.1f} effective parameters"
        if self._accuracy is not None:
            nodes, error = self._accuracy.nodes, self._accuracy.error
            facts["Quadrature"] = f"{nodes} adaptive nodes an effect; log-likelihood within {error:.0e}"
        return facts

    def _tables(self) -> Sequence[pd.DataFrame]:
        return [] if self._prior is None else [self._prior.to_frame()]

    def _extras(self) -> dict[str, Any]:
        if self._accuracy is None:
            return {}
        return {"quadrature_nodes": self._accuracy.nodes, "quadrature_error": self._accuracy.error}

    def _write_sections(self) -> Record:
        accuracy = self._accuracy
        return {
            "risk_classes": self._classes.to_record(),
            "quadrature": None if accuracy is None else {"nodes": accuracy.nodes, "error": accuracy.error},
            "balance": self._balance,
            **({} if self._prior is None else {"prior": self._prior.to_record()}),
        }

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        def accuracy(entry: Entry) -> Accuracy:
            return Accuracy(entry["nodes"].whole(1), entry["error"].number(finite=False))

        def balance(entry: Entry) -> float:
            entry.require(entry.number() > 0, "must be positive")
            return entry.number()

        return {
            "_classes": RiskClasses.read(document["risk_classes"], encoders),
            "_accuracy": document["quadrature"].optional(accuracy),
            "_balance": document["balance"].optional(balance) if document.version >= 2 else None,
            "_prior": None if model._start is None else LevelPrior.read(document["prior"]),
        }
