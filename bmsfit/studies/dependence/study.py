"""How the average claim moves with the number of claims, level by level: equations (30) to (34) of Park et al."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import BmsfitWarning, DataError, warn
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.severity_glm import SeverityFit, SeverityGLM
from bmsfit.panel.contracts.panel import Panel, derived, require_panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.scales.checks import whole
from bmsfit.studies.dependence.contract_levels import ContractLevels
from bmsfit.studies.running.findings import tally

ESTIMATED, TOO_FEW, NO_CONTRAST = "estimated", "too few multi-claim contracts", "every count is the same"


@dataclass(frozen=True, eq=False, repr=False)
class Dependence:
    """The result of `dependence_by_level`. A slope is the change in the log of the average claim with one more claim.

    Attributes
    ----------
    table : DataFrame
        By level: the counts ``contracts``, ``with_claims`` and ``multi_claim``; the ``slope`` with its ``std_error``,
        ``p_value``, ``lower`` and ``upper`` (equations 30 and 33); the ``trend`` line's value; and a ``status``, which
        says why a slope is NaN.
    constant : Series
        One slope for all levels (equation 32): ``estimate``, ``std_error``, ``z``, ``p_value``, ``lower``, ``upper``.
    trend : Series
        The same for the change in the slope from one level to the next (equations 31 and 34). ``chi2`` and
        ``chi2_p_value`` test it by the fall in deviance, which takes contracts as independent.
    fits : dict
        The three severity fits: ``"constant"``, ``"by_level"`` and ``"trend"``.
    alpha : float
        The intervals have confidence 1 - alpha.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_drivers(drivers=10_000)
    >>> result = bf.dependence_by_level(panel, "amount ~ risk_class")
    >>> list(result.fits)
    ['constant', 'by_level', 'trend']
    """

    table: pd.DataFrame
    constant: pd.Series
    trend: pd.Series
    fits: dict[str, SeverityFit]
    alpha: float

    def _repr_html_(self) -> str:
        slopes = pd.DataFrame({"constant slope": self.constant, "change in slope per level": self.trend})
        return as_html("Dependence of claim size on claim count", slopes, self.table)

    def __repr__(self) -> str:
        def line(name: str, row: pd.Series) -> str:
            interval = f"{100 * (1 - self.alpha):g}% interval {row['lower']:.4f} to {row['upper']:.4f}"
            return f"{name}: {row['estimate']:.4f} ({interval}, p = {row['p_value']:.2g})"

        table = self.table.drop(columns=["std_error", "p_value"]).to_string(float_format="{:.4f}".format, na_rep="")
        return "\n".join([line("Constant slope", self.constant), line("Change in slope per level", self.trend), table])


def dependence_by_level(
    panel: Panel,
    formula: str,
    *,
    levels: Any = "level",
    claims: str = "claims",
    scope: str | None = None,
    family: str = "gamma",
    large_loss: float | None = None,
    cov_type: str = "nonrobust",
    min_contracts: int = 10,
    alpha: float = 0.05,
) -> Dependence:
    """Test a panel for the mark of bonus hunger: a frequency-severity dependence that falls as the level rises.

    Parameters
    ----------
    panel : Panel
    formula : str
        The total amount and the rating factors, such as ``"amount ~ region"``. The level and the count are added.
    levels : str, Series, array or fitted BMS
        Each contract's level: a column, one value for each row, or a fit whose ``levels(panel)`` gives them. They are
        numbers or ordered categories.
    claims : str
        The column that counts the claims behind the amount.
    scope : str, optional
        The column of counts that drive the level, if other covers' claims do too: n-tilde in equation (33). The slopes
        are then in this count.
    family, large_loss, cov_type
        As for `SeverityGLM`. ``"cluster"`` also allows for slopes that do not lie on the trend line.
    min_contracts : int
        The fewest contracts with two claims or more from which a level's slope is estimated.
    alpha : float

    Returns
    -------
    Dependence
        The slope at each level, one slope for all, and the trend.

    Raises
    ------
    DataError
        If amounts and counts disagree, or fewer than two levels have contracts with different counts.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_drivers(drivers=10_000)
    >>> result = bf.dependence_by_level(panel, "amount ~ risk_class")
    >>> bool(result.trend["estimate"] < 0)  # the mark of bonus hunger
    True
    """
    require_panel(panel)
    model, parsed = SeverityGLM(formula, claims=claims, family=family, large_loss=large_loss), parse_formula(formula)
    min_contracts = whole("min_contracts", min_contracts, 1)
    count = panel.resolve(claims if scope is None else scope)
    found = ContractLevels.read(panel, levels)
    for column in {count, found.column} & {panel.resolve(name) for name in parsed.inputs}:
        raise ValueError(f"Remove {column!r} from the formula: the analysis adds the level and the count itself.")

    layout, known = panel.internal.layout, found.position >= 0
    used, opening = layout.sort(known), layout.unsort(layout.opening)

    def contract_totals(values: np.ndarray) -> np.ndarray:
        return layout.unsort(layout.on_rows(layout.by_contract(values)))

    own = claim_amounts(panel, parsed.response, claims, used)[0]
    claimed, counts = contract_totals(own) > 0, contract_totals(panel.internal.counts(count, used))
    table = _count_contracts(found, known & opening, claimed & opening, counts, min_contracts)
    if not known.all():
        warn(f"{(opening & ~known).sum():,} of the {opening.sum():,} contracts have no level, and are left out.")

    # The models read their own copies of these columns, under names that a formula can hold as they are.
    taken = {str(column).strip().casefold() for column in panel.frame.columns}
    level = _plain_name("level", taken - {found.column} if found.is_column else taken)
    band = _plain_name("whole_level", taken) if found.rounded else level
    n = _plain_name("claims", taken - {count})
    added = {band: found.steps[found.position], level: found.values}
    if n != panel.resolve(claims):  # the model takes that column's totals by contract itself
        added[n] = counts
    roles = panel.internal.roles
    if roles.renewal_months is not None:  # renewals cannot be found again among a few of the rows
        roles = replace(roles, period=_plain_name("contract_start", taken), segments=True, renewal_months=None)
        added[roles.period] = layout.unsort(layout.time).astype("datetime64[D]")
    frame = panel.frame[claimed].assign(**{name: values[claimed] for name, values in added.items()})
    sample = derived(frame, roles, source=panel, rows=claimed)

    def fit(*terms: str) -> SeverityFit:
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):
            return replace(model, formula=" + ".join([formula, *terms])).fit(sample, cov_type=cov_type)

    estimated = (table["status"] == ESTIMATED).to_numpy()
    slopes = [_term_name(f"I({n} * ({band} == {step!r}))") for step in found.steps[estimated].tolist()]
    product = _term_name(f"I({n} * {level})")
    fits = {"constant": fit(n), "by_level": fit(f"C({band})", *slopes), "trend": fit(level, n, product)}

    for note, _ in tally(note for own in fits.values() for note in own.notes):
        warn(note)

    rows = fits["by_level"].to_frame(alpha).loc[slopes].set_axis(table.index[estimated])
    table = table.join(rows.drop(columns="z").rename(columns={"estimate": "slope"}))
    line = fits["trend"]
    table["trend"] = line.params[n] + line.params[product] * found.steps
    table["status"] = table.pop("status")
    chi2 = max(fit(level, n).deviance - line.deviance, 0.0) / line.dispersion
    trend = {**line.to_frame(alpha).loc[product], "chi2": chi2, "chi2_p_value": chdtrc(1, chi2)}
    constant = fits["constant"].to_frame(alpha).loc[n]
    return Dependence(table, constant.rename("constant"), pd.Series(trend, name="trend"), fits, alpha)


def _count_contracts(
    found: ContractLevels, known: np.ndarray, claimed: np.ndarray, counts: np.ndarray, least: int
) -> pd.DataFrame:
    """Each level's contracts, and whether they can give a slope. The flags mark one row of each contract."""

    def count(flags: np.ndarray) -> np.ndarray:
        return np.bincount(found.position[flags], minlength=len(found.labels))

    multi = count(claimed & (counts > 1))
    kinds = pd.Series(counts[claimed]).groupby(found.position[claimed]).nunique()
    varied = kinds.reindex(range(len(found.labels)), fill_value=0).to_numpy() > 1
    if varied.sum() < 2:
        raise DataError(
            "A slope compares contracts with different numbers of claims, such as one and two, and a trend needs two "
            f"levels that have them. These data have {varied.sum()}. Add more contracts, or merge levels."
        )
    status = np.select([multi < least, ~varied], [TOO_FEW, NO_CONTRAST], ESTIMATED)
    columns = {"contracts": count(known), "with_claims": count(claimed), "multi_claim": multi}
    return pd.DataFrame(columns | {"status": status}, index=found.labels)


def _plain_name(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _term_name(term: str) -> str:
    """A term as formulaic spells it in the estimates."""
    return str(parse_formula(f"_amount ~ {term}").terms[-1])
