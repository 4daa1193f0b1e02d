"""Do the random-effect models recover known parameters, and do their intervals cover?

``python -m reports.scripts.recovery reports/recovery.md`` runs the study and writes its report.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom

from bmsfit._files.writing.atomic import write_text
from bmsfit._files.writing.markup import pipe_table
from bmsfit.datasets import synthetic_lgpif as table7
from bmsfit.errors import BmsfitWarning
from bmsfit.models.effects.model import EffectModel
from bmsfit.models.frequency_severity import FrequencySeverity
from bmsfit.models.mvnb import MVNB
from bmsfit.models.poisson_lognormal import PoissonLognormal
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import relativities

_TERMS = "type + C(coverage) + refitted"
_COEFFICIENTS = (np.r_[table7.FREQUENCY, -0.3], np.r_[table7.SEVERITY, 0.2])
_VARIANCES = (table7.SHAPE, table7.SIGMA2_FREQUENCY, table7.SIGMA2_SEVERITY)
_MODELS: dict[str, tuple[EffectModel, tuple[float, ...]]] = {
    "MVNB": (MVNB(f"claims ~ {_TERMS}"), (1.0,)),
    "Poisson-lognormal": (PoissonLognormal(f"claims ~ {_TERMS}"), (table7.SIGMA2_FREQUENCY,)),
    "Gaussian copula": (FrequencySeverity(f"claims ~ {_TERMS}", f"amount ~ {_TERMS}"), (*_VARIANCES, table7.RHO)),
    "Frank copula": (FrequencySeverity(f"claims ~ {_TERMS}", f"amount ~ {_TERMS}", copula="frank"), (*_VARIANCES, -3)),
}
_LEVELS = (0, 4, 9)  # of the -1/+2 scale with levels 0 to 9
_OVERVIEW = ("Trial", "Panels", "Rows", "Marked biases", "Largest bias / sd", "Mean coverage", "Marked coverages")
_DETAILS = ("Parameter", "Truth", "Bias", "Monte Carlo error", "Sd", "Reported sd", "Coverage", "Panels")
_MARK = " **!**"

_METHOD = """\
# Recovery of known parameters

`python -m reports.scripts.recovery reports/recovery.md` writes this page. All data are synthetic, and seeded.

Each panel has five years and the classes of `simulate_lgpif`. The truth is Table 7 of Ahn et al., "Optimal relativities
in a modified Bonus-Malus system with long memory transition rules and frequency-severity dependence", with `nu` = 1
for MVNB and `theta` = -3 for Frank's copula. First years have partial exposure, and the added covariate `refitted`
switches on during the panel for about 40% of the entities. A posterior has the default priors and two chains of 300
draws, and its estimate is the median. Relativities are the shared ones of a -1/+2 scale with levels 0 to 9, with
intervals from 200 draws.

- **Bias** is the mean estimate less the truth. It is marked where it exceeds three Monte Carlo errors, which chance
  alone does to 0.3% of rows. Maximum likelihood is unbiased only as the panel grows, so compare the sizes.
- **Coverage** is the share of 95% intervals that hold the truth. A parameter on its boundary has no interval, and
  counts as a miss. It is marked outside the central 99.7% of its binomial distribution.
- **Sd** is the standard deviation of the estimates, and **reported sd** the root mean square of their standard errors.
"""


@dataclass(frozen=True)
class Trial:
    model: str
    entities: int
    panels: int
    bayes: bool = False
    tariffs: int = 0  # on how many of the panels the relativities are checked

    def __str__(self) -> str:
        return f"{self.model}, {'posterior' if self.bayes else 'maximum likelihood'}, {self.entities:,} entities"


TRIALS = (
    Trial("MVNB", 497, 400, tariffs=100),
    Trial("MVNB", 5_000, 200),
    Trial("MVNB", 50_000, 200),
    Trial("Poisson-lognormal", 497, 400),
    Trial("Poisson-lognormal", 5_000, 200),
    Trial("Gaussian copula", 497, 200, tariffs=100),
    Trial("Gaussian copula", 5_000, 60),
    Trial("Frank copula", 497, 80),
    Trial("Frank copula", 5_000, 60),
    Trial("MVNB", 497, 40, bayes=True),
    Trial("Poisson-lognormal", 497, 40, bayes=True),
    Trial("Gaussian copula", 497, 40, bayes=True, tariffs=40),
)


def recover(trial: Trial, seed: int = 0) -> pd.DataFrame:
    """By parameter: ``truth``, ``bias``, ``mc_error``, ``sd``, ``reported_sd``, ``coverage`` and ``panels``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BmsfitWarning)  # every estimate counts, also one on its boundary
        rows = pd.concat(_estimates(trial, seed))
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["error"], rows["variance"] = rows["estimate"] - rows["truth"], rows["std_error"] ** 2
    groups = rows.groupby(level=0, sort=False)
    columns = {
        "truth": groups["truth"].mean(),
        "bias": groups["error"].mean(),
        "mc_error": groups["error"].sem(),
        "sd": groups["error"].std(),
        "reported_sd": np.sqrt(groups["variance"].mean()),
        "coverage": groups["covered"].mean(),
        "panels": groups.size(),
    }
    return pd.DataFrame(columns)


