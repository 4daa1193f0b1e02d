"""Models as tariffs: ranked by held-out deviance, among those whose premiums add up to what was observed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.studies.scores import Forecast, Measure, Observed, balance, standard_error

BALANCE_TOLERANCE = 0.05
RULED_OUT = "which rules"  # a study knows the warning of an imbalance by these words
STATUSES = ("balanced", "unbalanced", "failed")
_COLUMNS = ["deviance", "difference", "std_error", "balance"]
_CLEAR = 2.0  # standard errors


def rank_tariffs(
    observed: Observed,
    forecasts: Mapping[Any, Forecast],
    models: pd.Index,
    deviance: Measure,
    tolerance: float,
    baseline: Any = None,
    *,
    widening: float = 1.0,
) -> pd.DataFrame:
    """The table of `CrossValidation.ranking`. Those of `models` that have no forecast have failed.

    A balance within two standard errors of 1 is sound, whatever the tolerance. The held-out policies' own standard
    error is multiplied by `widening`: see `training_noise`. With 0, chance excuses nothing.
    """
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not float(tolerance) >= 0:
        raise ValueError(f"tolerance is a share from 0 up, such as 0.05 for 5%, not {tolerance!r}.")
    deviances = {name: deviance(observed, forecast) for name, forecast in forecasts.items()}
    balances = {name: balance(observed, forecast) for name, forecast in forecasts.items()}
    status = dict.fromkeys(models, "failed")
    if forecasts:
        # The chance in the observed total is judged from the closest model: wild premiums must not excuse themselves.
        closest = min(deviances, key=lambda name: deviances[name][0])
        allowed = np.fmax(tolerance, widening * _CLEAR * standard_error(balances[closest][1], observed.policy))
        status |= {name: "unbalanced" if abs(own - 1) > allowed else "balanced" for name, (own, _) in balances.items()}
    order = sorted(models, key=lambda name: (STATUSES.index(status[name]), deviances.get(name, (0.0,))[0]))
    rows = []
    for name in order[: len(forecasts)]:
        (value, terms), (lead, lead_terms) = deviances[name], deviances[order[0] if baseline is None else baseline]
        with np.errstate(invalid="ignore"):  # a claim where none was expected makes a deviance infinite
            rows.append([value, value - lead, standard_error(terms - lead_terms, observed.policy), balances[name][0]])
    rows += [[np.nan] * len(_COLUMNS)] * (len(order) - len(rows))
    table = pd.DataFrame(rows, pd.Index(order, name=models.name, tupleize_cols=False), _COLUMNS)
    return table.assign(status=[status[name] for name in order])


def training_noise(parts: Iterable[tuple[Flags, Flags]], exposure: Floats) -> float:
    """The factor by which the chance in the training claims widens the standard error of a balance.

    `parts` holds each fold's training rows and scored rows, of exposures T and S. A fit meets its training claims, so
    one more of those adds S / T to the predicted total. A row's claims thus enter predicted less observed with the
    weight ``c = sum(S / T over the folds that train on it) - [it is scored]``. With a variance in proportion to the
    exposure e, the factor is ``sqrt(sum(c^2 e) / sum(S))``, which for one hold-out is ``sqrt(1 + S / T)``.

    Folds that cross would give about 0. The factor is kept to 1 there, as a model with a random effect or a heavy tail
    does not meet its training claims exactly.
    """
    weight, all_scored = np.zeros(len(exposure)), 0.0
    for trained, scored in parts:
        if (training := exposure[trained].sum()) > 0:
            weight += trained * exposure[scored].sum() / training - scored
            all_scored += exposure[scored].sum()
    return max(float(np.sqrt(weight**2 @ exposure / all_scored)), 1.0) if all_scored else 1.0


def verdict(ranking: pd.DataFrame, outcome: str) -> str:
    """What a table of `rank_tariffs` shows, in sentences. `outcome` is "claims" or "cost"."""
    sound = ranking[ranking["status"] == "balanced"]
    names, sentences = [repr(name) for name in sound.index], []
    if not names:
        sentences.append("No model is sound as a tariff.")
    elif len(names) == 1:
        sentences.append(f"{names[0]} is {'balanced' if len(ranking) == 1 else 'the only sound tariff'}.")
    else:
        clear = sound["difference"] > _CLEAR * sound["std_error"]
        close = [name for name, behind in zip(names[1:], clear.iloc[1:], strict=True) if not behind]
        lead = f"{names[0]} has the lowest deviance{' of the sound tariffs' * (len(names) < len(ranking))}"
        if close:
            sentences.append(f"{lead}, but its lead over {first_few(close)} is within two standard errors.")
        else:
            sentences.append(f"{lead}, and leads each of the others by more than two standard errors.")
    sentences += imbalances(ranking, outcome)
    if failed := [repr(name) for name in ranking.index[ranking["status"] == "failed"]]:
        sentences.append(f"There is no score for {first_few(failed, most=len(failed))}, since a fit failed.")
    return " ".join(sentences)


def imbalances(ranking: pd.DataFrame, outcome: str) -> list[str]:
    """One sentence that names the models whose balance rules them out, if there are any."""
    off = ranking.loc[ranking["status"] == "unbalanced", "balance"]
    shares = ", ".join(f"{name!r} predicts {value:,.1%}" for name, value in off.items())
    which = "it out as a tariff" if len(off) == 1 else "them out as tariffs"
    return [f"{shares} of the observed held-out {outcome}, {RULED_OUT} {which}."] if len(off) else []
