"""Is a study's verdict right, on books whose true mean cost is known?

``python -m reports.scripts.verdict_study reports/verdict.md`` runs the study and writes its report.
"""

from __future__ import annotations

import argparse
import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import beta

from bmsfit._files.writing.atomic import write_text
from bmsfit._files.writing.markup import pipe_table
from bmsfit.errors import BmsfitWarning
from bmsfit.studies.cross_validation.contest import TODAY
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.log import Log
from bmsfit.study_file.plan import Plan
from bmsfit.study_file.sections.decision import headline
from reports.scripts import known_books as known
from reports.scripts.known_books import World

TRUE = "the true mean"
TODAYS = {
    TRUE: lambda book: book["truth"],
    "no experience rating": lambda book: book["rate"] * book["size"],
    "a factor missing": lambda book: book["truth"] * np.exp(-0.3 * book["x"]),
}
_INFLATION, _LOADING, _TREND = 1.04, 1.4, -0.08
_FEATURES = {
    "trend": "A trend",
    "lapses": "Lapses after claims",
    "dependent": "Dependent severity",
    "large_losses": "Large losses",
    "in_force": "Levels in force",
}
# Each history with each set of the five features.
WORLDS = [
    World(history, trend=_TREND * trend, lapses=lapses, dependent=dependent, large_losses=large, in_force=in_force)
    for trend, lapses, dependent, large, in_force in itertools.product([True, False], repeat=len(_FEATURES))
    for history in ("effect", "scale", "none")
]
_STUDY = """\
format = 4
seed = {seed}
formula = "claims ~ region + x"

[data]
file = "book.parquet"
id = "policy"
period = "year"

[models.glm]

[models.scale]
model = "BMS"
jump = "1-3"
level_min = {lowest}
level_max = {highest}
start = "level"

[models."scale, sizes by level"]
model = "BMS"
jump = {jump}
level_min = {lowest}
level_max = {highest}
start = "level"
severity = "amount ~ region"
by_level = true
{cap}

[models.effect]
model = "MVNB"
start = "level"

[models.sizes]
model = "SeverityGLM"
formula = "amount ~ region"
{cap}

[scales.optimal]
bottom = {lowest}
top = {highest}
up = {jump}
entry = {entry}
start = "level"
monotone = true
sojourn = {{ uniform = 12 }}
draws = 0

[validation]
folds = 3

[decision]
current = "premium"
level = "level"
"""


def verdict(world: World, seed: int, today: str) -> dict[str, Any]:
    """Run a study of one book, as far as its headline. Today's premium carries inflation and a loading."""
    book = world.book(seed)
    book["premium"] = _LOADING * _INFLATION ** (book["year"] - 2015) * TODAYS[today](book)
    rules = {"lowest": known.LOWEST, "highest": known.HIGHEST, "jump": known.JUMP, "entry": known.ENTRY}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=BmsfitWarning):
        book.drop(columns=["rate", "size", "truth"]).to_parquet(Path(folder, "book.parquet"))
        cap = "large_loss = 15000" * world.large_losses
        Path(folder, "study.toml").write_text(_STUDY.format(seed=seed, cap=cap, **rules))
        findings = Findings.begin(Plan.read(Path(folder, "study.toml")), Log(progress=False))
        findings.weigh(workers=1, checkpoint=None)
        found, words = findings.recommendation.verdict, headline(findings)
        assert found is not None
        on_counts = (found.contest.at_expected_sizes(label, TODAY) for label in found.candidates)
        outcome = {"counts": any(gain.exceeds(found.bar) for gain in on_counts)}
        errors = {"today": _error(book, book["premium"]), "chosen": np.nan}
        if found.chosen is not None:
            errors["chosen"] = _error(
                book, found.plans[found.chosen].predict_amount(findings.panel).set_axis(book.index)
            )
    outcome |= {"adopt": words.startswith("Adopt"), "noisy": words.startswith("The cost is too noisy")}
    outcome |= {"better": errors["chosen"] < errors["today"], "all_rows": found.contest.contracts == len(book)}
    return {
        "today": today,
        "history": world.history,
        **{name: bool(getattr(world, name)) for name in _FEATURES},
    } | outcome


def _error(book: pd.DataFrame, premiums: pd.Series) -> float:
    """The Tweedie deviance, with power 1.5, of the true mean from the `premiums` at each year's true total."""
    truth = book["truth"]
    scaled = premiums * truth.groupby(book["year"]).transform("sum") / premiums.groupby(book["year"]).transform("sum")
    return float((4 * (np.sqrt(truth) - np.sqrt(scaled)) ** 2 / np.sqrt(scaled)).sum())


def _is_a_candidate(world: World) -> bool:
    """Whether the true mean has the form of one of the study's tariffs."""
    if world.history == "effect":
        return not (world.dependent or world.in_force)
    return world.history == "none" or not (world.dependent and world.large_losses)


def run(rounds: int, workers: int) -> pd.DataFrame:
    """Each world `rounds` times with the true mean as today's premium, and twice with each premium that is worse."""
    jobs, nested = (
        [(world, TRUE) for world in WORLDS * rounds],
        [world for world in WORLDS * 2 if _is_a_candidate(world)],
    )
    jobs += [(world, "no experience rating") for world in nested if world.history != "none"]
    jobs += [(world, "a factor missing") for world in nested]
    return pd.DataFrame(
        Parallel(workers)(delayed(verdict)(world, seed, today) for seed, (world, today) in enumerate(jobs))
    )


def report(results: pd.DataFrame) -> str:
    right, wrong = results[results["today"] == TRUE], results[results["today"] != TRUE]
    adopted, books = int(right["adopt"].sum()), len(right)
    limit = beta.ppf(0.95, adopted + 1, books - adopted)
    groups = {f"Past claims: {name}": lambda t, name=name: t["history"] == name for name in ("effect", "scale", "none")}
    groups |= {words: lambda t, name=name: t[name] for name, words in _FEATURES.items()}
    null = [[name, *_counts(right[own(right)])] for name, own in groups.items()]
    power = [
        [today.capitalize(), "Yes" if large else "No", *_counts(own), f"{own['better'].mean():.0%}"]
        for (today, large), own in wrong.groupby(["today", "large_losses"], sort=False)
    ]
    header = ["Books", "Adopt", "Too noisy", "On counts alone"]
    return (
        Path(__file__)
        .with_name("verdict_page.txt")
        .read_text("utf-8")
        .format(
            books=len(results),
            world=World(),
            adopted=f"{adopted} of {books} books ({adopted / books:.1%})",
            limit=f"{limit:.1%}",
            null=_table(["Of those with", *header], null, 1),
            found=f"{wrong['adopt'].sum()} of {len(wrong)} books ({wrong['adopt'].mean():.0%})",
            worse=int((wrong["adopt"] & ~wrong["better"]).sum()),
            power=_table(["Today's premium has", "Large losses", *header, "The choice is truly better"], power, 2),
            doubted=int((~results["all_rows"]).sum()),
        )
    )


def _counts(results: pd.DataFrame) -> list[str]:
    return [
        str(len(results)),
        *(f"{results[name].sum()} ({results[name].mean():.0%})" for name in ("adopt", "noisy", "counts")),
    ]


def _table(header: list[str], rows: list[list[str]], labels: int) -> str:
    return pipe_table(header, rows, rule=["---"] * labels + ["---:"] * (len(header) - labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    write_text(arguments.report, report(run(rounds=3, workers=arguments.workers)))


if __name__ == "__main__":
    main()
