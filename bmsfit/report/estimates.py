"""The estimate table of one fit, or of several side by side."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import suggest
from bmsfit.models.bayes.results import PosteriorFit
from bmsfit.models.claim_score.levels import of_claim_type
from bmsfit.models.fitting.results import Fit
from bmsfit.report.tables import Row, Table, show

Fits = Fit | Mapping[Any, Fit] | Iterable[Fit]

_HEADERS = {
    "estimate": "Estimate",
    "std_error": "Std. error",
    "p_value": "p-value",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "median": "Median",
    "sd": "Std. dev.",
    "significant": "Not 0",
}
_FORMATS = {"z": "z.2f", "p_value": "p", "r_hat": ".3f", "ess_bulk": ",.0f", "ess_tail": ",.0f"}
_STRUCTURE = {
    "jump": "Jump",
    "level_min": "Lowest level",
    "level_max": "Highest level",
    "run_length": "Claim-free years in a run",
    "run_bonus": "Further steps for a run",
}
_MEANINGS = {
    "gamma0": "One step of the score",
    "gamma1": "One past claim",
    "tau": "Dispersion",
    "nu": "Shape of the random effect",
    "sigma2": "Log variance of the random effect",
    "rho": "Correlation of the effects",
    "level_variance": "Variance between the first levels",
    "elasticity": "Power of the relativity in the claim size",
}
_MEASURE_FORMATS = {"Log-likelihood": ",.2f", "AIC": ",.1f", "BIC": ",.1f"}


def estimate_table(
    fits: Fits, *, digits: int = 4, alpha: float = 0.05, labels: Mapping[str, str] | None = None
) -> Table:
    """The estimates of one fit, or those of several side by side, with each fit's scale and measures.

    Parameters
    ----------
    fits
        A fit, or several: a dictionary by name, or a list.
    digits
        The decimals shown. CSV and Excel hold the numbers unrounded.
    alpha
        A single fit has intervals, at the level ``1 - alpha``.
    labels
        Other names for some parameters, such as ``{"region[T.north]": "North"}``.

    Returns
    -------
    Table
        It prints as text and shows as HTML in a notebook. It has ``to_text``, ``to_html``, ``to_markdown``,
        ``to_latex``, ``to_frame`` and ``save``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> table = bf.estimate_table(bf.CountGLM("claims ~ region").fit(panel))
    >>> table.save("estimates.xlsx")
    """
    if isinstance(digits, bool) or not isinstance(digits, int | np.integer) or not 0 <= digits <= limits.DIGITS.most:
        raise ValueError(f"digits must be a whole number from 0 to {limits.DIGITS.most}, not {digits!r}.")
    named, labels = by_name(fits), dict(labels or {})
    parameters = merged(fit.params.index for fit in named.values())
    for name in labels:
        if name not in parameters:
            raise ValueError(f"labels names {name!r}, which is no parameter. {suggest(name, parameters)}")
    shown = {name: str(labels.get(name, name)) for name in parameters}
    return _alone(fits, shown, digits, alpha) if isinstance(fits, Fit) else _side_by_side(named, shown, digits)


def report_table(fits: Fit | Mapping[str, Fit], title: str) -> Table:
    """`estimate_table` for a report: in plain words, with a multiplier beside each coefficient, and no warnings."""
    table = estimate_table(fits)
    frame, each = table.to_frame(), [fits] if isinstance(fits, Fit) else list(fits.values())
    with np.errstate(over="ignore"):
        multipliers = [np.exp(fit.params[fit._log_multipliers()]) for fit in each]
    if isinstance(fits, Fit):
        frame["multiplier"] = multipliers[0]
    else:
        for name, own in zip(fits, multipliers, strict=True):
            frame[name, "multiplier"] = own

    def widened(row: Row, beside: Iterable[str]) -> list[str]:
        pairs = zip(row[1:], beside, strict=False)
        return [in_plain_words(row[0]), *(cell for pair in pairs for cell in pair), *row[1 + len(each) :]]

    header = widened(table._header, ["Multiplier"] * len(each))
    blocks = [
        [widened(row, [show(own.get(row[0]), 3) for own in multipliers]) for row in rows] for rows in table._blocks
    ]
    notes = [note for note in table._notes if not note.startswith("Warning")]
    return Table(frame, header, blocks, _sides(header), title, notes)


def in_plain_words(text: str) -> str:
    """`text` with ``region[T.north]`` as ``region: north``, and a model's own parameter by its meaning."""
    if text in _MEANINGS:
        return f"{_MEANINGS[text]} ({text})"
    text = re.sub(
        r"log_relativity(?:_(low|high))?\[(.*?)\]", lambda m: f"Level {m[2]}" + f", {m[1]} rate" * bool(m[1]), text
    )
    return re.sub(r"\[T\.(.*?)\]", r": \1", re.sub(r"\bC\((\w+)\)(?=\[T\.)", r"\1", text))


def by_name(fits: Fits) -> dict[str, Fit]:
    """The fits under their own names, or under those of their models."""
    if isinstance(fits, Mapping):
        pairs = [(str(name), fit) for name, fit in fits.items()]
    else:
        many = isinstance(fits, Iterable) and not isinstance(fits, str)
        pairs = [(fit._title() if isinstance(fit, Fit) else "", fit) for fit in (fits if many else [fits])]  # type: ignore[union-attr]
    if not pairs:
        raise ValueError("Give at least one fit.")
    named: dict[str, Fit] = {}
    for name, fit in pairs:
        if not isinstance(fit, Fit):
            raise TypeError(f"Expected a fit, as from model.fit(panel), not {type(fit).__name__}.")
        free = (name if number == 1 else f"{name} {number}" for number in range(1, len(pairs) + 1))
        named[next(title for title in free if title not in named)] = fit
    return named


