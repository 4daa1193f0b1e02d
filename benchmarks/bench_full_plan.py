"""A full rating plan, in which no two contracts merge, against glum's Poisson fit of the same book.

Both books are synthetic. The full book has 60,000 policies over 8 years, with 4 continuous covariates and 12 factors of
2 to 40 levels, whose values are redrawn in a tenth of the rows. The postcode book adds a factor of 1,500 levels.

Our time runs from the loaded frame to estimates with standard errors, and includes building and checking the `Panel`.
glum gets categorical columns and no penalty, and computes no standard errors. Both keep their default threads. On few
cores glum can be faster when it is held to one thread, so the detail gives that ratio too. All fits take turns for five
rounds, after one that is not timed. The two Poisson fits must reach one log-likelihood to 0.01.
"""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

import bmsfit as bf
from benchmarks.books import POSTCODES, Book, full_book, glum_fit
from benchmarks.harness import Row, median_time

ROUNDS = 5
MODELS: dict[str, tuple[Callable[[str], Any], float]] = {
    "Poisson GLM": (bf.CountGLM, 0.5),
    "NB2": (partial(bf.CountGLM, family="nb2"), 0.75),
    "MVNB": (bf.MVNB, 1),
    "Poisson-lognormal": (bf.PoissonLognormal, 2),
    "BMS search": (bf.BMS, 3),
}


def glum_on_one_thread(book: Book) -> None:
    with threadpool_limits(1):
        glum_fit(book)


def against_glum(name: str, book: Book, models: dict[str, tuple[Callable[[str], Any], float]]) -> list[Row]:
    works = {work: partial(book.fit, model) for work, (model, _) in models.items()} | {"glum": partial(glum_fit, book)}
    works["one thread"] = partial(glum_on_one_thread, book)
    results = {work: fit() for work, fit in works.items()}
    assert abs(results["Poisson GLM"].llf - results["glum"]()) < 0.01
    rounds = [{work: median_time(fit, 1, warm_up=False)[0] for work, fit in works.items()} for _ in range(ROUNDS)]
    seconds = {work: statistics.median(times[work] for times in rounds) for work in works}
    rows = []
    for work, (_, target) in models.items():
        ratio, detail = seconds[work] / seconds["glum"], f"{seconds[work]:.2f} s against {seconds['glum']:.2f} s"
        detail += f"; {seconds[work] / seconds['one thread']:.2f} times glum on one thread"
        rows.append(Row(f"{work}, {name}", "times glum's Poisson fit", ratio, "at most", target, detail))
    return rows


def run() -> list[Row]:
    warnings.simplefilter("ignore")
    return [
        *against_glum("full book", full_book(), MODELS | {"TableBMS": (bf.TableBMS, 10)}),
        *against_glum("postcode book", full_book(postcodes=POSTCODES), MODELS),
    ]
