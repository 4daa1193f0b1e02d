"""Boucher, "Bonus-Malus Scale models: creating artificial past claims history".

Its estimates rest on private data. What can be checked are the worked examples in its text.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmsfit.errors import BmsfitWarning
from bmsfit.models.bms import BMS
from bmsfit.models.claim_score.bms_fit import plain_terms
from bmsfit.models.claim_score.history import History, Past
from bmsfit.models.claim_score.levels import ENTRY, Rule, Structure
from bmsfit.models.mvnb import MVNB
from bmsfit.panel.contracts.panel import Panel
from bmsfit.studies.replication.check import Cell, Check, Correction, Verdict, compare_cells

PAPER = "Boucher"

_TABLE_1 = ((0, 0, 0, 0, 0, 0, 0, 0, 0, 0), (2, 0, 1, 0, 0, 0, 2, 0, 1, 0), (4, 1, 2, 0, 0, 0, 0, 0, 0, 0))
_NEXT_YEAR = (1, 0, 0)  # the claims that section 2.3.1 supposes for 2021
_JUMP = 4
_NO_LIMITS = (1, 200)  # levels that no history here comes near

_PRIVATE = "It needs the Canadian insurer's farm data, which are private."
_FICTIVE = "It is a fictive sample of a file's layout, with no result in it."


def checks() -> list[Check]:
    """One check for each table, and for each worked example."""
    return [
        _histories(),
        _figure_2(),
        Check(PAPER, "Table 2", "Sample rows, by contract", note=_FICTIVE),
        Check(PAPER, "Table 3", "Likelihoods on the training data", note=_PRIVATE),
        Check(PAPER, "Table 4", "Logarithmic scores on the test data", note=_PRIVATE),
        Check(PAPER, "Table 5", "Estimates of the Kappa-N and bonus-malus models", note=_PRIVATE),
        _discounts(),
        _artificial_history(),
        Check(PAPER, "Table 6", "Estimates with artificial histories", note=_PRIVATE),
        Check(PAPER, "Table A.1", "Sample rows, by item", note=_FICTIVE),
        Check(PAPER, "Table A.2", "Counts of items, contracts and claims", note=_PRIVATE),
        Check(PAPER, "Figures 3 to 6, 9 and A.1", "The farm portfolio and its fits", note=_PRIVATE),
    ]


def _panel(claims: Sequence[Sequence[int]] | np.ndarray, first_year: int, insured_since: int) -> Panel:
    counts = np.asarray(claims)
    policy, year = np.indices(counts.shape).reshape(2, -1)
    columns = {"policy": policy, "year": first_year + year, "since": insured_since, "claims": counts.ravel()}
    return Panel(pd.DataFrame(columns), id="policy", period="year", first_period="since")


def _renewal_levels(histories: Sequence[Sequence[int]], limits: tuple[int, int]) -> np.ndarray:
    past = Past.read(_panel(histories, 2011, 2011), ("claims",), None, History(), None, complete=True)
    return ENTRY + Structure(Rule((_JUMP,)), *limits).offsets(past.at_renewal(None)).astype(float)


def _histories() -> Check:
    later = [(*history, claims) for history, claims in zip(_TABLE_1, _NEXT_YEAR, strict=True)]
    cases = {
        "2021 with no limits": ((90, 118, 121), _renewal_levels(_TABLE_1, _NO_LIMITS)),
        "2022 with no limits": ((94, 117, 120), _renewal_levels(later, _NO_LIMITS)),
        "2021 with limits at every renewal": ((95, 114, 108), _renewal_levels(_TABLE_1, (95, 115))),
    }
    rows = [
        Cell(name, f"insured {number}", printed, computed, 0.0)
        for name, levels in cases.items()
        for number, (printed, computed) in enumerate(zip(*levels, strict=True), start=1)
    ]
    note = (
        "The levels of three ten-year histories, with a jump of 4 and limits of 95 and 115. The text states all but "
        "114 and 108, which belong to Figure 1 and were worked from the rule of section 2.4.1."
    )
    return Check(PAPER, "Table 1 and Figure 1", "Three claim histories", compare_cells(rows), note)


def _terms(gamma0: float, jump: int, level_min: int, level_max: int) -> pd.Series:
    return plain_terms(gamma0, Structure(Rule((jump,)), level_min, level_max), ("claims",))


def _figure_2() -> Check:
    terms = _terms(0.0325, _JUMP, 66, 115)
    rows = [
        Cell("relativity at level 115", "", 1.628, 1 + terms["largest_surcharge"], 0.0005),
        Cell("relativity at level 66", "", 0.331, 1 - terms["largest_discount"], 0.0005),
    ]
    return Check(PAPER, "Figure 2", "The range of the relativities", compare_cells(rows), "For gamma0 = 0.0325.")


def _discounts() -> Check:
    terms = _terms(0.0287, 6, 85, 116)
    rows = [
        Cell("surcharge per claim (%)", "", 18.8, 100 * terms["surcharge_per_claim"], 0.05),
        Cell("discount per claim-free year (%)", "", 2.83, 100 * terms["discount_per_year"], 0.005),
        Cell("largest surcharge (%)", "", 58.2, 100 * terms["largest_surcharge"], 0.05),
        Cell("largest discount (%)", "", 35.0, 100 * terms["largest_discount"], 0.05),
        Cell("lowest relativity", "", 0.650, 1 - terms["largest_discount"], 0.0005),
        Cell("highest relativity", "", 1.582, 1 + terms["largest_surcharge"], 0.0005),
    ]
    reason = "exp(0.0287 x 16) is 1.5828. The paper cuts the last digit off, or works from an unrounded gamma0."
    corrections = {
        "largest surcharge (%)": Correction(58.28, 0.005, reason),
        "highest relativity": Correction(1.5828, 0.00005, reason),
    }
    cells = compare_cells(rows, corrections)
    note = "For gamma0 = 0.0287, a jump of 6, and limits of 85 and 116."
    return Check(PAPER, "Section 3.2.3", "Discounts and surcharges", cells, note)


def _artificial_history() -> Check:
    """A policy is insured from 2007, has known claims in 2012 to 2015, and is rated in 2016 and 2017."""
    rng, size = np.random.default_rng(0), 2_000
    claims = rng.poisson(0.25 * rng.gamma(2, 0.5, (size, 1)), (size, 6))
    model = BMS(
        "claims ~ 1",
        jump=_JUMP,
        level_min=_NO_LIMITS[0],
        level_max=_NO_LIMITS[1],
        rating_from=2016,
        history=History("mvnb"),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BmsfitWarning)  # of limits that never bind, which is what the example needs
        fit = model.fit(_panel(claims, 2012, 2007))
    window = MVNB("claims ~ 1").fit(_panel(claims[:, :4], 2012, 2007)).params
    rate, nu = math.exp(window["Intercept"]), window["nu"]

    rows = []
    for known in ((0, 0, 0, 0), (0, 1, 0, 0), (2, 0, 0, 1)):
        mean = rate * (nu + sum(known)) / (nu + 4 * rate)
        level = ENTRY + 5 * (_JUMP * mean - math.exp(-mean)) + _JUMP * sum(known) - known.count(0)
        quiet, claimed = fit.levels(_panel([(*known, 0, 0), (*known, 1, 0)], 2012, 2007)).to_numpy().reshape(2, 6)
        name = f"claims {' '.join(map(str, known))}"
        rows += [
            Cell(name, "2016 if claim-free", level, quiet[4], 1e-5),
            Cell(name, "2016 if it has a claim", level, claimed[4], 1e-5),
            Cell(name, "2017 after no claim", level - 1, quiet[5], 1e-5),
            Cell(name, "2017 after a claim", level + _JUMP, claimed[5], 1e-5),
        ]
    note = (
        "The example has formulas and no figures. The printed side is the level that they give, with an MVNB fitted to "
        f"2012-2015 of {size:,} synthetic policies. The computed side is the level of a bonus-malus fit with an MVNB "
        "history. A claim in 2016 must leave the artificial years as they were. The sum of rates runs over the four "
        "known years, as in this section: the + 1 in section 4.1 is a misprint."
    )
    return Check(
        PAPER, "Section 4.1.1", "An artificial history for 2007 to 2011", compare_cells(rows), note, Verdict.IDENTITY
    )
