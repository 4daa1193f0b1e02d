"""What a random-effect model needs to be sampled. Importing this module loads neither PyMC nor Numba."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from bmsfit.models.bayes.results import PosteriorFit
from bmsfit.models.bayes.settings import Settings
from bmsfit.models.effects.model import EffectModel
from bmsfit.panel.contracts.panel import Panel, require_panel


class Sampled(EffectModel):
    """A random-effect model with a posterior."""

    _posterior_type: ClassVar[type[Any] | None] = PosteriorFit

    def sample(
        self,
        panel: Panel,
        *,
        seed: int | None = 0,
        draws: int = 1000,
        tune: int = 200,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float = 0.8,
        priors: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> PosteriorFit:
        """Sample the posterior of `pymc_model` with nutpie's NUTS, starting around the maximum of the likelihood.

        Parameters
        ----------
        seed
            The same seed gives the same draws. None takes a fresh one.
        draws, tune
            The draws kept from each chain, and those before them that tune the sampler.
        chains, cores
            The number of chains, and how many run at once: by default as many as there are cores.
        target_accept
            Raise it towards 1 to cure divergences, at the cost of time.
        priors
            See `pymc_model`.
        progress
            Whether to show a progress bar, on standard error.

        Warns
        -----
        BmsfitWarning
            If there are divergences, or if the chains disagree or move too slowly.
        """
        self._check_sampling(panel)
        settings = Settings(seed, draws, tune, chains, cores, target_accept, progress)
        from bmsfit.models.bayes.sampling import sample

        return sample(self, panel, priors, settings)

    def pymc_model(self, panel: Panel, *, priors: Mapping[str, Any] | None = None, observed: bool = False) -> Any:
        """The ``pymc.Model`` that `sample` draws from. By default the policies' effects are integrated out of it.

        Parameters
        ----------
        priors
            Priors that replace the weak default ones, by parameter name. Each is an unnamed PyMC distribution in the
            parameter's own units, such as ``{"sigma2": pm.Exponential.dist(1.0)}``.
        observed
            Make each policy's effect a variable, and the contracts' outcomes observed ones. The posterior is the same
            and slower to sample, and ``pm.compute_log_likelihood`` and ``pm.sample_posterior_predictive`` work on it.
        """
        self._check_sampling(panel)
        from bmsfit.models.bayes.sampling import pymc_model

        return pymc_model(self, panel, priors, observed)

    def _check_sampling(self, panel: Panel) -> None:
        if self._start is not None:
            raise ValueError(
                f"A model with start={self._start!r} cannot be sampled. Fit it by maximum likelihood, and use "
                "bootstrap for intervals, or leave start out."
            )
        require_panel(panel)

    def _marginal_type(self) -> type[Any]:
        """The model's own kind of `bmsfit.models.bayes.likelihood.Marginal`. Import it late: it loads Numba."""
        raise NotImplementedError
