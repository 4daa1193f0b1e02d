"""The regression of average claim amounts: equations (7) to (9) of Park, Kim and Ahn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, check_choice, first_few
from bmsfit.models.fitting.clusters import Support, sandwich
from bmsfit.models.fitting.contracts import Pieces
from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.newton import covariance
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.results import NOT_CONVERGED, Fit, wants_clusters
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.severity.elasticity import Elasticity
from bmsfit.models.severity.large_losses import LARGE_LOSS, Cost, Costed, capped_amounts, check_cap, read_large_loss
from bmsfit.models.severity.likelihood import (
    POWERS,
    best_coefficients,
    likeliest_dispersion,
    severity_notes,
    statsmodels_family,
)
from bmsfit.models.storage.arguments import TEXT, Argument
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.window import Window
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.offsets import over_offset, read_offset, times_offset
from bmsfit.scales.checks import whole

_SAME_LOG = 2.0**-36  # log relativities that are nearer than this differ by rounding alone


@dataclass(frozen=True, eq=False, repr=False)
class SeverityFit(Costed, Fit):
    """A fitted `SeverityGLM`.

    ``llf`` is that of the average amounts at the maximum-likelihood dispersion, which AIC and BIC count. So it ranks
    the two families. With ``large_loss``, it and the estimates are of the capped amounts.

    Attributes
    ----------
    dispersion : float
        Pearson's estimate for one claim. Standard errors that are not clustered rest on it, as in R.
    deviance : float
        Not divided by the dispersion.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> fit = bf.SeverityGLM("amount ~ type").fit(panel)
    >>> one_claim = fit.predict(panel)
    """

    dispersion: float
    deviance: float
    _likeliest_dispersion: float
    _cost: Cost | None

    _outcome: ClassVar[str] = "average claim amounts"

    @property
    def n_params(self) -> int:
        """The coefficients, and one for the dispersion."""
        return len(self._estimates.names) + 1

    @property
    def df_resid(self) -> int:
        """The contracts with a claim, less the coefficients."""
        return self.nobs - len(self._estimates.names)

    def predict(self, panel: Panel, *, claims: int | None = None) -> pd.Series:
        """Each contract's expected amount for one claim, on the user's rows, with any loading for large losses.

        Where the formula uses the claim count, a contract with no claim has no such amount, and gets NaN. Give
        `claims`, such as 1, to rate every contract as if it had so many.
        """
        require_panel(panel)
        rated, count = np.ones(len(panel), dtype=bool), self.model.claims
        if claims is not None:
            whole("claims", claims, 1)
        if self.model._uses_count and claims is not None:
            rows = panel.assign(**{panel.resolve(count) if panel.internal.has(count) else count: claims})
        else:
            rows = self.model._with_totals(panel)
            rated = rows.internal.counts(count) > 0 if self.model._uses_count else rated
        means = np.full(len(panel), np.nan)
        if rated.any():
            means[rated] = self._means(rows, rated) * self._markup
        return panel.internal.aligned(means, "predicted")

    def log_score(self, panel: Panel) -> float:
        """Minus the log density of the average amounts. Lower is better.

        It compares across severity models with the same ``large_loss`` only.
        """
        require_panel(panel)
        capped = self._capped(panel, self._encoder.response, self.model.claims)
        if not capped.counts.any():
            return 0.0
        rows, pieces = self.model._pieces(panel, capped.counts)
        counts, totals = pieces.total(capped.counts), pieces.total(capped.amounts)
        means = self._means(rows, pieces.used)
        family = statsmodels_family(self.model.family)
        return -float(family.loglike(totals / counts, means, var_weights=counts, scale=self._likeliest_dispersion))

    def _observed_and_predicted(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]:
        counts, totals = claim_amounts(panel, self._encoder.response, self.model.claims)
        predicted = np.zeros(len(panel))
        if (claimed := counts > 0).any():
            predicted[claimed] = counts[claimed] * self._means(self.model._with_totals(panel), claimed) * self._markup
        return {"amount": (totals, predicted)}

    def _claim_sizes(self, panel: Panel) -> Floats:
        insured, sizes = panel.internal.known_exposures() > 0, np.zeros(len(panel))
        sizes[insured] = self._means(panel, insured) * self._markup
        return sizes

    def _unseen(self, panel: Panel) -> Flags:
        insured, flags = panel.internal.known_exposures() > 0, np.zeros(len(panel), dtype=bool)
        flags[insured] = self._predictors[0].encoder.unseen(panel, insured)
        return flags

    def _means(self, panel: Panel, rows: Flags | None) -> Floats:
        """The model's own mean claim, before any loading."""
        return np.exp(self._predictors[0].logs(panel, rows))

    @property
    def _counts(self) -> str:
        return self.model.claims

    def _weights(self, panel: Panel) -> Floats:
        return panel.internal.counts(self._counts).astype(float)

    def _title(self) -> str:
        return f"{super()._title()} ({self.model.family})"

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Deviance": f"{self.deviance:,.6g}", "Dispersion": f"{self.dispersion:,.6g}"}

    def _remarks(self) -> Sequence[str]:
        response = f"The response is {self._source.response} / {self.model.claims}, weighted by {self.model.claims}."
        return [response, *self._cost_remarks()]

    def _extras(self) -> dict[str, Any]:
        return {"dispersion": self.dispersion, "deviance": self.deviance} | self._cost_extras()

    def _write_sections(self) -> Record:
        dispersions = {"dispersion": self.dispersion, "dispersion_ml": self._likeliest_dispersion}
        return {"severity": {**dispersions, "deviance": self.deviance}} | self._cost_section()

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        entry = document["severity"]
        keys = {"dispersion": "dispersion", "_likeliest_dispersion": "dispersion_ml", "deviance": "deviance"}
        for key in keys.values():
            entry[key].require(entry[key].number() > 0, "must be positive")
        fields: Fields = {field: entry[key].number() for field, key in keys.items()}
        return fields | {"_cost": Cost.read(document, model.large_loss)}