def merged(lists: Iterable[Iterable[str]]) -> list[str]:
    """Every name once. A new name follows the one that it follows in its own list, so that like stays with like."""
    order: list[str] = []
    for names in lists:
        place = len(order)
        for name in names:
            if name not in order:
                order.insert(place, name)
            place = order.index(name) + 1
    return order


def setting_labels(scope: Sequence[str]) -> dict[str, str]:
    """The words for each setting of a scale that moves on the claim types in `scope`, by its name in a table."""
    return _STRUCTURE | {of_claim_type("jump", kind): f"{_STRUCTURE['jump']} for {kind}" for kind in scope}


def _alone(fit: Fit, shown: Mapping[str, str], digits: int, alpha: float) -> Table:
    frame = fit.to_frame(alpha).rename(index=shown)
    level = f"{100 * (1 - alpha):.4g}%"
    headers = _HEADERS | {"lower": f"Lower {level}", "upper": f"Upper {level}"}
    forms = [_FORMATS.get(name) for name in frame.columns]
    rows = [
        [name, *(show(value, digits, form) for value, form in zip(values, forms, strict=True))]
        for name, *values in frame.itertuples()
    ]
    blocks, parts, blank = [rows], [frame], [""] * (frame.shape[1] - 2)
    for facts in filter(None, (_structure(fit), _measures(fit))):
        blocks.append(
            [[n, _fact(n, value, digits), show(error, digits), *blank] for n, (value, error) in facts.items()]
        )
        parts.append(pd.DataFrame(list(facts.values()), list(facts), frame.columns[:2], dtype=float))
    header = ["Parameter", *(headers.get(name, name) for name in frame.columns)]
    notes = [*filter(None, [_basis(fit)]), *(f"Warning: {note}" for note in fit.notes)]
    return Table(pd.concat(parts).rename_axis("parameter"), header, blocks, _sides(header), fit._title(), notes)


def _side_by_side(fits: Mapping[str, Fit], shown: Mapping[str, str], digits: int) -> Table:
    estimates = [dict(zip(f.params.index, zip(f.params, f.bse, strict=True), strict=True)) for f in fits.values()]
    blocks: list[list[Row]] = []
    names, numbers = [], []
    for part in (estimates, [*map(_structure, fits.values())], [*map(_measures, fits.values())]):
        rows: list[Row] = []
        for name in merged(part):
            pairs = [facts.get(name, (np.nan, np.nan)) for facts in part]
            names.append(shown[name] if part is estimates else name)
            numbers.append([number for pair in pairs for number in pair])
            rows.append([names[-1], *(_fact("" if part is estimates else name, value, digits) for value, _ in pairs)])
            if any(errors := [show(error, digits) for _, error in pairs]):
                rows.append(["", *(error and f"({error})" for error in errors)])
        blocks += [rows] if rows else []
    columns = pd.MultiIndex.from_product([list(fits), ["estimate", "std_error"]])
    frame = pd.DataFrame(numbers, pd.Index(names, name="parameter"), columns, dtype=float)
    notes = ["Standard errors are in parentheses."]
    notes += [f"{name}: {basis}" for name, fit in fits.items() if (basis := _basis(fit))]
    if len({(fit._outcome, fit.nobs, fit._source.claims) for fit in fits.values()}) > 1:
        notes.append(
            "These fits differ in their contracts or in what they model, so not all their likelihoods compare."
        )
    notes += [f"Warning for {name}: {note}" for name, fit in fits.items() for note in fit.notes]
    header = ["Parameter", *fits]
    return Table(frame, header, blocks, _sides(header), "", notes)


def _structure(fit: Fit) -> dict[str, tuple[float, float]]:
    """The integers of a scale, or Kappa-N's implied jump, each with its standard error or NaN."""
    extras = fit._extras()
    found: dict[str, tuple[float, float]] = {}
    for key, label in _STRUCTURE.items():
        value, error = extras.get(key), extras.get(f"{key}_se", np.nan)
        if isinstance(value, dict):
            errors = error if isinstance(error, dict) else dict.fromkeys(value, error)
            found |= {f"{label} for {kind}": (value[kind], errors[kind]) for kind in value}
        elif value is not None:
            found[label] = (value, error)
    return found


def _measures(fit: Fit) -> dict[str, tuple[float, float]]:
    values = {
        "Contracts": fit.nobs,
        "Parameters": fit.n_params,
        "Log-likelihood": fit.llf,
        "AIC": fit.aic,
        "BIC": fit.bic,
    }
    return {name: (value, np.nan) for name, value in values.items()}


def _fact(name: str, value: float, digits: int) -> str:
    return show(value, digits, _MEASURE_FORMATS.get(name))


def _basis(fit: Fit) -> str:
    """What a reader must know of the estimates, if they are not plain maximum likelihood."""
    if fit.cov_type == "cluster":
        return "The standard errors are clustered by policy."
    if isinstance(fit, PosteriorFit):
        return "Posterior medians, standard deviations and HPD intervals. The log-likelihood is that at the medians."
    return ""


def _sides(header: Row) -> list[bool]:
    return [True] + [False] * (len(header) - 1)
