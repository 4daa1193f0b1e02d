"""The results of a cross-validation: scores, paired differences, and what each fold fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import check_choice, first_few
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.studies.cross_validation.held_out import HeldOut
from bmsfit.studies.cross_validation.ranking import BALANCE_TOLERANCE, imbalances, rank_tariffs, verdict
from bmsfit.studies.cross_validation.splits import Splits
from bmsfit.studies.running.checkpoint import Outcome
from bmsfit.studies.running.findings import ordered_index, structure_table, sum_up
from bmsfit.studies.scores import MEASURES, Forecast, Observed, deviance, gini, standard_error, tweedie_deviance


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `cross_validate` returns. Print it for a summary.

    Attributes
    ----------
    split : str
        How the contracts were split, in words.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> models = {"glm": bf.CountGLM("all_claims ~ region"), "mvnb": bf.MVNB("all_claims ~ region")}
    >>> cv = bf.cross_validate(models, panel, folds=3, progress=False)
    >>> cv.best
    'mvnb'
    """

    split: str
    _counts: HeldOut
    _amounts: HeldOut | None  # None where no model has a pure premium
    _splits: Splits
    _widening: float  # of a balance's standard error, by the chance in the training claims
    _fits: dict[tuple[Any, int], Outcome]  # by model and fold, without their arrays; any severities come last
    _doubts: tuple[str, ...]  # about the data
    _rows: Ints  # the user's row behind each row of the canonical panel
    _index: pd.Index

    @property
    def contracts(self) -> int:
        """How many contracts every model was scored on."""
        return len(self._observed.claims)

    @property
    def policies(self) -> int:
        """How many policies those contracts belong to."""
        return int(self._observed.policy.max()) + 1

    @property
    def best(self) -> Any:
        """The name of the model with the lowest log score, or None if each failed in some fold."""
        scores = {name: -forecast.log_probability.sum() for name, forecast in self._complete().items()}
        return min(scores, key=scores.__getitem__, default=None)

    @property
    def table(self) -> pd.DataFrame:
        """By model: ``log_score``, its ``difference`` from the best model's with that difference's ``std_error``,
        ``deviance``, ``gini`` and ``balance``. Then ``deviance_difference``, the excess over the lowest deviance, with
        its ``deviance_std_error``. A model that failed in a scored fold has NaN."""
        complete = self._complete()
        rows = {name: _measure(self._observed, forecast) for name, forecast in complete.items()}
        for measure, prefix in (("log_score", ""), ("deviance", "deviance_")):
            scores = {name: row[measure] for name, row in rows.items()}
            for name, row in rows.items():
                paired = self._paired(measure, complete[name], complete[min(scores, key=scores.__getitem__)])
                row[f"{prefix}difference"], row[f"{prefix}std_error"] = paired
        first, *others = MEASURES
        columns = [first, "difference", "std_error", *others, "deviance_difference", "deviance_std_error"]
        return pd.DataFrame([rows.get(name, {}) for name in self._forecasts], self._models, columns, dtype=float)

    def ranking(self, tolerance: float = BALANCE_TOLERANCE) -> pd.DataFrame:
        """The models as tariffs, the best first: by held-out deviance, among those whose balance is sound.

        A premium is a mean, so this order can differ from that of `best`, which judges the whole distribution.

        Parameters
        ----------
        tolerance
            A model is unbalanced if its balance is further from 1 than both this and two standard errors. These allow
            for the chance in both the held-out and the training claims.

        Returns
        -------
        DataFrame
            By model: ``deviance``; its ``difference`` from the first row's, with that difference's ``std_error``;
            ``balance``; and ``status``. The ``"balanced"`` models come first, then the ``"unbalanced"``, and then
            those that ``"failed"`` in a scored fold.
        """
        return rank_tariffs(
            self._observed, self._complete(), self._models, deviance, tolerance, widening=self._widening
        )

    @property
    def verdict(self) -> str:
        """`ranking` in words: which tariff leads and how clearly, and which models failed or are unbalanced."""
        return verdict(self.ranking(), "claims")

    @property
    def has_amounts(self) -> bool:
        """Whether pure premiums were scored, so that `amounts` has a table."""
        return self._amounts is not None

    def amounts(
        self, baseline: Any = None, *, power: float = 1.5, tolerance: float = BALANCE_TOLERANCE
    ) -> pd.DataFrame:
        """The pure premiums against the held-out amounts, large losses included, ranked as in `ranking`.

        A model has a pure premium if it is a `FrequencySeverity`, or if `cross_validate` was given a ``severity``.

        Parameters
        ----------
        baseline : optional
            The model that the differences are from. The default is the first row's.
        power
            That of the Tweedie deviance, between 1 (Poisson) and 2 (gamma).
        tolerance
            As for `ranking`. With folds, chance excuses no balance: the large losses that make the total uncertain were
            in the other folds' training parts too.

        Returns
        -------
        DataFrame
            By model: ``deviance``, its ``difference`` with that difference's ``std_error``, ``gini``, ``balance`` and
            ``status``.
        """
        held = self._held_out(amounts=True)
        if not isinstance(power, Real) or not 1 < float(power) < 2:
            raise ValueError(f"power must lie between 1 and 2, such as 1.5, not {power!r}.")
        complete, models = held.complete, _models_of(held)
        if baseline is not None:
            _check_baseline(baseline, held)
        measure = partial(tweedie_deviance, power)
        widening = 0.0 if self._splits.crossed else self._widening
        table = rank_tariffs(held.observed, complete, models, measure, tolerance, baseline, widening=widening)
        ginis = [gini(held.observed, complete[name])[0] if name in complete else np.nan for name in table.index]
        table.insert(3, "gini", ginis)
        return table

    def differences(self, baseline: Any = None, *, measure: str = "log_score") -> pd.DataFrame:
        """Each model's `measure` less that of `baseline`, by default the best model, on the same contracts.

        The columns are ``difference``, its ``std_error`` with policies as the independent units, and their ratio ``z``.
        """
        check_choice("measure", measure, MEASURES)
        baseline = self.best if baseline is None else baseline
        complete = self._complete()
        _check_baseline(baseline, self._counts)
        pairs = [
            self._paired(measure, complete[name], complete[baseline]) if name in complete else (np.nan, np.nan)
            for name in self._forecasts
        ]
        table = pd.DataFrame(pairs, self._models, ["difference", "std_error"])
        return table.assign(z=table["difference"] / table["std_error"].where(table["std_error"] > 0))

    @property
    def by_fold(self) -> pd.DataFrame:
        """By model and fold: ``contracts``, ``claims`` and the four measures."""
        whole, rows = self._observed, {}
        for number, label in enumerate(self._counts.folds):
            part = slice(*np.searchsorted(whole.fold, [number, number + 1]))
            observed = Observed(whole.claims[part], whole.exposure[part], whole.policy[part], whole.fold[part] - number)
            sizes = {"contracts": len(observed.claims), "claims": round(observed.claims.sum())}
            for name, forecast in self._forecasts.items():
                failed = self._fits[name, label].error is not None
                rows[name, label] = sizes | ({} if failed else _measure(observed, forecast.take(part)))
        return _by_fit({key: rows[key] for key in self._fits if key in rows})

    @property
    def structures(self) -> pd.DataFrame:
        """By model and fold, for models with a claim score: the ``jump``, the limits and ``gamma0``."""
        return structure_table(_by_fit(self._facts("structure")))

    @property
    def params(self) -> pd.DataFrame:
        """By model and fold, the estimates."""
        return _by_fit({key: own for key, own in self._facts("params").items() if key[0] in self._forecasts})

    @property
    def fold(self) -> pd.Series:
        """On the user's rows, the fold in which each contract was scored. It is missing where it was not."""
        held = self._counts
        return self._aligned(held, np.array(held.folds)[held.row_fold]).astype("Int64").rename("fold")

    @property
    def predictions(self) -> pd.DataFrame:
        """On the user's rows, each model's expected claims for the scored contracts."""
        return self._on_rows(self._counts)

    @property
    def premiums(self) -> pd.DataFrame:
        """On the user's rows, the held-out pure premiums of the models of `amounts`."""
        return self._on_rows(self._held_out(amounts=True))

    @property
    def failures(self) -> pd.DataFrame:
        """The fits that failed: ``model``, ``fold`` and ``error``."""
        rows = [(*key, fit.error) for key, fit in self._fits.items() if fit.error is not None]
        return pd.DataFrame(rows, columns=["model", "fold", "error"])

    @property
    def fit_notes(self) -> pd.DataFrame:
        """The warnings of the single fits, and the categories that they had not seen: ``model``, ``fold``, ``note``."""
        rows = [(*key, note) for key, notes in self._facts("notes").items() for note in notes]
        rows += [(*key, note) for key, note in self._facts("unseen").items()]
        return pd.DataFrame(rows, columns=["model", "fold", "note"])

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the study gave."""
        notes = []
        for name in dict.fromkeys(name for name, _ in self._fits):
            errors = {fold: fit.error for (own, fold), fit in self._fits.items() if own == name and fit.error}
            if errors:
                effect = "which no model is scored on" if name in self._complete() else "so it has no total score"
                effect = effect if name in self._forecasts else "so its pure premiums are missing there"
                where = f"fold{'s' * (len(errors) > 1)} {first_few(list(errors))}"
                notes.append(f"{name!r} failed in {where}, {effect}. {next(iter(errors.values()))}")
        for held, what in [(self._counts, "No model is"), (self._amounts, "No pure premium is")]:
            unseen = [
                item
                for item in self._facts("unseen").items()
                if (item[0][0] in self._forecasts) == (held is self._counts)
            ]
            if unseen and held is not None:
                (_, fold), example = unseen[0]
                notes.append(
                    f"{what} scored on {held.unrated:,} held-out contracts, whose policies have a category that is "
                    f"absent from the training part. In fold {fold}: {example} Merge it with a similar one."
                )
        if warned := self._facts("notes"):
            notes.append(sum_up([(name, own) for (name, _), own in warned.items()], f"{len(self._fits):,} fits"))
        ranking = self.ranking()
        if (best := self.best) is not None:
            predicted, observed = self._forecasts[best].mean.sum(), self._observed.claims.sum()
            if not observed / 2 <= predicted <= 2 * observed:
                advice = "A heavy-tailed family hides a few wild premiums: look at predictions."
                if predicted < observed or observed == 0:
                    advice = "The held-out claims are unlike the fitted ones, or too few to judge by: look at by_fold."
                notes.append(
                    f"{best!r} has the best log score, yet it predicts {predicted:,.0f} claims where there were "
                    f"{observed:,.0f}. {advice}"
                )
                ranking = ranking[[name != best for name in ranking.index]]
        notes += imbalances(ranking, "claims")
        notes += imbalances(self.amounts(), "cost") if self.has_amounts else []
        return (*notes, *self._doubts)

    def _repr_html_(self) -> str:
        scored = f"Scored on {self.contracts:,} contracts of {self.policies:,} policies."
        parts = [scored, self.table, "As tariffs, by deviance and balance", self.ranking(), self.verdict]
        parts += ["Pure premiums", self.amounts()] if self.has_amounts else []
        return as_html(f"Cross-validation: {self.split}", *parts, *(f"Warning: {note}" for note in self.notes))

    def __repr__(self) -> str:
        return as_text(self, with_notes=True)

    @property
    def _observed(self) -> Observed:
        return self._counts.observed

    @property
    def _forecasts(self) -> dict[Any, Forecast]:
        return self._counts.forecasts

    @property
    def _models(self) -> pd.Index:
        return _models_of(self._counts)

    def _complete(self) -> dict[Any, Forecast]:
        return self._counts.complete

    def _without(self, names: Collection[Any]) -> CrossValidation:
        """The results of the other models, on the same contracts."""
        amounts = None if self._amounts is None else self._amounts.without(names)
        return replace(
            self,
            _counts=self._counts.without(names),
            _amounts=amounts if amounts is not None and amounts.forecasts else None,
            _fits={key: fit for key, fit in self._fits.items() if key[0] not in names},
        )

    def _held_out(self, *, amounts: bool) -> HeldOut:
        held = self._amounts if amounts else self._counts
        if held is None:
            raise ValueError(
                "No pure premium was scored. Cross-validate a FrequencySeverity, or give a model of amounts, as in "
                "severity=SeverityGLM('amount ~ region'). If you did, see failures."
            )
        return held

    def _paired(self, measure: str, forecast: Forecast, baseline: Forecast) -> tuple[float, float]:
        (value, influence), (base, base_influence) = (
            MEASURES[measure](self._observed, f) for f in (forecast, baseline)
        )
        with np.errstate(invalid="ignore"):  # a count of probability zero makes a score infinite
            return value - base, standard_error(influence - base_influence, self._observed.policy)

    def _facts(self, name: str) -> dict[tuple[Any, int], Any]:
        return {key: fit.facts[name] for key, fit in self._fits.items() if fit.facts.get(name)}

    def _aligned(self, held: HeldOut, values: Floats | Ints) -> pd.Series:
        result = np.full(len(self._index), np.nan)
        result[self._rows[held.rows]] = values
        return pd.Series(result, self._index)

    def _on_rows(self, held: HeldOut) -> pd.DataFrame:
        columns = [self._aligned(held, means).to_numpy() for means in held.row_means.values()]
        return pd.DataFrame(np.column_stack(columns), self._index, _models_of(held))


def _models_of(held: HeldOut) -> pd.Index:
    return pd.Index(list(held.forecasts), name="model", tupleize_cols=False)


def _check_baseline(baseline: Any, held: HeldOut) -> None:
    if baseline is not None:
        check_choice("baseline", baseline, held.forecasts)
    if baseline not in held.complete:
        raise ValueError("The baseline failed in some fold, so it has no score. See failures, and by_fold.")


def _measure(observed: Observed, forecast: Forecast) -> dict[str, float]:
    return {name: measure(observed, forecast)[0] for name, measure in MEASURES.items()}


def _by_fit(rows: Mapping[tuple[Any, int], Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), ordered_index(list(rows), ["model", "fold"]))


def as_text(result: CrossValidation, *, with_notes: bool) -> str:
    """The results for a terminal. A command leaves out the notes, which it has given as warnings."""
    formats = dict.fromkeys(("log_score", "difference", "std_error", "deviance"), "{:,.1f}".format)

    def shown_as_text(table: pd.DataFrame) -> str:
        return table.to_string(formatters=formats, float_format="{:.4f}".format, na_rep="", index_names=False)

    parts = [
        f"Cross-validation: {result.split}\nScored on {result.contracts:,} contracts of {result.policies:,} policies",
        shown_as_text(result.table.drop(columns=["deviance_difference", "deviance_std_error"])),
        "A lower log score is better. The difference is from the best model, with its standard error by policy.",
        f"As tariffs, by deviance and balance\n{shown_as_text(result.ranking())}",
        f"A premium is a mean, which the deviance judges. The difference is from the first row.\n{result.verdict}",
    ]
    if result.has_amounts:
        amounts = result.amounts()
        parts += [f"Pure premiums, by Tweedie deviance and balance\n{shown_as_text(amounts)}", verdict(amounts, "cost")]
    if len(structures := result.structures):
        shown = structures.astype(object).where(structures.notna(), "")
        parts.append(f"Structure in each fold\n{shown.to_string(float_format='{:.4g}'.format)}")
    return "\n\n".join([*parts, *(f"Warning: {note}" for note in result.notes if with_notes)])
