"""The sections that every saved fit has. Each kind of fit writes and reads its own further ones."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bmsfit.models import storage
from bmsfit.models.fitting.estimates import (
    Estimates,
    Source,
    read_estimates,
    read_source,
    write_estimates,
    write_source,
)
from bmsfit.models.fitting.model import Model
from bmsfit.models.storage.arguments import read_model, write_model
from bmsfit.models.storage.chains import Chains
from bmsfit.models.storage.designs import read_design, write_design
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.formulas.encoder import Encoder

Fields = dict[str, Any]  # keywords of a fit's constructor


class Saveable:
    """What a fit gives to be saved."""

    model: Any
    _estimates: Estimates
    _source: Source
    _encoder: Encoder

    @property
    def _encoders(self) -> tuple[Encoder, ...]:
        return (self._encoder,)

    def _draws_to_save(self) -> Chains | None:
        """A posterior's draws, which go into a file of their own."""
        return None

    @property
    def _saved_parts(self) -> Sequence[Saveable]:
        """The fits that are saved inside this one."""
        return ()

    def _record(self, *, with_draws: bool = True) -> Record:
        """The saved form. A posterior that only has to price does without its draws."""
        is_bare = self._estimates.cov_type == "posterior" and not with_draws
        return {
            "model": write_model(self.model, self.model._arguments),
            "data": write_source(self._source),
            "estimates": write_estimates(
                replace(self._estimates, cov_type="nonrobust") if is_bare else self._estimates
            ),
            "designs": [write_design(encoder) for encoder in self._encoders],
            **self._write_sections(),
        }

    def _write_sections(self) -> Record:
        """The sections that this kind of fit adds, by key."""
        return {}

    @classmethod
    def _parameter_names(cls, document: Entry, model: Any) -> list[str]:
        """Those of the parameters that follow the coefficients."""
        return list(model._parameters)

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        """The fields that this kind of fit adds."""
        return {}


def save(fit: Saveable, path: str | os.PathLike[str]) -> None:
    """Write `fit` to `path`, and any posterior draws beside it."""
    if not isinstance(fit, Saveable):
        raise TypeError(f"Only a fit can be saved, not a {type(fit).__name__}. Call the model's fit() first.")
    storage.write(path, fit._record(), fit._draws_to_save(), partial(read_fit, kinds_of(fit)))


def kinds_of(*fits: Saveable) -> dict[str, type[Model]]:
    """The models that it takes to read these fits back, by name."""
    return {type(own.model).__name__: type(own.model) for fit in fits for own in (fit, *fit._saved_parts)}


def read_fit(kinds: Mapping[str, type[Model]], document: Entry, draws: storage.Draws) -> Any:
    """The fit in `document`, whose model is one of `kinds`, by name. `draws` is called for a posterior fit only."""
    kind = kinds[document["model"]["name"].choice(kinds)]
    if (joined := kind._read(document, partial(read_fit, kinds), draws)) is not None:
        return joined
    model = read_model(document["model"], kind, kind._arguments)
    formulas = model._formulas
    encoders = list(map(read_design, document["designs"].items(len(formulas)), formulas.values()))
    names = [prefix + name for prefix, encoder in zip(formulas, encoders, strict=True) for name in encoder.names]
    estimates = read_estimates(document["estimates"], names, model._fit_type._parameter_names(document, model))
    fields: Fields = {"_estimates": estimates, "_source": read_source(document["data"]), "_encoder": encoders[0]}
    fields |= model._fit_type._read_sections(document, model, encoders)
    if estimates.cov_type != "posterior":
        return model._fit_type(model, **fields)
    document["estimates"].require(model._posterior_type, "are those of a posterior, and this model has none")
    chains = draws()
    document["estimates"].require(chains.names == estimates.names, "are of other parameters than the draws")
    return model._posterior_type(model, **fields, _chains=chains)
