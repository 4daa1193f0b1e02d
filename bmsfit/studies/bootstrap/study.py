"""The bootstrap by policy, which Boucher's "creating artificial past claims history" calls for in section 3.2.2."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import DataError, first_few, warn
from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import Fit, check_alpha
from bmsfit.models.severity.elasticity import NAME as ELASTICITY
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.plans.optimal import OptimalScale
from bmsfit.plans.pure_premium_fit import SEVERITY, PurePremiumFit
from bmsfit.studies.bootstrap.fits import DrawFits, estimates, of_counts, times_drawn, unclaimed, undetermined
from bmsfit.studies.running.findings import INTEGERS, findings, structure_table, tally
from bmsfit.studies.running.inputs import as_model, canonical, columns_of, formulas, read_seed
from bmsfit.studies.running.runner import Client, Runner, is_whole


def bootstrap(
    model: Model[Fit],
    panel: Panel,
    *,
    draws: int = 200,
    seed: int | None = 0,
    alpha: float = 0.05,
    workers: int | Client | None = None,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Bootstrap:
    """Fit `model` again to resamples of whole policies, with a new search and a new artificial history in each.

    A `TableBMS` keeps the rules of the whole panel, so that its levels mean the same in every draw.

    Parameters
    ----------
    model
        Any description of a model.
    panel
        The contracts.
    draws
        The resamples. Each takes as many policies as the panel has, with replacement.
    seed
        With the ids, it settles each draw. A study with more draws begins with the same ones.
    alpha
        The intervals leave out ``alpha / 2`` of the draws at each end.
    workers, progress, checkpoint
        As for `cross_validate`.

    Returns
    -------
    Bootstrap
        The draws and their percentile intervals.

    Raises
    ------
    DataError
        If the model cannot be fitted to the panel, or to two of the draws.

    Warns
    -----
    BmsfitWarning
        If a draw fails, warns or lacks a category or claim type, or the draws are too few for `alpha`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> result = bf.bootstrap(bf.KappaN("all_claims ~ region"), panel, draws=40, progress=False)
    >>> len(result.draws)
    40
    """
    require_panel(panel)
    if isinstance(as_model(model)._count_model, OptimalScale):
        raise TypeError("For intervals on optimal relativities, fit the random-effect model and use fit.relativities.")
    if isinstance(model, Fit) or not formulas(model):
        raise TypeError(f"bootstrap takes a model, such as BMS(formula) or fit.model, not a {type(model).__name__}.")
    if not is_whole(draws) or draws < 2:
        raise ValueError(f"draws must be a whole number from 2 up, such as 200, not {draws!r}.")
    limits.RESAMPLES.check(draws, "draws is {}")
    check_alpha(alpha)
    if panel.n_policies < 2:
        raise DataError("The panel has one policy, so every resample is the same. Check that id names the policy.")
    runner, seed = Runner(workers, progress, checkpoint), read_seed(seed)
    data = canonical(panel, columns_of(model, panel))[0]
    fit = model.fit(data)
    estimate = pd.Series(_flatten(estimates(fit)))
    outcomes = runner.run(DrawFits(data, model, seed, int(draws), fit), "Bootstrap")

    errors = {draw: outcome.error for draw, outcome in enumerate(outcomes) if outcome.error is not None}
    if draws - len(errors) < 2:
        raise DataError(f"{len(errors):,} of {draws:,} draws could not be fitted. {next(iter(errors.values()))}")
    lost_coefficients, lost_jumps = undetermined(fit, data), unclaimed(fit, data)
    rows, lacking, idle = {}, [], []
    for draw, outcome in enumerate(outcomes):
        if draw not in errors:
            times = times_drawn(data.n_policies, seed, draw)
            lost, jumps = lost_coefficients(times), lost_jumps(times)
            rows[draw] = _flatten(outcome.facts | {"params": outcome.facts["params"] | dict.fromkeys(lost, np.nan)})
            rows[draw] |= dict.fromkeys(jumps, np.nan)
            lacking += [lost] if lost else []
            idle += [jumps] if jumps else []
    notes = [
        f"{count:,} of {draws:,} draws failed, and are left out of the intervals. {error}"
        for error, count in tally(errors.values())[:3]
    ]
    for what, by_draw in (("category", lacking), ("claim type", idle)):
        if by_draw:
            names = first_few(list(dict.fromkeys(repr(name) for lost in by_draw for name in lost)))
            notes.append(
                f"{len(by_draw):,} of {draws:,} draws lack a rare {what}, so the intervals of {names} rest on fewer "
                f"draws. Merge such a {what} with a similar one."
            )
    warned = tally(note for outcome in outcomes for note in outcome.facts.get("notes", ()))
    notes += [f"In {count:,} of {draws:,} draws, a warning like this: {note}" for note, count in warned[:6]]
    if len(rows) + 1 < 2 / alpha:
        notes.append(
            f"{len(rows):,} draws are too few for {100 - 100 * alpha:g}% intervals, which are just their range here. "
            f"Use {int(np.ceil(2 / alpha)):,} or more."
        )
    for note in notes:
        warn(note)
    values = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="draw"), estimate.index, dtype=float)
    return Bootstrap(fit, float(alpha), tuple(notes), estimate, values, errors)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """What `bootstrap` returns. Print it for a summary.

    Attributes
    ----------
    fit
        The fit of the whole panel.
    alpha : float
    notes : tuple of str
        The warnings that the study gave.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> result = bf.bootstrap(bf.KappaN("all_claims ~ region"), panel, draws=40, progress=False)
    >>> result.table.loc["gamma1", ["lower", "upper"]].round(2).tolist()
    [0.12, 0.16]
    """

    fit: Fit
    alpha: float
    notes: tuple[str, ...]
    _estimate: pd.Series
    _draws: pd.DataFrame
    _errors: dict[int, str]

    @property
    def draws(self) -> pd.DataFrame:
        """By draw, each quantity of `table`. A coefficient that a draw cannot determine is NaN."""
        return self._draws.copy()

    @property
    def table(self) -> pd.DataFrame:
        """The structure, the tariff's plain terms and the parameters: ``estimate``, ``std_error``, the percentile
        interval ``lower`` to ``upper``, and the number of ``draws`` behind them."""
        return self._intervals(self._estimate, self._draws).rename_axis("parameter")

    @property
    def relativities(self) -> pd.DataFrame:
        """For `BMS` and `TableBMS`, the ``relativity`` of each fitted level, with the other columns of `table`.

        Where a level lies beyond the limits of a draw, it has the relativity of that draw's limit. For a
        `PurePremium`, these are the relativities that are charged.
        """
        fit = self._scale_fit("relativities", ScaleFit)
        estimate, values = fit._relativity_table()["relativity"], fit._relativity_draws(self._draws)
        if isinstance(self.fit, PurePremiumFit) and self.fit.model.by_level:
            estimate = estimate ** (1 + self._estimate[ELASTICITY])
            values = values.pow(1 + self._draws[ELASTICITY].to_numpy(), axis=0)
        return self._intervals(estimate, values).rename(columns={"estimate": "relativity"})

    @property
    def structures(self) -> pd.DataFrame:
        """For `BMS`, each structure that a draw chose, the commonest first, with its ``draws`` and their ``share``."""
        settings = findings(self._scale_fit("structures", BMSFit))["structure"]
        chosen = structure_table(self._draws[list(settings)]).drop(columns="gamma0")
        table = chosen.groupby(list(chosen), dropna=False).size().rename("draws").reset_index()
        table = table.sort_values("draws", ascending=False, kind="stable", ignore_index=True)
        return table.assign(share=table["draws"] / len(chosen))

    @property
    def failures(self) -> pd.DataFrame:
        """The draws that failed: ``draw`` and ``error``."""
        return pd.DataFrame(list(self._errors.items()), columns=["draw", "error"])

    @property
    def _of_counts(self) -> Bootstrap:
        """That of the count model alone, where the fit joins one to a severity."""
        if not isinstance(fit := self.fit, PurePremiumFit):
            return self
        dropped = [name for name in fit.params.index if name.startswith(SEVERITY) or name == ELASTICITY]
        names = {name: own for own, name in fit._count_names.items()}
        estimate, draws = self._estimate.drop(dropped).rename(names), self._draws.drop(columns=dropped)
        return replace(self, fit=fit._count_fit, _estimate=estimate, _draws=draws.rename(columns=names))

    def _repr_html_(self) -> str:
        title = f"Bootstrap of {self.fit._title()}: {100 - 100 * self.alpha:g}% percentile intervals"
        scale = [self.relativities] if isinstance(of_counts(self.fit), ScaleFit) else []
        scale += [self.structures.head()] if isinstance(of_counts(self.fit), BMSFit) else []
        return as_html(title, self.table, *scale, *(f"Warning: {note}" for note in self.notes))

    def __repr__(self) -> str:
        number = "{:.4g}".format
        parts = [
            f"Bootstrap of {self.fit._title()}: {len(self._draws):,} draws of whole policies, "
            f"{100 - 100 * self.alpha:g}% percentile intervals",
            self.table.to_string(float_format=number, index_names=False),
        ]
        if isinstance(of_counts(self.fit), ScaleFit):
            parts.append(self.relativities.reset_index().to_string(float_format=number, index=False))
        if isinstance(of_counts(self.fit), BMSFit):
            commonest = self.structures.head().to_string(float_format="{:.1%}".format, index=False)
            parts.append(f"The commonest structures\n{commonest}")
        return "\n\n".join([*parts, *(f"Warning: {note}" for note in self.notes)])

    def _scale_fit(self, wanted: str, kind: type[ScaleFit]) -> ScaleFit:
        if not isinstance(fit := of_counts(self.fit), kind):
            raise AttributeError(f"Only the bootstrap of a BMS has {wanted}. For this model, see table.")
        return fit

    def _intervals(self, estimate: pd.Series, draws: pd.DataFrame) -> pd.DataFrame:
        """The ends are the draws of rank ``floor((n + 1) alpha / 2)`` from each side, so whole numbers stay whole."""
        ordered, count = np.sort(draws.to_numpy(), axis=0), draws.count().to_numpy()  # NaN sorts last
        skipped = np.maximum(np.floor((count + 1) * self.alpha / 2 + 1e-9).astype(int) - 1, 0)
        columns = np.arange(draws.shape[1])
        with np.errstate(invalid="ignore"):  # nu is infinite in a draw with no heterogeneity
            spread = draws.std()
        ends = {"lower": ordered[skipped, columns], "upper": ordered[count - 1 - skipped, columns]}
        return pd.DataFrame({"estimate": estimate, "std_error": spread, **ends, "draws": count})


def _flatten(facts: dict[str, Any]) -> dict[str, float]:
    """A covariate that has the name of another quantity, such as ``jump``, is quoted as a formula would quote it."""
    own = facts["structure"] | facts["terms"]
    values = dict(own)
    categories = tuple(f"{setting}[" for setting in INTEGERS)
    for name, value in facts["params"].items():
        clashes = own and name != "gamma0" and (name in own or name in INTEGERS or name.startswith(categories))
        values[f"Q({name!r})" if clashes else name] = value
    return values
