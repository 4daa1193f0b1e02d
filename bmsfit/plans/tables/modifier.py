"""A random effect's part of the tables: the formula of its experience modifier, and a table of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bmsfit.models.effects.joint.fit import FrequencySeverityFit
from bmsfit.models.effects.outcomes import ClaimRecord
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.effects.start.prior import LEVEL_VARIANCE, NEW
from bmsfit.models.mvnb import MVNB
from bmsfit.panel.arrays import Floats
from bmsfit.plans.tables.items import Item

_GAMMA = "modifier = (nu + claims) / (nu + expected). It is 1 where nu is inf."
_LOGNORMAL = (
    "modifier = E[R w] / E[w], where w = R^claims exp(-expected R) and R = exp(sqrt(sigma2) Z - sigma2 / 2). E is the "
    "integral over a standard normal Z."
)
_JOINT = (
    "modifier = E[R S w] / E[w], where w = R^claims exp(-expected R) S^(-shape claims) exp(-shape claims cost_ratio / "
    "S), R = exp(sqrt(sigma2_frequency) Z1 - sigma2_frequency / 2) and S = exp(sqrt(sigma2_severity) Z2 - "
    "sigma2_severity / 2). E is the integral over two standard normals Z1 and Z2, which the copula joins."
)
_COPULAS = {
    "independent": "Z1 and Z2 are independent.",
    "gaussian": "Z1 and Z2 are jointly normal, with the correlation rho.",
    "frank": "Their joint density is that of independence times theta (1 - exp(-theta)) exp(-theta (u + v)) / (1 - "
    "exp(-theta) - (1 - exp(-theta u)) (1 - exp(-theta v)))^2, where u and v are the normal probabilities below Z1 "
    "and Z2.",
}
_WITH_PRIOR = (
    " The policy has a prior too. First multiply its expected, and any first_rate, by that prior. Then take the "
    "modifier from the formula or the table, and multiply it by the prior as well."
)
_FURTHER_KEYS = {"first_rate": (-2.0, 1.0), "cost_ratio": (-1.5, 1.5)}  # the powers of ten that each runs between


def modifier_items(fit: EffectFit, constants: Sequence[float]) -> Iterator[Item]:
    """`constants` are the values of the fit's formulas where every multiplier is 1."""
    is_gamma = isinstance(fit.model, MVNB)
    kind, formula = ("gamma", _GAMMA) if is_gamma else ("lognormal", _LOGNORMAL)
    if fit._has_amounts:
        kind, formula = "frequency and severity", _JOINT
    formula += _WITH_PRIOR * (fit._prior is not None)
    yield Item("modifier", kind, f"The experience modifier, which is the policy's relativity. {formula}")
    yield Item("scope", fit._counts, "claims is the total of this column over all the policy's earlier contracts.")
    yield Item(
        "base_frequency",
        constants[0],
        "expected is the total, over the rows of those contracts, of this times the row's own exposure and its own "
        "frequency factors. Do not take base_rate for it, which holds the price and any rebalancing too.",
    )
    for name, value in fit.params.iloc[fit._width :].drop(LEVEL_VARIANCE, errors="ignore").items():
        yield Item(str(name), float(value), "A parameter of the modifier.")
    if fit._prior is not None:
        yield Item(
            "start",
            fit.model._start,
            "The column with the level in force at a policy's first row, which may be years ago. Look it up in the "
            f"table prior, and keep that prior at every renewal. An empty level has the row {NEW}. A level that is not "
            "listed counts as the nearest that differs in its number alone, or the lower of two. Any other name "
            "has the prior 1.",
        )
    if fit.model._by_rate:
        own = (
            "nu / first_rate^variance_power, and at least 1 /"
            if is_gamma
            else "sigma2 first_rate^variance_power, and at most"
        )
        yield Item(
            "largest_variance",
            fit.model._form.largest,
            f"In the formula, a policy's own {'nu' if is_gamma else 'sigma2'} is {own} this. first_rate is the "
            "expected of the policy's first contract with exposure, over that exposure.",
        )
    if isinstance(fit, FrequencySeverityFit):
        yield Item("copula", fit.model.copula, _COPULAS[fit.model.copula])
        yield Item("amount", fit._severity_encoder.response, "The column with the cost of a row's claims.")
        yield Item(
            "base_severity",
            constants[1],
            "Times a row's severity factors, this is its mean claim. Divide each earlier row's amount by that, add "
            "them up, and divide by claims, for cost_ratio. With no claims, take 1.",
        )
        if fit.model.large_loss is not None:
            each = "Cap each claim at this first. Where only a row's total is known, cap it at this times its claims."
            by_total = "Cap each row's amount at this times its claims first."
            yield Item(
                "large_loss", fit.model.large_loss, each if fit._cost is None or fit._cost.by_claim else by_total
            )


