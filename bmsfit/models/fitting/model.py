"""What every model declares about itself, in its own class.

The catalogue, the commands, study files and saved fits all read these declarations.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from bmsfit.errors import first_few
from bmsfit.models.storage import Draws
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry
from bmsfit.panel.arrays import Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.reading.own_claims import own_claims

Fitted_co = TypeVar("Fitted_co", covariant=True)


class Model(Generic[Fitted_co]):
    """A frozen description of a model, with no data in it. A study takes any ``Model[Fit]``."""

    _description: ClassVar[str]  # one line, for a report
    _arguments: ClassVar[Mapping[str, Argument]]  # each keyword, as a saved fit holds it
    _fit_type: ClassVar[type[Any]]
    _posterior_type: ClassVar[type[Any] | None] = None  # for a model that can be sampled, which is a `Sampled`

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> Fitted_co:
        """Fit by maximum likelihood."""
        raise NotImplementedError

    @property
    def _parts(self) -> list[Model[Any]]:
        """The models whose own fits this one is made from, if any. A study fits each of them once."""
        return []

    def _from_parts(self, fit_of: Callable[[Model[Any]], Any], panel: Panel) -> Fitted_co:
        """The fit of `panel`, where `fit_of` gives that of each of `_parts`."""
        return self.fit(panel)

    @classmethod
    def _read(cls, document: Entry, fit_of: Callable[[Entry, Draws], Any], draws: Draws) -> Any:
        """A saved fit that is made of other fits, each of which `fit_of` reads. None for any other model."""
        return None

    @property
    def _count_model(self) -> Model[Any]:
        """The model that rates the claims: this one, unless it only joins another to a severity."""
        return self

    @property
    def _formulas(self) -> dict[str, str]:
        """The formulas, each under the prefix of its coefficients' names. That of the counts comes first."""
        return {"": self.formula}  # type: ignore[attr-defined]

    @property
    def _counts(self) -> str:
        """The column of claim counts."""
        return parse_formula(next(iter(self._formulas.values()))).response

    @property
    def _rating_from(self) -> Period | None:
        """The first period that is fitted and rated, or None if all are."""
        return None

    @property
    def _parameters(self) -> tuple[str, ...]:
        """The names of the parameters that follow the coefficients."""
        return ()

    @property
    def _scope(self) -> tuple[str, ...]:
        """The columns of counts that drive a claim score."""
        return ()

    @property
    def _start(self) -> str | None:
        """The column of levels in force at each policy's first row, if the model takes notice of them."""
        return None

    @property
    def _other_columns(self) -> tuple[str, ...]:
        """The columns that the model reads, beyond those of its formulas."""
        return self._scope

    def _hindsight(self, panel: Panel) -> str | None:
        """Words for the rating factors and offsets that are made from a contract's own claims, if there are any."""
        formulas = [parse_formula(text) for text in self._formulas.values()]
        rating = [parse_formula(own.without_controls) if own.without_controls else own for own in formulas]
        factors = dict.fromkeys(name for formula in rating for name in formula.inputs)
        if not (found := own_claims(panel, factors, [self._counts, *self._scope], [own.response for own in formulas])):
            return None
        return (
            f"A formula rates on {first_few([*map(repr, found)])}, which the contract's own claims determine. Those "
            "are not known when its premium is set, so the fit looks better than it is, and a renewal would be priced "
            "on the last row's claims. Remove the term. To rate on past claims, use a model such as BMS."
        )

    def _refitter(self, panel: Panel) -> Callable[[Ints], Any] | None:
        """A quick way to refit with each policy taken so many times, or None if the model needs a resampled panel."""
        return None