@dataclass(frozen=True)
class SeverityGLM(Model):
    """A log-link GLM of each contract's average claim amount, weighted by its number of claims.

    Only contracts with a claim take part. Segments of a contract that have equal covariates count as one, and a
    claim count on the right side is the whole contract's.

    Parameters
    ----------
    formula : str
        Such as ``"amount ~ region + claims"``. The left side is the contract's total amount. The count's coefficient
        on the right side is the dependence between frequency and severity, beta* in equation (9).
    claims : str
        The column of claim counts.
    family : {"gamma", "inverse_gaussian"}
    large_loss : float, optional
        The amount at which each claim is capped, or each contract's mean claim where the panel has totals only. The
        excess is spread over all premiums as a loading, and they then add up to the observed cost: see ``fit.cost``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> bf.SeverityGLM("amount ~ type + claims", claims="claims").fit(panel).converged
    True
    """

    formula: str
    _: KW_ONLY
    claims: str = "claims"
    family: str = "gamma"
    large_loss: float | None = None

    _description: ClassVar[str] = "The average amount of a claim"
    _fit_type: ClassVar[type[Any]] = SeverityFit
    _arguments: ClassVar[Mapping[str, Argument]] = {
        "formula": TEXT,
        "claims": TEXT,
        "family": TEXT,
        "large_loss": LARGE_LOSS,
    }

    def __post_init__(self) -> None:
        if self.claims in parse_formula(self.formula).offset_variables:
            raise ValueError(
                f"The model is of the average amount, so an offset of {self.claims!r} counts the claims twice. "
                "Remove it from the formula."
            )
        check_choice("family", self.family, POWERS)
        object.__setattr__(self, "large_loss", read_large_loss(self.large_loss))

    @property
    def _counts(self) -> str:
        return self.claims

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> SeverityFit:
        """Fit by maximum likelihood. With ``cov_type="cluster"``, standard errors are clustered by policy.

        Raises
        ------
        DataError
            If an amount has no claim, a claim has no positive amount, or the claims cannot identify the terms.

        Warns
        -----
        BmsfitWarning
            If the fitted amounts do not add up to the observed ones, or a category has no claims.
        """
        fit = self._fit_quietly(panel, cov_type)
        fit._warn()
        return fit

    def _fit_quietly(self, panel: Panel, cov_type: str, known: Floats | None = None) -> SeverityFit:
        """`known` is a further offset for each row, in panel order. The fit's predictions leave it out."""
        require_panel(panel)
        clustered, response = wants_clusters(cov_type), parse_formula(self.formula).response
        layout, capped = panel.internal.layout, capped_amounts(panel, response, self.claims, self.large_loss)
        if not capped.counts.any():
            raise DataError(f"Column {self.claims!r} has no claims, so there is no severity to fit. Check the column.")
        check_cap(capped, self.large_loss, response)
        rows, pieces = self._pieces(panel, capped.counts, known)
        counts = pieces.total(capped.counts).astype(float)
        averages = pieces.total(capped.amounts) / counts
        regressors, design = Regressors.learn(self.formula, rows, pieces.used)
        if len(design) <= design.width:
            raise DataError(
                f"Only {len(design):,} contracts have a claim, too few for {design.width} coefficients and a "
                "dispersion. Remove terms from the formula, or merge categories."
            )
        regressors.check_rank(design)

        # With c = exp(offset), an average over c has the mean exp(x' beta), and the weight counts * c^(2 - power).
        offset = read_offset(self.formula, rows, pieces.used)
        if known is not None:
            offset = pieces.take(known) + (0.0 if offset is None else offset)
        scaled = counts if offset is None else counts * np.exp((2 - POWERS[self.family]) * (offset - offset.mean()))
        optimum = best_coefficients(self.family, design, over_offset(averages, offset), scaled, regressors.spread)
        means = times_offset(np.exp(design.dot(optimum.point)), offset)
        residuals = averages / means - 1
        if np.abs(residuals).max() < 1e-7:
            raise DataError(
                f"The formula gives every average of {response!r} exactly, so there is no dispersion to estimate. "
                "Fixed benefits need no severity model."
            )
        family = statsmodels_family(self.family)
        weights = counts * means ** (2 - POWERS[self.family])  # the expected information, times the dispersion
        pearson = float(weights @ residuals**2) / (len(design) - design.width)
        deviance = float(family.deviance(averages, means, counts))
        likeliest = likeliest_dispersion(self.family, deviance, counts)

        policy, policies = pd.factorize(pieces.take(layout.policy))
        claimed = layout.by_contract(capped.counts) > 0
        contracts = int(claimed.sum())
        cost = Cost.of(capped, counts @ means, len(design))
        notes = [] if optimum.converged else [NOT_CONVERGED]
        notes += severity_notes(regressors, optimum.last_step) + _unclaimed(regressors.encoder, panel, self.claims)
        notes += cost.notes(self.large_loss, capped)
        if clustered:
            notes += Support.of(regressors.encoder, design, policy).notes(regressors.encoder)
            observed = design.gram(weights * (1 + (POWERS[self.family] - 1) * residuals))
            scores = design.totals(weights * residuals, policy, len(policies))
            variance = sandwich(observed, scores.T @ scores, len(policies), contracts)
        else:
            variance = covariance(design.gram(weights / pearson))
        natural = regressors.natural(np.eye(design.width))
        estimates = Estimates(
            regressors.names,
            natural @ optimum.point,
            natural @ variance @ natural.T,
            float(family.loglike(averages, means, var_weights=counts, scale=likeliest)),
            optimum.converged,
            cov_type,
            tuple(notes),
        )
        exposure = panel.internal.exposures(np.zeros(len(panel), dtype=bool))  # only described, so never refused
        years = layout.by_contract(exposure)[claimed].sum()
        source = Source.of(
            panel, response, contracts=contracts, policies=len(policies), claims=counts.sum(), years=years
        )
        fit = SeverityFit(self, estimates, source, regressors.encoder, pearson, deviance, likeliest, cost)
        return fit._measured(rows)

    def _elasticity(self, panel: Panel, logs: Floats) -> Elasticity:
        """The coefficient of `logs`, each row's log relativity in panel order, as one more term of the formula."""
        rows, name = _with_logs(panel, logs)
        with suppress(DataError):  # a fault of the formula's own is raised again below
            wider = replace(self, formula=f"{self.formula} + {name}")._fit_quietly(rows, "cluster")._estimates
            place = wider.names.index(name)
            if wider.converged and wider.covariance[place, place] > 0:
                return Elasticity.of(wider.values, wider.covariance, place)
        return Elasticity.unknown(len(self._fit_quietly(panel, "nonrobust").params))

    def _for_premiums(self, counts: str) -> SeverityGLM:
        """This severity, for the mean of the claims that a count model predicts in the column `counts`."""
        if _folded(self.claims) != _folded(counts) and self.claims != SeverityGLM.claims:
            raise ValueError(
                f"The severity counts its claims in {self.claims!r}, and the count model predicts {counts!r}. Give it "
                f"claims={counts!r}."
            )
        if (own := replace(self, claims=counts))._uses_count:
            raise ValueError(
                f"The severity has the count {counts!r} as a covariate, and that is not known when a premium is set. "
                "Remove the term. For a dependence between counts and sizes, use PurePremium with by_level, or "
                "FrequencySeverity."
            )
        return own

    def _check_amounts(self, panel: Panel, rating_from: Period | None) -> None:
        claim_amounts(panel, parse_formula(self.formula).response, self.claims, Window.of(panel, rating_from).rated)

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return (self.claims,)

    @property
    def _uses_count(self) -> bool:
        return _folded(self.claims) in map(_folded, parse_formula(self.formula).variables)

    def _with_totals(self, panel: Panel) -> Panel:
        """The panel that covariates are read from: there, each segment has its whole contract's count."""
        if panel.internal.layout.opens is None or not self._uses_count:
            return panel
        return panel.assign(**{panel.resolve(self.claims): panel.internal.contract_totals(self.claims).to_numpy()})

    def _pieces(self, panel: Panel, counts: Ints, known: Floats | None = None) -> tuple[Panel, Pieces]:
        """`_with_totals`, and its rows with claims. Segments are joined only where any `known` offset is equal too."""
        rows, columns = self._with_totals(panel), list(parse_formula(self.formula).inputs)
        if known is None:
            return rows, Pieces.of(rows, counts > 0, columns)
        wider, name = _with_logs(rows, known)
        return rows, Pieces.of(wider, counts > 0, [*columns, name])