def prior_tables(fit: EffectFit) -> dict[str, pd.DataFrame]:
    """The table ``prior``, if the fit has a start."""
    return {} if fit.prior is None else {"prior": fit.prior["prior"].rename_axis("start").reset_index()}


def modifier_table(fit: EffectFit) -> tuple[pd.DataFrame, Item]:
    """The table, and the item that says how to read it and how near that comes to the formula."""
    further = "cost_ratio" if fit._has_amounts else "first_rate" if fit.model._by_rate else None
    if further is None:
        claims, axes = np.arange(31), {"expected": _by_decade(-2, 2, rows=40)}
    else:
        claims = np.arange(7)
        axes = {"expected": _by_decade(-2, 1.5, rows=8), further: _by_decade(*_FURTHER_KEYS[further], rows=8)}

    # The modifier is worked out midway between the rows too, where interpolation is at its worst.
    fine = _grid(claims, {name: _with_midpoints(values) for name, values in axes.items()})
    exact = np.log(_modifiers(fit, fine)).reshape(len(claims), *(2 * len(values) - 1 for values in axes.values()))
    interpolated = on_rows = exact[(slice(None), *[slice(None, None, 2)] * len(axes))]
    for axis in range(1, exact.ndim):
        interpolated = np.apply_along_axis(lambda logs: np.log(_with_midpoints(np.exp(logs))), axis, interpolated)
    error = max(float(f"{2 * np.abs(np.expm1(interpolated - exact)).max():.1g}"), 1e-9)

    new = _grid(claims[:1], axes | {"expected": np.zeros(1)})
    parts = [new.assign(modifier=_modifiers(fit, new)), _grid(claims, axes).assign(modifier=np.exp(on_rows.ravel()))]
    meaning = (
        f"In the table modifier, take the rows of the policy's claims, and interpolate log(modifier) in "
        f"{' and in '.join(f'log({name})' for name in axes)}. That is within this share of the formula. expected = 0 "
        "is for a new customer. Between that and the next row, beyond the table, and for the exact premium, use the "
        "formula."
    )
    table = pd.concat(parts, ignore_index=True)
    return table[["expected", "claims", *table.columns[2:]]], Item("modifier_error", error, meaning)


def _by_decade(first: float, last: float, *, rows: int) -> Floats:
    """Numbers of three digits from ``10 ** first`` to ``10 ** last``, with so many `rows` to each power of ten."""
    return np.array([float(f"{value:.3g}") for value in np.logspace(first, last, round((last - first) * rows) + 1)])


def _with_midpoints(values: Floats) -> Floats:
    """`values`, with the geometric mean of each two between them."""
    return np.insert(values, np.arange(1, len(values)), np.sqrt(values[:-1]) * np.sqrt(values[1:]))


def _grid(claims: np.ndarray, axes: dict[str, Floats]) -> pd.DataFrame:
    return pd.MultiIndex.from_product([claims, *axes.values()], names=["claims", *axes]).to_frame(index=False)


def _modifiers(fit: EffectFit, keys: pd.DataFrame) -> Floats:
    claims = keys["claims"].to_numpy(float)
    cost = claims * (keys["cost_ratio"].to_numpy() if "cost_ratio" in keys else 0.0)
    first_rate = keys["first_rate"].to_numpy() if "first_rate" in keys else None
    return fit._modifiers(ClaimRecord(claims, keys["expected"].to_numpy(), claims, cost, first_rate))[-1]
