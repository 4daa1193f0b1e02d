"""The one table of limits: every size that a user can type, or bring in a file, has its largest value here.

Each limit lies above real use, and is checked before the work that it bounds. docs/limits.md holds the same rows in the
same order. After a change here, `python -m tests.test_limits` writes them there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass
class Limit:
    """The largest value of one size. `what` and `cause` are its row in the manual."""

    what: str
    most: int
    cause: str = ""

    def check(self, size: float, found: str, remedy: str = "", error: type[ValueError] = ValueError) -> None:
        """Raise `error` if `size` is above the limit. `found` is a clause in which ``{}`` stands for the size.

        >>> CANDIDATES.check(2_500_000, "The grid has {} candidates", "Narrow the ranges.")
        Traceback (most recent call last):
        ValueError: The grid has 2,500,000 candidates, and the limit is 1,000,000. Narrow the ranges.
        """
        if size > self.most:
            # A column's name may hold braces, so `found` is no template for `str.format`.
            clause = _worded(size).join(found.rsplit("{}", 1))
            raise error(f"{clause}, and the limit is {self.most:,}. {remedy}".rstrip())


def _worded(size: float) -> str:
    if size < 10**18:
        return f"{math.ceil(size):,}"
    return "over 10^18"


# Data
CONTRACTS = Limit("Contracts in memory", 200_000_000)
CLAIMS = Limit("Claims of one contract", 100_000, "An amount is used as a count.")
CLAIM_TYPES = Limit("Values of `claim_type`", 200, "The column is an id or free text.")
RENEWAL_MONTHS = Limit("`renewal_months`", 120)
BOOK_YEARS = Limit("Years of `simulate_book`", 100)
SIMULATED_YEARS = Limit("Years of a simulated panel, hidden ones included", 5_000)

# Files
FILES = Limit("Files read as one table", 10_000, "A pattern such as `*` matches too much.")
UNPACKED = Limit("Bytes of a compressed file or a workbook, unpacked", 4_000_000_000)
WRAPPINGS = Limit("Layers of compression around one file", 4)
FILE_COLUMNS = Limit("Columns of a text file", 20_000, "The line ends are lost, so that all is one line.")
SHEET_CELLS = Limit("Cells of a sheet, up to the last value of each row", 200_000_000, "A formula is filled far out.")
STUDY_FILE = Limit("Bytes of a study file", 1_000_000, "A data file is given in its place.")
NAME = Limit("Characters in the name of a model or scale of a study file", 30)
RANGE = Limit("Numbers in a typed range or list, such as `1-10`", 100_000)

# Formulas
COLUMNS = Limit("Columns of a design", 2_000, "An id, or a number read as text, is used as a category.")
ENTRIES = Limit("Contracts times the columns of continuous terms", 2_000_000_000)
FORMULA = Limit("Characters of a formula or a filter", 20_000)
NESTING = Limit("Depth of brackets or operations in a formula or a study file", 100)
TERMS = Limit("Terms of a formula", 2_000, "Many terms are crossed with `*` or `**`.")
POWER = Limit("Power of a sum of terms", 20)
PRODUCTS = Limit("Products that such a power takes", 100_000)
SPLINE = Limit("Degrees of freedom or knots of a spline", 100)
DEGREE = Limit("Degree of a polynomial or a spline", 20)

# Fits
CLAIM_TERMS = Limit("Claims in all, for NB and PIG, after equal rows have merged", 50_000_000)
CELLS = Limit(
    "Combinations of covariates out of core, but for `CountGLM` and `MVNB`", 2_000_000, "A covariate is continuous."
)
GROUPS = Limit("Merged rows, out of core", 50_000_000)
ARTIFICIAL_YEARS = Limit(
    "Artificial years of one policy", 100, "A stand-in marks an unknown start. `horizon` caps the years."
)
POSTERIOR_DRAWS = Limit("Draws and tuning steps of all chains together", 10_000_000)
CHAINS = Limit("`chains` or `cores` of a sampler", 1_024)
PREDICTIVE_DRAWS = Limit("`draws` of a posterior predictive sample or check", 100_000)
DRAWN_VALUES = Limit("Such draws, or those of `loo`, times the contracts or policies", 2_000_000_000)
PYMC_ENTRIES = Limit("Distinct contracts times columns, in `pymc_model(observed=True)`", 100_000_000)
CANDIDATES = Limit("Candidates of a `BMS` search", 1_000_000, "Several claim types have wide ranges.")
JUMP = Limit("`jump` of a `BMS`", 1_000)
RUN = Limit("`run_bonus` or `run_length` of a `BMS`", 100)
TOP_LEVEL = Limit("`level_max` of a `BMS`", 10_000)
LEARNT_LEVELS = Limit("Levels of a table that `TableBMS` learns", 40)
GIVEN_LEVELS = Limit("Levels of a scale that `TableBMS` is given", 500)
OLD_LEVELS = Limit("Levels in force that a model learns from", 1_000, "A premium is given as the level.")

# Studies
RESAMPLES = Limit("`draws` of a bootstrap", 100_000)
GAM_DF = Limit("`df` of `history_gam`", 50)
DIGITS = Limit("`digits` of a table", 15)
FOLDS = Limit("`folds` of a cross-validation", 10_000)
WORKERS = Limit("Worker processes", 1_024)
BANDS = Limit("Bands of a lift chart, or of `actual_vs_expected`", 1_000)
DEPENDENCE_LEVELS = Limit("Levels in `dependence_by_level`", 300, "The column of levels is a premium or a score.")
GAM_ENTRIES = Limit("Entries in the design of `history_gam`", 50_000_000)
RATING_ROWS = Limit("Rows in the table of one rating factor", 200_000, "Splines of several columns are crossed.")

# Scales
DESIGNS = Limit("Scales in `search_scales` or `compare_scales`", 20_000)
STATES = Limit("States of a scale", 2_000, "A rule has a long memory and many levels.")
YEARS = Limit("Years in a distribution, a distance or a sojourn's table", 2_000)
MEAN_SOJOURN = Limit("Mean sojourn", 1_000_000)
RATE = Limit("Claim rate", 1_000_000)
SOJOURN_ORDER = Limit("`order` of a sojourn", 100)
CLASSES = Limit("Classes of a portfolio, or claim rates of a curve", 1_000_000)
CLASS_CELLS = Limit("Classes times the levels, states or years of a result", 100_000_000)
MOVES = Limit("Claim counts in a rule table", 2_001)
TARIFF_DRAWS = Limit("`draws` for the intervals of relativities", 100_000)
RETENTION_ROUNDS = Limit("`max_iterations` of `optimal_retention`", 1_000_000)
ACCIDENTS = Limit("Accidents a year in `optimal_retention`", 1_000)
