"""How the time grows with the periods of a policy, and with the categories of a factor.

The books are synthetic. The first row searches the default grid on 10,000 policies with three factors, observed for 120
months and for 12. On the longer book the search must find the same scale as one that ranks every candidate. The other
rows fit the full book with one more factor, of 1,500 levels and of 150.
"""

from __future__ import annotations

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np

import bmsfit as bf
from benchmarks.books import POSTCODES, full_book, synthetic_book
from benchmarks.harness import Row, median_time
from bmsfit.models.claim_score.search import strategies


def periods() -> Row:
    books = [
        synthetic_book(10_000, months, {"f1": 3, "f2": 5, "f3": 8}, {}, years_a_period=1 / 12) for months in (12, 120)
    ]
    (short, _), (long, fit) = (median_time(partial(book.fit, bf.BMS), 3) for book in books)
    with patch.object(strategies, "_VAST", np.inf):
        ranked = books[1].fit(bf.BMS)
    assert (ranked.jump, ranked.level_min, ranked.level_max) == (fit.jump, fit.level_min, fit.level_max)
    detail = f"{long:.2f} s against {short:.3f} s; {len(fit.profile):,} candidates on the longer book"
    return Row("Search, 120 periods a policy", "times the time with 12", long / short, "at most", 30, detail)


def categories() -> list[Row]:
    rows, books = [], [full_book(postcodes=levels) for levels in (POSTCODES // 10, POSTCODES)]
    for work, model in {"Poisson GLM": bf.CountGLM, "MVNB": bf.MVNB, "Search": bf.BMS}.items():
        few, many = (median_time(partial(book.fit, model), 3)[0] for book in books)
        detail = f"{many:.2f} s against {few:.2f} s"
        rows.append(Row(f"{work}, 1,500 categories", "times the time with 150", many / few, "at most", 5, detail))
    return rows


def run() -> list[Row]:
    warnings.simplefilter("ignore")
    return [periods(), *categories()]
