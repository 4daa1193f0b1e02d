"""The pure premium: any count model's expected claims, times a severity's mean claim."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models import storage
from bmsfit.models.count_glm import CountGLM
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import CountFit
from bmsfit.models.severity.elasticity import NAME, Elasticity
from bmsfit.models.severity.large_losses import Cost, capped_amounts
from bmsfit.models.severity_glm import SeverityFit, SeverityGLM
from bmsfit.models.storage.document import Entry
from bmsfit.models.table_bms import TableBMS
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.plans.optimal import FitOf, OptimalScale, SavedScale
from bmsfit.plans.plan import RatingPlan, read_fit_or_plan
from bmsfit.plans.pure_premium_fit import FREQUENCY, SEVERITY, PurePremiumFit


@dataclass(frozen=True)
class PurePremium(Model[PurePremiumFit]):
    """A model of the cost: a count model's expected claims, times the mean claim of a `SeverityGLM`.

    The two parts are fitted apart, to the contracts of the count model's rating period. With the severity's
    ``large_loss``, the premiums add up to the observed cost of those contracts.

    Parameters
    ----------
    frequency : model
        Any model of claim counts alone, such as a `CountGLM`, a `BMS`, a `TableBMS`, an `MVNB` or an `OptimalScale`.
    severity : SeverityGLM
        Its formula cannot have the claim count, and neither formula can rate on a column that is made from the
        contract's own claims. Left at its default, its ``claims`` is the count model's column.
    by_level : bool
        Let the mean claim move with the policy's record, in proportion to ``relativity ** elasticity``. The relativity
        is the count model's. The elasticity is estimated beside the severity's coefficients, and is shrunk towards
        zero where the data say little. The relativity that is charged is then ``relativity ** (1 + elasticity)``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> fit = bf.PurePremium(bf.BMS("claims ~ type"), bf.SeverityGLM("amount ~ type", large_loss=50_000)).fit(panel)
    >>> premiums = fit.predict_amount(panel)
    >>> list(fit.plan().quote(panel))
    ['level', 'relativity', 'exposure', 'premium']
    """

    frequency: Model[Any]
    severity: SeverityGLM
    _: KW_ONLY
    by_level: bool = False

    _description: ClassVar[str] = "The expected claims of a count model, times the mean claim"
    _fit_type: ClassVar[type[Any]] = PurePremiumFit

    def __post_init__(self) -> None:
        frequency, severity = self.frequency, self.severity
        if not isinstance(frequency, Model) or isinstance(frequency, SeverityGLM):
            raise TypeError(
                "PurePremium takes a model of claim counts first, not yet fitted, such as BMS(formula), not a "
                f"{type(frequency).__name__}."
            )
        if not isinstance(severity, SeverityGLM):
            raise TypeError(
                f"severity takes a model such as SeverityGLM('amount ~ region'), not a {type(severity).__name__}."
            )
        if SEVERITY in frequency._formulas:
            raise ValueError(
                f"This {type(frequency).__name__} has claim amounts already, so use it as it is. PurePremium takes a "
                "model of counts alone, such as BMS(formula) or MVNB(formula)."
            )
        if not isinstance(self.by_level, bool | np.bool_):
            raise ValueError(f"by_level must be True or False, not {self.by_level!r}.")
        if self.by_level and isinstance(frequency, CountGLM):
            raise ValueError(
                "A CountGLM has no levels, so the claim size cannot move with them. Leave out by_level, or use a model "
                "that rates on past claims, such as BMS."
            )
        vars(self).update(severity=severity._for_premiums(frequency._counts), by_level=bool(self.by_level))

    @property
    def large_loss(self) -> float | None:
        """The severity's."""
        return self.severity.large_loss

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> PurePremiumFit:
        """Fit both parts by maximum likelihood. With ``cov_type="cluster"``, standard errors are clustered by policy.

        Raises
        ------
        DataError
            If an amount has no claim, a claim has no positive amount, a rating factor is made from the contract's own
            claims, or the data cannot identify the terms.

        Warns
        -----
        BmsfitWarning
            As either part does, if the premiums do not add up to the observed cost, or if they fall after a claim.
        """
        require_panel(panel)
        self._refuse_hindsight(panel)
        self.severity._check_amounts(panel, self._rating_from)  # before a search that may take long
        frequency = self.frequency.fit(panel, cov_type=cov_type)
        fit = self._joined(frequency, panel)
        fit._warn(given=fit._count_fit.notes)
        return fit

    @property
    def _parts(self) -> list[Model[Any]]:
        return [self.frequency, *([self.severity] if self._takes_severity_as_it_is else [])]

    def _from_parts(self, fit_of: FitOf, panel: Panel) -> PurePremiumFit:
        self._refuse_hindsight(panel)
        severity = fit_of(self.severity) if self._takes_severity_as_it_is else None
        return self._joined(fit_of(self.frequency), panel, severity)

    def _refuse_hindsight(self, panel: Panel) -> None:
        if fault := self._hindsight(panel):
            raise DataError(fault)

    @property
    def _takes_severity_as_it_is(self) -> bool:
        """Whether the severity's own fit of the whole panel is this model's too."""
        return not self.by_level and self._rating_from is None

    def _joined(
        self, frequency: CountFit | RatingPlan, panel: Panel, severity: SeverityFit | None = None
    ) -> PurePremiumFit:
        """This model's fit, from the count model's fit of `panel`. It gives no warnings, and keeps them in its notes.

        `severity` is the severity's own fit of `panel`, if there is one already. It is used where it can be.
        """
        plan = frequency.plan()
        counts, elasticity = plan.fit, None
        rated, layout = counts._rated(panel), panel.internal.layout
        if severity is None or not self._takes_severity_as_it_is:
            rows = panel if rated is None else panel.select(layout.unsort(rated))
            known: Floats | None = None
            if self.by_level:
                logs = np.log(plan._experience.relativities(panel))
                logs = logs if rated is None else rows.internal.layout.sort(layout.unsort(logs)[layout.unsort(rated)])
                elasticity = self.severity._elasticity(rows, logs)
                known = elasticity.value * logs
            cov_type = "cluster" if counts.cov_type == "cluster" else "nonrobust"
            severity = self.severity._fit_quietly(rows, cov_type, known)

        capped = capped_amounts(panel, severity._encoder.response, counts._counts, self.large_loss, rated)
        unloaded = PurePremiumFit._of(self, frequency, severity, elasticity)
        assert severity._cost is not None
        cost = Cost.of(capped, float(np.nansum(unloaded._expected(panel)[1])), severity._cost.amounts)
        if not 0 < cost.fitted < np.inf:
            raise DataError("The fitted premiums are not finite. Look for extreme amounts, or give a lower large_loss.")
        of_own_balance = severity._cost.notes(self.large_loss, capped)
        notes = [*counts.notes, *(note for note in severity.notes if note not in of_own_balance)]
        notes += cost.notes(self.large_loss, capped) + ([] if elasticity is None else self._level_notes(elasticity))
        return PurePremiumFit._of(self, frequency, severity, elasticity, cost, list(dict.fromkeys(notes)))

    def _level_notes(self, elasticity: Elasticity) -> list[str]:
        own, limits = self.frequency, {}
        if isinstance(own, TableBMS | OptimalScale):
            limits = {"max_spread": own.max_spread, "max_rise": own.max_rise if isinstance(own, TableBMS) else None}
        if elasticity.value <= 0 or not (stated := [name for name, limit in limits.items() if limit is not None]):
            return elasticity.notes()
        return [
            f"The relativities of the frequency keep to {' and '.join(stated)}, and those that are charged may not: "
            f"they are the former to the power {1 + elasticity.value:.2f}. Check the plan's scale, and tighten the "
            "limit or leave out by_level."
        ]

    @classmethod
    def _read(cls, document: Entry, fit_of: Callable[[Entry, storage.Draws], Any], draws: storage.Draws) -> Any:
        document["model"].require(document.version >= 4, "is of a later format than the file")
        frequency, severity = (
            read_fit_or_plan(fit_of, document["frequency"], draws),
            fit_of(document["severity"], draws),
        )
        document["frequency"].require(isinstance(frequency, CountFit | RatingPlan), "must be a fit of claim counts")
        document["severity"].require(isinstance(severity, SeverityFit), "must be the fit of a SeverityGLM")
        counts = SavedScale(frequency) if isinstance(frequency, RatingPlan) else frequency.model
        with document["model"].checking():
            model = cls(counts, severity.model, by_level=document["model"]["by_level"].flag())
        elasticity = document[NAME].optional(lambda entry: Elasticity.read(entry, len(severity._encoder.names)))
        document[NAME].require(
            model.by_level == (elasticity is not None), "must be there if by_level is, and only then"
        )
        cost = Cost.read(document, model.large_loss)
        return PurePremiumFit._of(model, frequency, severity, elasticity, cost, document["notes"].texts())

    @property
    def _count_model(self) -> Model[Any]:
        return self.frequency

    @property
    def _formulas(self) -> dict[str, str]:
        (counts,) = self.frequency._formulas.values()
        return {FREQUENCY: counts, SEVERITY: self.severity.formula}

    @property
    def _rating_from(self) -> Period | None:
        return self.frequency._rating_from

    @property
    def _scope(self) -> tuple[str, ...]:
        return self.frequency._scope

    @property
    def _start(self) -> str | None:
        return self.frequency._start

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return self.frequency._other_columns