def _with_logs(panel: Panel, logs: Floats) -> tuple[Panel, str]:
    """`panel` with `logs`, which are in panel order, as a new column; and its name. They are rounded to tie."""
    name = "log_relativity"
    while panel.internal.has(name):
        name += "_"
    return panel.assign(**{name: panel.internal.layout.unsort(np.round(logs / _SAME_LOG) * _SAME_LOG)}), name


def _folded(name: str) -> str:
    return name.strip().casefold()


def _unclaimed(encoder: Encoder, panel: Panel, count: str) -> list[str]:
    """Name the categories that have no claim, and so no estimate. A contract with no claim may lack its covariates."""
    notes = []
    for factor in encoder.categories:
        names = parse_formula(encoder.formula).factors[factor].variables
        if len(names) != 1 or _folded(names[0]) == _folded(count) or not factor.startswith((names[0], f"C({names[0]}")):
            continue
        values = panel.column(names[0])
        claimed = panel.internal.numbers(panel.resolve(count)) > 0
        seen = set(values[claimed].unique())
        notes += [f"{factor} = {label!r}" for label in values.dropna().drop_duplicates().tolist() if label not in seen]
    if not notes:
        return []
    return [
        f"There are no claims where {first_few(notes)}, so the severity there cannot be estimated, and predict refuses "
        "such contracts. Merge such a category with a similar one."
    ]
