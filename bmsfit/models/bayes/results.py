"""A random-effect model's posterior. Importing this module loads neither PyMC nor ArviZ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.models.effects.joint.fit import FrequencySeverityFit
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.results import check_alpha
from bmsfit.models.storage.chains import Chains
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorFit(EffectFit):
    """A sampled random-effect model. It does all that a maximum-likelihood fit does.

    `params` are the posterior medians and `bse` the posterior standard deviations. As in Ahn et al., predictions, the
    portfolio and `llf` are those at the medians. `converged` says that the sampler's diagnostics found nothing wrong.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> fit = bf.MVNB("claims ~ C(coverage)").sample(panel, progress=False)
    >>> fit.draws.shape
    (4000, 4)
    """

    _chains: Chains = field(kw_only=True)

    @cached_property
    def idata(self) -> Any:
        """The draws, one variable a parameter, and the sampler's statistics, for the installed ArviZ."""
        from bmsfit.models.bayes import compat

        chains, dims = self._chains, ("chain", "draw")
        posterior = dict(zip(chains.names, np.moveaxis(chains.draws, 2, 0).copy(), strict=True))
        statistics = {name: values.copy() for name, values in chains.statistics.items()}
        return compat.inference_data(
            posterior=compat.dataset(posterior, dims), sample_stats=compat.dataset(statistics, dims)
        )

    @property
    def draws(self) -> pd.DataFrame:
        """The posterior draws: one row for each chain and draw, and one column a parameter."""
        index = pd.MultiIndex.from_product(map(range, self._chains.draws.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(self._chains.pooled, index, self._chains.names, copy=True)

    @property
    def priors(self) -> pd.Series:
        """Each parameter's prior, as text."""
        return pd.Series(self._chains.priors, name="prior")

    @property
    def divergences(self) -> int:
        """The number of draws that diverged. There should be none."""
        return self._chains.divergences

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Highest posterior density intervals, with the columns ``lower`` and ``upper``."""
        from bmsfit.models.bayes import compat

        check_alpha(alpha)
        return pd.DataFrame(compat.hdi(self._chains.pooled, 1 - alpha), self._chains.names, ["lower", "upper"])

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate table of Ahn et al., with the sampler's diagnostics.

        The columns are ``median``, ``sd``, the HPD interval's ``lower`` and ``upper``, ``significant`` (a star where
        it leaves out zero), ``r_hat``, ``ess_bulk`` and ``ess_tail``.
        """
        limits = self.conf_int(alpha)
        stars = np.where((limits["lower"] > 0) | (limits["upper"] < 0), "*", "")
        table = pd.concat([self.params.rename("median"), self.bse.rename("sd"), limits], axis=1)
        sizes = {name: np.nan_to_num(self._diagnostics[name]).astype(int) for name in ("ess_bulk", "ess_tail")}
        return table.assign(significant=stars, r_hat=self._diagnostics["r_hat"], **sizes).rename_axis("parameter")

    def loo(self, panel: Panel, *, draws: int | None = None) -> Any:
        """ArviZ's leave-one-out estimate, where each policy is left out whole. ``arviz.compare`` takes several.

        Parameters
        ----------
        panel
            The panel that was sampled.
        draws
            How many draws to use, evenly spaced. By default all, or as many as fit in 400 MB.
        """
        from bmsfit.models.bayes.loo import loo

        return loo(self, self._chains.draws, panel, draws)

    def posterior_predictive(self, panel: Panel, *, draws: int = 200, seed: int | None = 0) -> Any:
        """Copies of the panel's outcomes, simulated with new effects, beside the observed ones, for ArviZ's plots.

        Parameters
        ----------
        panel
            The contracts to simulate.
        draws, seed
            The number of copies, and their seed.

        Returns
        -------
        InferenceData or DataTree
            With the groups ``posterior_predictive`` and ``observed_data``, on the panel's rows.
        """
        from bmsfit.models.bayes.predictive import posterior_predictive

        return posterior_predictive(self, panel, draws, seed)

    def predictive_check(
        self, panel: Panel, *, draws: int = 400, seed: int | None = 0, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Statistics of the panel, against those of copies that the model simulates with new effects.

        Returns
        -------
        DataFrame
            By statistic: its ``observed`` value; the copies' ``median``, ``lower`` and ``upper``; and ``p_value``, the
            share of copies above the observed value, with ties counted half. One near 0 or 1 shows a misfit.
        """
        from bmsfit.models.bayes.predictive import predictive_check

        return predictive_check(self, panel, draws, seed, alpha)

    @cached_property
    def _diagnostics(self) -> dict[str, Floats]:
        from bmsfit.models.bayes import compat

        return compat.diagnostics(self._chains.draws)

    def _draws_to_save(self) -> Chains:
        return self._chains

    def _draws(self, count: int, rng: np.random.Generator) -> Floats:
        pooled = self._chains.pooled
        return pooled[np.sort(rng.permutation(len(pooled))[:count])]

    def _title(self) -> str:
        return f"{super()._title()}, posterior"

    def _facts(self) -> dict[str, str]:
        facts, (chains, draws, _) = super()._facts(), self._chains.draws.shape
        for name in ("AIC, BIC", "Standard errors", "Quadrature"):
            facts.pop(name, None)
        facts["Log-likelihood"] += " at the medians"
        facts["Draws"] = f"{chains} x {draws:,}, of which {self.divergences:,} diverged"
        if self._accuracy is not None:
            nodes, error = self._accuracy.nodes, self._accuracy.error
            facts["Quadrature"] = f"{nodes} adaptive nodes an effect; estimates within {error:.1g} sd"
        return facts

    def _remarks(self) -> Sequence[str]:
        return [*super()._remarks(), "lower, upper: the highest posterior density interval. *: it leaves out zero."]

    def _extras(self) -> dict[str, Any]:
        chains, draws, _ = self._chains.draws.shape
        return super()._extras() | {
            "chains": chains,
            "draws": draws,
            "divergences": self.divergences,
            "max_r_hat": float(self._diagnostics["r_hat"].max()),
            "min_ess_bulk": float(self._diagnostics["ess_bulk"].min()),
        }


@dataclass(frozen=True, eq=False, repr=False)
class FrequencySeverityPosterior(PosteriorFit, FrequencySeverityFit):
    """A sampled `FrequencySeverity`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif(entities=150)
    >>> model = bf.FrequencySeverity("claims ~ C(coverage)", "amount ~ 1")
    >>> fit = model.sample(panel, draws=200, chains=2, progress=False)
    >>> fit.draws["rho"].shape
    (400,)
    """
