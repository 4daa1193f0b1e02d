"""The regression of average claim amounts: equations (7) to (9) of Park, Kim and Ahn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, check_choice
from bmsfit.models.fitting.clusters import sandwich
from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.newton import covariance
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.results import NOT_CONVERGED, Fit, wants_clusters
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.severity.likelihood import POWERS, best_coefficients, likeliest_dispersion, statsmodels_family
from bmsfit.models.storage.arguments import TEXT, Argument
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.encoder import Encoder
from bmsfit.panel.formula import parse_formula
from bmsfit.panel.offsets import over_offset, read_offset, times_offset
from bmsfit.panel.panel import Panel, require_panel


@dataclass(frozen=True, eq=False, repr=False)
class SeverityFit(Fit):
    """A fitted `SeverityGLM`.

    ``llf`` is that of the average amounts at the maximum-likelihood dispersion, which AIC and BIC count. So it ranks
    the two families.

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

    _outcome: ClassVar[str] = "average claim amounts"

    @property
    def n_params(self) -> int:
        """The coefficients, and one for the dispersion."""
        return len(self._estimates.names) + 1

    @property
    def df_resid(self) -> int:
        """The contracts with a claim, less the coefficients."""
        return self.nobs - len(self._estimates.names)

    def predict(self, panel: Panel) -> pd.Series:
        """Each contract's expected amount for one claim, on the user's rows.

        Where the formula uses the claim count, a contract with no claim has no such amount, and gets NaN.
        """
        require_panel(panel)
        rated = np.ones(len(panel), dtype=bool)
        variables = {name.strip().casefold() for name in parse_formula(self.model.formula).variables}
        if self.model.claims.strip().casefold() in variables:
            rated = panel.internal.counts(self.model.claims) > 0
        means = np.full(len(panel), np.nan)
        if rated.any():
            means[rated] = self._means(panel, rated)
        return panel.internal.aligned(means, "predicted")

    def log_score(self, panel: Panel) -> float:
        """Minus the log density of the average amounts. Lower is better. It compares across severity models only."""
        require_panel(panel)
        counts, totals = claim_amounts(panel, self._encoder.response, self.model.claims)
        claimed = counts > 0
        if not claimed.any():
            return 0.0
        counts, totals = counts[claimed], totals[claimed]
        means = self._means(panel, claimed)
        family = statsmodels_family(self.model.family)
        return -float(family.loglike(totals / counts, means, var_weights=counts, scale=self._likeliest_dispersion))

    def _claim_sizes(self, panel: Panel) -> Floats:
        insured, sizes = panel.internal.exposures() > 0, np.zeros(len(panel))
        sizes[insured] = self._means(panel, insured)
        return sizes

    def _unseen(self, panel: Panel) -> Flags:
        insured, flags = panel.internal.exposures() > 0, np.zeros(len(panel), dtype=bool)
        flags[insured] = self._encoder.unseen(panel, insured)
        return flags

    def _means(self, panel: Panel, rows: Flags) -> Floats:
        means = np.exp(self._encoder.encode(panel, rows).dot(self._estimates.values))
        return times_offset(means, read_offset(self.model.formula, panel, rows))

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Deviance": f"{self.deviance:,.6g}", "Dispersion": f"{self.dispersion:,.6g}"}

    def _remarks(self) -> Sequence[str]:
        return [f"The response is {self._source.response} / {self.model.claims}, weighted by {self.model.claims}."]

    def _extras(self) -> dict[str, Any]:
        return {"dispersion": self.dispersion, "deviance": self.deviance}

    def _write_sections(self) -> Record:
        dispersions = {"dispersion": self.dispersion, "dispersion_ml": self._likeliest_dispersion}
        return {"severity": {**dispersions, "deviance": self.deviance}}

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        entry = document["severity"]
        keys = {"dispersion": "dispersion", "_likeliest_dispersion": "dispersion_ml", "deviance": "deviance"}
        for key in keys.values():
            entry[key].require(entry[key].number() > 0, "must be positive")
        return {field: entry[key].number() for field, key in keys.items()}


@dataclass(frozen=True)
class SeverityGLM(Model):
    """A log-link GLM of each contract's average claim amount, weighted by its number of claims.

    Only contracts with a claim take part.

    Parameters
    ----------
    formula : str
        Such as ``"amount ~ region + claims"``. The left side is the contract's total amount. The count's coefficient
        on the right side is the dependence between frequency and severity, beta* in equation (9).
    claims : str
        The column of claim counts.
    family : {"gamma", "inverse_gaussian"}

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

    _description: ClassVar[str] = "The average amount of a claim"
    _fit_type: ClassVar[type[Any]] = SeverityFit
    _arguments: ClassVar[Mapping[str, Argument]] = {"formula": TEXT, "claims": TEXT, "family": TEXT}

    def __post_init__(self) -> None:
        if self.claims in parse_formula(self.formula).offset_variables:
            raise ValueError(
                f"The model is of the average amount, so an offset of {self.claims!r} counts the claims twice. "
                "Remove it from the formula."
            )
        check_choice("family", self.family, POWERS)

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> SeverityFit:
        """Fit by maximum likelihood. With ``cov_type="cluster"``, standard errors are clustered by policy.

        Raises
        ------
        DataError
            If an amount has no claim, a claim has no positive amount, or the claims cannot identify the terms.
        """
        require_panel(panel)
        clustered, response = wants_clusters(cov_type), parse_formula(self.formula).response
        all_counts, totals = claim_amounts(panel, response, self.claims)
        claimed = all_counts > 0
        if not claimed.any():
            raise DataError(f"Column {self.claims!r} has no claims, so there is no severity to fit. Check the column.")
        counts = all_counts[claimed].astype(float)
        averages = totals[claimed] / counts
        regressors, design = Regressors.learn(self.formula, panel, claimed)
        if len(design) <= design.width:
            raise DataError(
                f"Only {len(design):,} contracts have a claim, too few for {design.width} coefficients and a "
                "dispersion. Remove terms from the formula, or merge categories."
            )
        regressors.check_rank(design)

        # With c = exp(offset), an average over c has the mean exp(x' beta), and the weight counts * c^(2 - power).
        offset = read_offset(self.formula, panel, claimed)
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

        policy, policies = pd.factorize(panel.internal.layout.policy[claimed])
        if clustered:
            observed = design.gram(weights * (1 + (POWERS[self.family] - 1) * residuals))
            scores = design.totals(weights * residuals, policy, len(policies))
            variance = sandwich(observed, scores.T @ scores, len(policies), len(design))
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
            () if optimum.converged else (NOT_CONVERGED,),
        )
        years = panel.internal.exposures(np.zeros(len(panel), dtype=bool))[
            claimed
        ].sum()  # only described, so never refused
        source = Source.of(
            panel, response, contracts=len(design), policies=len(policies), claims=counts.sum(), years=years
        )
        fit = SeverityFit(self, estimates, source, regressors.encoder, pearson, deviance, likeliest)
        fit._warn()
        return fit

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return (self.claims,)
