"""The Poisson GAM on the two history counts, which shows where the Kappa-N model's straight lines bend.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", section 3.2.2 and Figure 4.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import DataError
from bmsfit.models.claim_score.columns import score_columns
from bmsfit.models.claim_score.model import ClaimScoreModel
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.regressors import dependent_columns
from bmsfit.models.fitting.results import check_alpha
from bmsfit.models.frequency.families import POISSON
from bmsfit.models.kappa_n import KappaN, KappaNFit
from bmsfit.models.table_bms import TableBMS
from bmsfit.panel.arrays import Floats, changes, group_rows, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.in_force import level_column
from bmsfit.studies.history.smoothing import Rows, Smooths, fit_smooths
from bmsfit.studies.running.runner import is_whole


@dataclass(frozen=True, eq=False, repr=False)
class HistoryGAM:
    """What `history_gam` returns. Print it for a summary.

    Attributes
    ----------
    curves : dict of DataFrame
        ``claim_free_years`` and ``past_claims``; with several claim types, ``past_claims[column]`` for each. By count:
        the ``relativity`` against the lowest count, its interval ``lower`` to ``upper``, that of the ``kappa_n`` model,
        and the ``contracts`` with that count.
    table : DataFrame
        The ``kappa_n`` model and the ``gam``: ``n_params``, which is effective for the GAM, ``llf`` and ``aic``.
    dispersion : float
        Pearson's estimate, at least 1. The intervals and the choice of smoothness allow for it.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> gam = bf.history_gam("all_claims ~ region", panel, penalty=10)
    >>> list(gam.curves)
    ['claim_free_years', 'past_claims']
    """

    curves: dict[str, pd.DataFrame]
    table: pd.DataFrame
    dispersion: float

    def _repr_html_(self) -> str:
        return as_html("Poisson GAM of the history counts", self.table, *self.curves.values())

    def __repr__(self) -> str:
        parts = [f"Poisson GAM of the history counts\n{self.table.to_string(float_format='{:,.1f}'.format)}"]
        parts += [curve.to_string(float_format="{:.4g}".format, max_rows=20) for curve in self.curves.values()]
        return "\n\n".join(parts)


def history_gam(
    model: str | ClaimScoreModel,
    panel: Panel,
    *,
    df: int = 8,
    penalty: float | None = None,
    alpha: float = 0.05,
) -> HistoryGAM:
    """Replace the two straight lines of the Poisson Kappa-N model by penalised cubic splines, with statsmodels.

    Parameters
    ----------
    model : str, KappaN or BMS
        A formula, or a model to take the formula, ``scope``, ``rating_from``, ``history`` and ``start`` from.
        The level in force at the start enters as a straight line of its own, or for a `TableBMS` as a category.
    panel
        The contracts.
    df
        The most B-splines in a curve. A count with fewer distinct values gets fewer.
    penalty : float, optional
        The weight of each curve's integrated squared second derivative, which is taken from the log-likelihood. By
        default each curve gets the weight with the best AIC.
    alpha
        The intervals' level is ``1 - alpha``.

    Returns
    -------
    HistoryGAM
        The two curves with their intervals, beside the straight lines.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> gam = bf.history_gam("all_claims ~ region", panel, penalty=10)
    >>> list(gam.table.index)
    ['kappa_n', 'gam']
    """
    if isinstance(model, str):
        model = KappaN(model)
    if not isinstance(model, ClaimScoreModel):
        raise TypeError(f"history_gam takes a formula, a KappaN or a BMS, not a {type(model).__name__}.")
    if not is_whole(df) or not 4 <= df <= limits.GAM_DF.most:
        raise ValueError(f"df must be a whole number from 4 to {limits.GAM_DF.most}, not {df!r}.")
    if penalty is not None and not (isinstance(penalty, Real) and 0 < penalty < np.inf):
        raise ValueError(f"penalty must be a positive number, or None to choose it by AIC, not {penalty!r}.")
    check_alpha(alpha)
    settings = {name: getattr(model, name) for name in ("scope", "rating_from", "history", "start")}
    formula = model.formula
    if model.start is not None and isinstance(model, TableBMS):
        panel, column = _with_first_levels(panel, panel.resolve(model.start))
        formula, settings["start"] = f"{formula} + {column}", None
    linear = KappaN(formula, **settings).fit(panel)

    rated = Contracts.read(panel, formula, model.rating_from)
    used, claims, exposure = rated.used, rated.claims, rated.exposure
    design, past = linear._encoders[0].encode(panel, used), linear._before_contracts(panel).take(used)
    counts = past.totals()
    in_force = score_columns(past)[:, 0] + counts[:, 0]  # the level in force less the entry level: a straight line
    keys = (
        [np.arange(len(design))]
        if design.blocks
        else [design.cell, *(pd.factorize(c)[0] for c in (*counts.T, in_force))]
    )
    group, example = group_rows(keys, len(design))
    size, remedy = len(example) * (design.width + df * counts.shape[1]), "Band the numbers, or select some policies."
    limits.GAM_ENTRIES.check(size, "The GAM needs a dense matrix of {} entries", remedy, DataError)
    start = rated.pieces.total(linear._means(panel))
    totals = [sum_by(group, values, len(example)) for values in (claims, exposure, start)]
    matrix = design.take(example).dense()
    wider = np.column_stack([matrix, in_force[example]])
    if in_force.any() and matrix.shape[1] not in dependent_columns(wider.T @ wider):
        matrix = wider
    rows = Rows(matrix, counts[example], *totals)

    def dispersion(rates: Floats, parameters: float) -> float:
        means = rates[group] * exposure
        return max(1.0, float(((claims - means) ** 2 / means).sum() / max(len(claims) - parameters, 1)))

    smooths = fit_smooths(rows, int(df), penalty, dispersion)
    llf = float(POISSON.log_pmf(claims, smooths.rates[group] * exposure, 0.0).sum())
    table = pd.DataFrame(
        {"n_params": [float(linear.n_params), smooths.parameters], "llf": [linear.llf, llf]},
        pd.Index(["kappa_n", "gam"], name="model"),
    )
    table["aic"] = 2 * table["n_params"] - 2 * table["llf"]
    first = slice(None) if rated.contract is None else changes(rated.contract)
    return HistoryGAM(_curves(linear, smooths, counts[first], alpha), table, smooths.dispersion)


def _with_first_levels(panel: Panel, start: str) -> tuple[Panel, str]:
    """The panel with a new column of categories: each policy's level in force, or "new". A table's are no steps."""
    layout, column = panel.internal.layout, "level_in_force"
    while panel.internal.has(column):
        column += "_"
    levels = level_column(panel, start).iloc[layout.user_rows(np.arange(len(panel)))].astype(object)
    first = levels.where(layout.time == layout.time[layout.starts][layout.policy]).groupby(layout.policy).first()
    labels = np.where(first.isna(), "new", "level " + first.astype(str))
    return panel.assign(**{column: layout.unsort(labels[layout.policy])}), column


def _curves(linear: KappaNFit, smooths: Smooths, counts: Floats, alpha: float) -> dict[str, pd.DataFrame]:
    """An artificial history makes counts fractional. The curves are then given at the whole numbers within range."""
    scope, curves = linear.model._scope, {}
    names = ["claim_free_years", *(["past_claims"] if len(scope) == 1 else [f"past_claims[{name}]" for name in scope])]
    slopes = [-linear._gammas[0], *linear._gammas[1:]]
    for number, (name, slope, values) in enumerate(zip(names, slopes, counts.T, strict=True)):
        points = np.arange(int(np.ceil(values.min())), int(values.max()) + 1)
        if len(points) < 2:
            points = np.array([values.min(), values.max()])
        effect, error = smooths.curve(number, points.astype(float))
        half = ndtri(1 - alpha / 2) * error
        nearest = np.searchsorted((points[1:] + points[:-1]) / 2, values)
        with np.errstate(over="ignore"):  # far from the data an interval has no end
            logs = {"relativity": effect, "lower": effect - half, "upper": effect + half}
            table = np.exp(pd.DataFrame(logs | {"kappa_n": slope * (points - points[0])}, pd.Index(points, name=name)))
        curves[name] = table.assign(contracts=np.bincount(nearest, minlength=len(points)))
    return curves
