"""Claim counts and amounts, with two random effects for each policy that a copula joins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bmsfit.errors import check_choice
from bmsfit.models.bayes.model import Sampled
from bmsfit.models.bayes.results import FrequencySeverityPosterior
from bmsfit.models.effects.counts import lognormal
from bmsfit.models.effects.counts.quadrature import accuracy_notes, settle
from bmsfit.models.effects.joint import pair
from bmsfit.models.effects.joint.estimates import boundary_notes, solve_joint
from bmsfit.models.effects.joint.fit import FrequencySeverityFit
from bmsfit.models.effects.joint.likelihood import LOG_SHAPE
from bmsfit.models.effects.joint.problem import JointProblem
from bmsfit.models.effects.model import draw_claims
from bmsfit.models.effects.outcomes import ClaimRecord, Outcomes
from bmsfit.models.effects.portfolios.classes import Part, RiskClasses
from bmsfit.models.fitting.estimates import Estimates
from bmsfit.models.fitting.results import NOT_CONVERGED, wants_clusters
from bmsfit.models.severity.large_losses import LARGE_LOSS, read_large_loss
from bmsfit.models.severity.likelihood import severity_notes
from bmsfit.models.storage.arguments import TEXT, Argument
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.threads import own_threads
from bmsfit.scales.portfolio.copula import CopulaEffect
from bmsfit.scales.portfolio.effects import LognormalEffect

_DEPENDENCE = {"gaussian": ("rho",), "frank": ("theta",), "independent": ()}


@dataclass(frozen=True)
class FrequencySeverity(Sampled):
    """Poisson counts and gamma claim sizes, whose means have two lognormal effects of mean 1 within a policy.

    This is Model 2 of Ahn et al., "Optimal relativities in a modified Bonus-Malus system with long memory transition
    rules and frequency-severity dependence", section 4.1. Its parameters are the two formulas' coefficients;
    ``shape``, which is ``1 / psi`` there; ``sigma2_frequency`` and ``sigma2_severity``; and the copula's.

    Parameters
    ----------
    frequency : str
        The formula of the claim count, such as ``"claims ~ region"``.
    severity : str
        The formula of the mean size of a claim, such as ``"amount ~ region"``. Its left side is the contract's total.
    copula : {"gaussian", "frank", "independent"}
        The Gaussian copula's parameter is ``rho``. Frank's is ``theta``, from -20 to 20.
    large_loss : float, optional
        The amount at which each claim is capped, or each contract's mean claim where the panel has totals only. The
        excess is spread over all premiums as a loading, and they then add up to the observed cost: see ``fit.cost``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> model = bf.FrequencySeverity("claims ~ C(coverage)", "amount ~ 1")
    >>> list(model.fit(panel).params.index[-4:])
    ['shape', 'sigma2_frequency', 'sigma2_severity', 'rho']
    """

    frequency: str
    severity: str
    _: KW_ONLY
    copula: str = "gaussian"
    large_loss: float | None = None

    _description: ClassVar[str] = "Claim counts and amounts, with two lognormal effects for each policy"
    _fit_type: ClassVar[type[Any]] = FrequencySeverityFit
    _posterior_type: ClassVar[type[Any] | None] = FrequencySeverityPosterior
    _arguments: ClassVar[Mapping[str, Argument]] = {
        "frequency": TEXT,
        "severity": TEXT,
        "copula": TEXT,
        "large_loss": LARGE_LOSS,
    }

    def __post_init__(self) -> None:
        check_choice("copula", self.copula, _DEPENDENCE)
        object.__setattr__(self, "large_loss", read_large_loss(self.large_loss))
        frequency, severity = parse_formula(self.frequency), parse_formula(self.severity)
        for formula, other in [(severity, frequency), (frequency, severity)]:
            if other.response in formula.inputs:
                raise ValueError(
                    f"{other.response!r} is an outcome of this model, so it cannot be a covariate of "
                    f"{formula.response!r}: the copula carries their dependence. Remove it, or use SeverityGLM."
                )

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> FrequencySeverityFit:
        """Fit by maximum likelihood. ``cov_type="cluster"`` gives sandwich standard errors by policy.

        Raises
        ------
        DataError
            If a contract has an amount and no claim, or a claim and no positive amount.

        Warns
        -----
        BmsfitWarning
            If the premiums do not add up to the observed cost, a variance is zero, the dependence is on its boundary,
            or the fit did not converge.
        """
        wants_clusters(cov_type)
        fit = self._fit_quietly(panel, cov_type)._against_observed(panel)
        fit._warn()
        return fit

    @property
    def _parameters(self) -> tuple[str, ...]:
        return ("shape", "sigma2_frequency", "sigma2_severity", *_DEPENDENCE[self.copula])

    @property
    def _formulas(self) -> dict[str, str]:
        return {"frequency.": self.frequency, "severity.": self.severity}

    @own_threads()
    def _fit_quietly(self, panel: Panel, cov_type: str = "nonrobust") -> FrequencySeverityFit:
        problem = JointProblem.of(self.frequency, self.severity, panel, self.large_loss)
        source, (frequency, severity) = problem.source, problem.regressors
        spread = np.r_[frequency.spread, severity.spread, np.ones(4)]
        solution = solve_joint(problem.likelihood, self.copula, problem.start(), spread, source.policies)
        optimum, (tail, tail_jacobian) = solution.optimum, solution.tail()
        names = (
            *(f"frequency.{name}" for name in frequency.names),
            *(f"severity.{name}" for name in severity.names),
            *self._parameters,
        )
        jacobian = block_diag(*(side.natural(np.eye(len(side.names))) for side in problem.regressors), tail_jacobian)[
            : len(names)
        ]
        values = np.r_[(jacobian @ optimum.point)[: len(spread) - 4], tail][: len(names)]

        notes = [] if optimum.converged else [NOT_CONVERGED]
        notes += frequency.notes(problem.designs[0], problem.claims, optimum.last_step[: len(frequency.names)])
        notes += severity_notes(severity, optimum.last_step[len(frequency.names) :], "severity.")
        notes += problem.support_notes() if wants_clusters(cov_type) else []
        notes += boundary_notes(self.copula, tail) + accuracy_notes(solution.accuracy, source.policies)
        if optimum.last_step[LOG_SHAPE] > 0.05 or tail[0] > 1e4:
            notes.append(
                "The estimate of shape is not finite: the data show no spread of claim sizes within a policy. That "
                "needs policies with several claims of different sizes. Use sample(), or a model of counts alone."
            )
        covariance = jacobian @ solution.covariance(source, wants_clusters(cov_type)) @ jacobian.T
        estimates = Estimates(
            names, values, covariance, optimum.value, optimum.converged, cov_type, tuple(dict.fromkeys(notes))
        )
        coefficients = np.split(values, np.cumsum(problem.widths))
        sides = zip(problem.regressors, problem.designs, coefficients, problem.offsets, strict=False)
        parts = [Part(side.encoder, design, own, side.shift, offset) for side, design, own, offset in sides]
        classes = RiskClasses.of(parts, problem.shares)
        return (
            FrequencySeverityFit(
                self, estimates, source, frequency.encoder, classes, solution.accuracy, severity.encoder
            )
            ._with_terms(panel)
            ._measured(panel)
            ._with_controls_out_of_classes(panel)
        )

    def _log_mixture(self, tail: Floats, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        shape, law = tail[0], pair.Law.of(self.copula, *tail[1:])
        claims, exponent = record.claims + powers[0], shape * record.costed - powers[1]
        result = np.empty(len(claims))
        both = (record.cost > 0) | (exponent != 0)
        if not both.all():
            result[~both] = lognormal.settled_mixture(claims[~both], record.expected[~both], law.sigma)
        if both.any():
            with np.errstate(divide="ignore"):
                logs = np.log(record.expected), np.log(shape * record.cost)
            evidence = pair.Evidence(claims, logs[0], exponent, logs[1]).take(both)
            result[both] = settle(
                lambda rows, order: pair.log_integral(evidence.take(rows), law, order), both.sum(), pair.PAIR_ORDERS
            )
        return result

    def _mean_product(self, tail: Floats, record: ClaimRecord, tolerance: float) -> Floats:
        """The posterior mean of the two effects' product, by which a record moves the premium."""
        shape, law = tail[0], pair.Law.of(self.copula, *tail[1:])
        logs, claimed = np.empty(len(record.claims)), record.claims > 0
        if not claimed.all():  # a claim-free record is its a priori mean alone, which many share
            place, expected = pd.factorize(record.expected[~claimed])
            none = np.zeros(len(expected))
            free = ClaimRecord(none, expected, none, none)
            if law.theta is None:  # under the Gaussian copula, weighting by the severity effect only scales the other
                tilt = law.sigma * law.shared
                weighted = tilt + lognormal.settled_mixture(none + 1, expected * np.exp(tilt), law.sigma)
            else:
                weighted = self._log_mixture(tail, free, (1, 1))
            logs[~claimed] = (weighted - self._log_mixture(tail, free))[place]
        if claimed.any():
            claims, expected, _, cost = (values[claimed] for values in record[:4])
            evidence = pair.Evidence(claims, np.log(expected), shape * claims, np.log(shape * cost))
            logs[claimed] = settle(
                lambda rows, order: pair.log_mean_product(evidence.take(rows), law, order),
                len(claims),
                pair.PAIR_ORDERS,
                tolerance,
            )
        return np.exp(logs)

    def _simulate(
        self, tail: Floats, policy: Ints, exposure: Floats, means: Sequence[Floats], rng: np.random.Generator
    ) -> Outcomes:
        frequency, severity = pair.Law.of(self.copula, *tail[1:]).draw(policy[-1] + 1, rng)[:, policy]
        claims = draw_claims(means[0] * exposure * frequency, rng)
        amounts = rng.gamma(claims * tail[0], means[1] * severity / tail[0])
        return Outcomes(claims, exposure, np.maximum(amounts, 1e-300 * (claims > 0)))

    def _effect(self, tail: Floats) -> CopulaEffect:
        dependence = dict(zip(_DEPENDENCE[self.copula], tail[3:], strict=True))
        return CopulaEffect(LognormalEffect(tail[1]), LognormalEffect(tail[2]), copula=self.copula, **dependence)

    def _marginal_type(self) -> type[Any]:
        from bmsfit.models.bayes.likelihood import JointMarginal

        return JointMarginal