def report(results: Iterable[tuple[Trial, pd.DataFrame]]) -> str:
    """The study as Markdown."""
    overview, details = [], []
    for trial, table in results:
        biased = table["bias"].abs() > 3 * table["mc_error"]
        low, high = binom.interval(0.997, table["panels"], 0.95)
        missed = ~(table["coverage"] * table["panels"]).round().between(low, high)
        largest, coverage = (table["bias"] / table["sd"]).abs().max(), table["coverage"].mean()
        cells = trial, trial.panels, len(table), biased.sum(), f"{largest:.2f}", f"{coverage:.1%}", missed.sum()
        overview.append(list(map(str, cells)))
        rows = [_row(row, biased[name], missed[name]) for name, row in table.iterrows()]
        details += [f"## {trial}", _table(_DETAILS, rows)]
    return "\n\n".join([_METHOD.rstrip(), "## Overview", _table(_OVERVIEW, overview), *details]) + "\n"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return pipe_table(header, rows, rule=["---", *["---:"] * (len(header) - 1)])


def _row(row: pd.Series, biased: bool, missed: bool) -> list[str]:
    return [
        f"`{row.name}`",
        f"{row['truth']:.4g}",
        f"{row['bias']:.2g}{_MARK if biased else ''}",
        f"{row['mc_error']:.2g}",
        f"{row['sd']:.3g}",
        f"{row['reported_sd']:.3g}",
        f"{row['coverage']:.1%}{_MARK if missed else ''}",
        f"{row['panels']:.0f}",
    ]


def _estimates(trial: Trial, seed: int) -> Iterator[pd.DataFrame]:
    """For each panel, the ``truth``, ``estimate``, ``std_error``, ``lower`` and ``upper`` of each parameter."""
    model, tail = _MODELS[trial.model]
    rng = np.random.default_rng([seed, list(_MODELS).index(trial.model), trial.entities, trial.bayes])
    contracts = _contracts(trial.entities, rng)
    coefficients = _COEFFICIENTS[: 2 if isinstance(model, FrequencySeverity) else 1]
    design = Encoder.learn(f"claims ~ {_TERMS}", contracts)[1]
    means, truth = [np.exp(design.dot(part)) for part in coefficients], np.concatenate([*coefficients, tail])
    scale = Scale.step(top=9, up=2)
    for number in range(trial.panels):
        policy = contracts.internal.layout.policy
        own_tail = model._own_tail(np.array(tail), means[0][contracts.internal.layout.starts])
        drawn = model._simulate(own_tail, policy, contracts.internal.exposures(), means, rng)
        panel = contracts.assign(claims=drawn.claims, amount=drawn.amounts)
        if trial.bayes:
            fit = model.sample(panel, seed=number, draws=300, tune=100, chains=2, cores=1, progress=False)
        else:
            fit = model._fit_quietly(panel)  # type: ignore[assignment]
        yield fit.conf_int().assign(truth=truth, estimate=fit.params, std_error=fit.bse)
        if number < trial.tariffs:
            true = relativities(scale, fit._portfolio_at(truth))
            found = fit.relativities(scale, draws=200, seed=number)
            table = found.table.rename(columns={"relativity": "estimate"}).assign(truth=true.table["relativity"])
            yield table.loc[list(_LEVELS)].rename(index="relativity at level {}".format)
            yield found.hmse.to_frame("HMSE").T.assign(truth=true.hmse)


def _contracts(entities: int, rng: np.random.Generator) -> Panel:
    frame = table7.simulate_lgpif(entities=entities).frame
    age, entity = frame["year"] - table7.FIRST_YEAR, frame["entity"] - 1
    frame["exposure"] = np.where(age == 0, rng.choice([0.25, 0.5, 1.0], len(frame)), 1.0)
    frame["refitted"] = (age >= rng.integers(1, 11, entities)[entity]).astype(int)
    return Panel(frame, id="entity", period="year", exposure="exposure")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m reports.scripts.recovery", description="Run the recovery study.")
    parser.add_argument("path", help="the Markdown file to write")
    path, results = parser.parse_args().path, []
    for trial in TRIALS:
        print(trial, file=sys.stderr)
        results.append((trial, recover(trial)))
    write_text(path, report(results))


if __name__ == "__main__":
    main()
