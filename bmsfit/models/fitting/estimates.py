"""The numbers of a fit, what it was fitted to, and how both are saved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.models.storage.document import Entry, Record
from bmsfit.models.storage.roles import read_roles, write_roles
from bmsfit.models.storage.rules import read_rules, write_rules
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.roles import Roles
from bmsfit.panel.contracts.rules import ReadingRules

_RANGES = {
    **dict.fromkeys(["tau", "sigma2", "sigma2_frequency", "sigma2_severity", "level_variance"], (0.0, np.inf)),
    **dict.fromkeys(["nu", "shape"], (1e-300, np.inf)),
    "rho": (-1.0, 1.0),
}


@dataclass(frozen=True)
class Source:
    """What a fit was fitted to. It names the panel's columns, and holds none of its rows."""

    roles: Roles
    response: str
    contracts: int  # those in the likelihood
    policies: int
    claims: int
    years: float  # their total exposure
    first_year: int | None = None  # of the panel's earliest contract, where that is known
    rules: ReadingRules | None = None  # by which the panel was read from its files, if it was
    usual_term: float | None = None  # the exposure of one unit's full contract, where the rows had to show it

    @classmethod
    def of(cls, panel: Panel, response: str, *, contracts: int, policies: int, claims: float, years: float) -> Source:
        rows, totals = panel.internal, (int(contracts), int(policies), round(claims), float(years))
        return cls(rows.roles, response, *totals, int(rows.layout.year.min()), rows.rules)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The numbers of a fit. A parameter on its boundary has zeros in `covariance`, and no standard error."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats
    llf: float
    converged: bool
    cov_type: str = "nonrobust"
    notes: tuple[str, ...] = ()  # each was given as a warning, and is repeated in the summary


def write_source(source: Source) -> Record:
    return {
        **write_roles(source.roles),
        "response": source.response,
        "contracts": source.contracts,
        "policies": source.policies,
        "claims": source.claims,
        "years": source.years,
        **({} if source.first_year is None else {"first_year": source.first_year}),
        "reading": None if source.rules is None else write_rules(source.rules),
        "usual_term": source.usual_term,
    }


def read_source(entry: Entry) -> Source:
    term = entry["usual_term"].optional(Entry.number) if entry.version >= 3 else None
    entry.require(term is None or term > 0, "must have a usual_term above zero")
    return Source(
        roles=read_roles(entry),
        response=entry["response"].text(),
        contracts=entry["contracts"].whole(lowest=1),
        policies=entry["policies"].whole(lowest=1),
        claims=entry["claims"].whole(),
        years=entry["years"].number(),
        first_year=entry["first_year"].whole(lowest=-(2**53)) if "first_year" in entry.value else None,
        rules=entry["reading"].optional(read_rules) if entry.version >= 3 else None,
        usual_term=term,
    )


def write_estimates(estimates: Estimates) -> Record:
    return {
        "parameters": dict(zip(estimates.names, estimates.values, strict=True)),
        "llf": estimates.llf,
        "converged": estimates.converged,
        "notes": estimates.notes,
        "cov_type": estimates.cov_type,
        "names": estimates.names,
        "covariance": estimates.covariance,
    }


def read_estimates(entry: Entry, coefficients: list[str], others: list[str]) -> Estimates:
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
