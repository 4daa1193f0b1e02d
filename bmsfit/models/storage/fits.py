"""The sections that every saved fit has, and which further ones each model adds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bmsfit.models.bayes.chains import Chains
from bmsfit.models.bayes.results import FrequencySeverityPosterior, PosteriorFit
from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.count_glm import CountGLMFit
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.results import Estimates, Fit, Source
from bmsfit.models.frequency_severity import FrequencySeverityFit
from bmsfit.models.kappa_n import KappaNFit
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.models.storage import sections
from bmsfit.models.storage.descriptions import read_model, write_model
from bmsfit.models.storage.designs import read_design, write_design
from bmsfit.models.storage.document import Entry, Record
from bmsfit.models.storage.roles import read_roles, write_roles
from bmsfit.models.storage.sections import Section
from bmsfit.panel.encoder import Encoder


class Kind(NamedTuple):
    fit: type[Fit]
    sections: tuple[Section, ...]
    parameters: Callable[[Any], list[str]]  # of a model: the names that follow the coefficients


def _dispersion(model: Any) -> list[str]:
    return [] if model.family == "poisson" else ["tau"]


def _gammas(model: Any) -> list[str]:
    jumps = [f"gamma1[{name}]" for name in model.scope] if isinstance(model.scope, tuple) else ["gamma1"]
    return ["gamma0", *jumps, *_dispersion(model)]


_RANGES = {
    **dict.fromkeys(["tau", "sigma2", "sigma2_frequency", "sigma2_severity"], (0.0, np.inf)),
    **dict.fromkeys(["nu", "shape"], (1e-300, np.inf)),
    "rho": (-1.0, 1.0),
}
_EFFECTS = (sections.RISK_CLASSES, sections.QUADRATURE)
_KINDS = {
    "CountGLM": Kind(CountGLMFit, (), _dispersion),
    "KappaN": Kind(KappaNFit, (sections.HISTORY_MODEL,), _gammas),
    "BMS": Kind(BMSFit, (sections.HISTORY_MODEL, *sections.BMS), lambda model: ["gamma0", *_dispersion(model)]),
    "SeverityGLM": Kind(SeverityFit, (sections.SEVERITY,), lambda _: []),
    "MVNB": Kind(EffectFit, _EFFECTS, lambda _: ["nu"]),
    "PoissonLognormal": Kind(EffectFit, _EFFECTS, lambda _: ["sigma2"]),
    "FrequencySeverity": Kind(FrequencySeverityFit, _EFFECTS, lambda model: list(model._parameters)),
}


def write_fit(fit: Fit) -> Record:
    model = write_model(fit.model)
    encoders = fit._encoders if isinstance(fit, EffectFit) else (fit._encoder,)
    return {
        "model": model,
        "data": _write_source(fit._source),
        "estimates": _write_estimates(fit._estimates),
        "designs": [write_design(encoder) for encoder in encoders],
        **{section.key: section.write(fit) for section in _KINDS[model["name"]].sections},
    }


def read_fit(document: Entry, draws: Callable[[], Chains]) -> Fit:
    """`draws` is called for a posterior fit only."""
    model = read_model(document["model"])
    kind = _KINDS[document["model"]["name"].text()]
    joint = kind.fit is FrequencySeverityFit
    formulas = {"frequency.": model.frequency, "severity.": model.severity} if joint else {"": model.formula}
    encoders: list[Encoder] = list(map(read_design, document["designs"].items(len(formulas)), formulas.values()))
    names = [prefix + name for prefix, encoder in zip(formulas, encoders, strict=True) for name in encoder.names]
    fields: sections.Fields = {
        "_estimates": _read_estimates(document["estimates"], names, kind.parameters(model)),
        "_source": _read_source(document["data"]),
        **dict(zip(("_encoder", "_severity_encoder"), encoders, strict=False)),
    }
    for section in kind.sections:
        fields |= section.read(document[section.key], model, encoders)
    if fields["_estimates"].cov_type != "posterior":
        return kind.fit(model, **fields)
    document["estimates"].require(issubclass(kind.fit, EffectFit), "are those of a posterior, and this model has none")
    chains = draws()
    document["estimates"].require(chains.names == fields["_estimates"].names, "are of other parameters than the draws")
    return (FrequencySeverityPosterior if joint else PosteriorFit)(model, **fields, _chains=chains)


def _write_source(source: Source) -> Record:
    return {
        **write_roles(source.roles),
        "response": source.response,
        "contracts": source.contracts,
        "policies": source.policies,
        "claims": source.claims,
        "years": source.years,
        **({} if source.first_year is None else {"first_year": source.first_year}),
    }


def _read_source(entry: Entry) -> Source:
    return Source(
        roles=read_roles(entry),
        response=entry["response"].text(),
        contracts=entry["contracts"].whole(lowest=1),
        policies=entry["policies"].whole(lowest=1),
        claims=entry["claims"].whole(),
        years=entry["years"].number(),
        first_year=entry["first_year"].whole(lowest=-(2**53)) if "first_year" in entry.value else None,
    )


def _write_estimates(estimates: Estimates) -> Record:
    return {
        "parameters": dict(zip(estimates.names, estimates.values, strict=True)),
        "llf": estimates.llf,
        "converged": estimates.converged,
        "notes": estimates.notes,
        "cov_type": estimates.cov_type,
        "names": estimates.names,
        "covariance": estimates.covariance,
    }


def _read_estimates(entry: Entry, coefficients: list[str], others: list[str]) -> Estimates:
    names, parameters = (*coefficients, *others), entry["parameters"]
    entry["names"].require(entry["names"].texts() == names, "are not the parameters of this model and its designs")
    values = [parameters[name].number() for name in coefficients]
    for name in others:
        low, high = _RANGES.get(name, (-np.inf, np.inf))
        values.append(parameters[name].number(finite=name != "nu"))
        parameters[name].require(low <= values[-1] <= high, f"is out of range: {values[-1]}")
    return Estimates(
        names=names,
        values=np.array(values),
        covariance=entry["covariance"].numbers(len(names), len(names), finite=False),
        llf=entry["llf"].number(finite=False),
        converged=entry["converged"].flag(),
        cov_type=entry["cov_type"].choice(["nonrobust", "cluster", "posterior"]),
        notes=entry["notes"].texts(),
    )
