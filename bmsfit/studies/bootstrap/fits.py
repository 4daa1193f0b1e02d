"""The fits of a bootstrap: the model on each resample of whole policies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.regressors import dependent_columns
from bmsfit.models.fitting.results import Fit
from bmsfit.models.kappa_n import KappaNFit
from bmsfit.models.severity_glm import SeverityGLM
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts.panel import Panel, derived
from bmsfit.panel.contracts.window import Window
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.plans.pure_premium_fit import PurePremiumFit
from bmsfit.studies.running.checkpoint import Outcome, digest
from bmsfit.studies.running.findings import findings
from bmsfit.studies.running.inputs import fingerprint


def times_drawn(policies: int, seed: int, draw: int) -> Ints:
    """How often each policy is in a draw. Each draw has its own stream, so none depends on who runs it."""
    return np.bincount(np.random.default_rng([seed, draw]).integers(policies, size=policies), minlength=policies)


def resample(panel: Panel, times: Ints) -> Panel:
    """The canonical `panel` with each policy taken so many `times`. Each copy is a policy of its own."""
    layout = panel.internal.layout
    policy = np.repeat(np.arange(panel.n_policies), times)
    length = (layout.ends - layout.starts + 1)[policy]
    copy = np.repeat(np.arange(len(policy)), length)
    rows = np.arange(len(copy)) + (layout.starts[policy] - (np.cumsum(length) - length))[copy]
    name = "copy"
    while name in panel.frame:
        name += "_"
    frame = panel.frame.iloc[rows].assign(**{name: copy})
    return derived(frame, replace(panel.internal.roles, id=(name,)), source=panel, rows=rows)


def of_counts(fit: Fit) -> Fit:
    """The count model's own fit, where `fit` joins one to a severity."""
    return fit._count_fit if isinstance(fit, PurePremiumFit) else fit


def estimates(fit: Fit) -> dict[str, Any]:
    """The `findings` of a fit, with its tariff in plain terms where it has one."""
    terms = {name: float(share) for name, share in fit._extras().get("tariff_terms", {}).items()}
    if terms and isinstance(own := of_counts(fit), BMSFit) and own.model.run_length is not None:
        terms.setdefault("discount_per_run", 0.0)
    return findings(fit) | {"terms": terms}


@dataclass(frozen=True, eq=False)
class DrawFits:
    """A `Study`."""

    panel: Panel  # canonical
    model: Model[Fit]  # or a user's own
    seed: int
    draws: int
    fit: Fit  # of the whole panel

    def __len__(self) -> int:
        return self.draws

    def keys(self) -> list[str]:
        model = fingerprint(self.model, self.panel)
        return [digest("draw", model, self.seed, draw) for draw in range(self.draws)]

    def outcomes(self, jobs: Sequence[int]) -> Iterator[Outcome]:
        refit = self._refitter()
        for draw in jobs:
            try:
                outcome = Outcome(estimates(refit(times_drawn(self.panel.n_policies, self.seed, draw))))
            except Exception as error:  # whatever the cause, the other draws are worth having
                outcome = Outcome.of_error(error)
            yield outcome

    def _refitter(self) -> Callable[[Ints], Fit]:
        """From how often each policy is drawn to the fit."""
        fit, drawn = self.fit, partial(resample, self.panel)
        if (quick := of_counts(fit)._refitter(self.panel) if isinstance(self.model, Model) else None) is None:
            return lambda times: self.model.fit(drawn(times))
        if isinstance(fit, PurePremiumFit):
            return lambda times: fit.model._joined(quick(times), drawn(times))
        return quick


def undetermined(fit: Fit, panel: Panel) -> Callable[[Ints], list[str]]:
    """A function from a draw to the coefficients of `fit` that it cannot determine.

    A draw without some category still gives numbers. If that was the reference category, they are measured from
    another, under the same names.
    """
    encoders: Sequence[Encoder] = fit._encoders
    prefixes = fit.model._formulas
    checks = [
        _check(encoder, prefix, panel, used)
        for encoder, prefix, used in zip(encoders, prefixes, _fitted_rows(fit.model, panel), strict=True)
    ]
    return lambda times: [name for check in checks for name in check(times)]


def unclaimed(fit: Fit, panel: Panel) -> Callable[[Ints], list[str]]:
    """A function from a draw to the quantities that price a type of claim which is in none of its contracts' pasts.

    Every jump fits such a draw equally well, and its fit gives the smallest.
    """
    if not isinstance(fit := of_counts(fit), BMSFit | KappaNFit):
        return lambda times: []
    (used,), scope = _fitted_rows(fit.model, panel), fit.model._scope
    policy, claims = panel.internal.layout.policy[used], fit._before_contracts(panel).take(used).totals()[:, 1:]
    owners = {
        "" if len(scope) == 1 else f"[{name}]": policy[own > 0] for name, own in zip(scope, claims.T, strict=True)
    }
    names = ("jump", "surcharge_per_claim" if isinstance(fit, BMSFit) else "gamma1")
    return lambda times: [name + kind for kind, own in owners.items() if not times[own].any() for name in names]


def _fitted_rows(model: Model[Fit], panel: Panel) -> list[Flags]:
    """The contracts that each of the model's formulas is fitted to."""
    if isinstance(model, SeverityGLM):
        return [panel.internal.counts(model._counts) > 0]
    rated = Window.of(panel, model._rating_from).rated
    insured = panel.internal.exposures(rated) > 0
    _, *amounts = model._formulas
    return [
        insured if rated is None else insured & rated,
        *(panel.internal.counts(model._counts, rated) > 0 for _ in amounts),
    ]


def _check(encoder: Encoder, prefix: str, panel: Panel, used: Flags) -> Callable[[Ints], list[str]]:
    design, policy = encoder.encode(panel, used), panel.internal.layout.policy[used]
    if not design.blocks:  # one row for each policy in each cell tells as much, and is quicker
        first = np.r_[True, (np.diff(policy) != 0) | (np.diff(design.cell) != 0)]
        design, policy = design.take(first), policy[first]
    # Columns far from zero look dependent in any draw, although the fit, which centres them, told them apart.
    always = dependent_columns(design.gram(np.ones(len(design))))

    def check(times: Ints) -> list[str]:
        dependent = dependent_columns(design.gram((times > 0)[policy].astype(float)))
        lost = {column for last, others in dependent.items() if last not in always for column in (last, *others)}
        return [prefix + encoder.names[column] for column in sorted(lost)]

    return check
