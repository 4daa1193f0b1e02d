"""The simulation of section 4.5 of Park, Kim and Ahn, as a Markdown report with its figure.

Run it as ``python -m reports.scripts.hunger_study reports/bonus-hunger.md``.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from matplotlib.figure import Figure

from bmsfit._files.writing.atomic import atomic_file, write_text
from bmsfit.report.plots._dependence import dependence
from bmsfit.report.tables import table_of
from bmsfit.studies.dependence.study import Dependence
from bmsfit.studies.replication.park_simulation import (
    DRIVERS,
    PRINTED_TRENDS,
    line_through_slopes,
    simulated_dependence,
)

_SCALES = {"korean": "Korean scale", "equal_distance": "Equal-distance scale"}

Results = dict[tuple[str, bool], Dependence]  # by scale, and whether drivers have retentions

_PAGE = """\
# Bonus hunger and the dependence between frequency and severity

This repeats section 4.5 of Park, Kim and Ahn, "Does hunger for bonuses drive the dependence between claim frequency
and severity?", on {drivers:,} synthetic drivers. This command writes it:

```text
python -m reports.scripts.hunger_study reports/bonus-hunger.md --drivers {drivers} --seed {seed}
```

Each driver's accident count and losses are independent. The driver reports only the losses above the optimal
retention. A gamma regression then gives the *slope*: the change in the log of the average claim with one more claim.

## Result

{findings}

{trends}

The change per level is the last coefficient of equation (31), with a 95% interval. All standard errors are robust.
With retentions of zero the scale plays no part, so that case is run once, on the same accidents.

Equation (31) also forces the level's own effect on the average claim onto a line, which tilts its trend. The
least-squares line through the slopes of equation (30) is free of that. The paper says that its figures come from
equation (31).

![The slope at each level, with and without bonus hunger]({figure})

## Slopes by level

These are the slopes of equation (30), with their standard errors. An empty cell has too few contracts with several
claims.

{slopes}

## Settings

| Setting | Value |
| :-- | :-- |
| Scale | -1/+2 on the levels 0 to 21, with the relativities of Table 2 |
| Risk classes | The four of Table 1, with the rates of equation (22) |
| Levels in the simulated year | Table 5, as printed |
| Accidents | Negative binomial, shape 0.5 |
| Losses | Gamma, shape 0.4, mean exp(14) / 10,000, in units of 10,000 won |
| Retentions | The paper's method, at 10% interest: Tables A.10 and A.11 |

[The replication](replication.md#park-et-al) says where these differ from the paper's text.
"""


def write(path: Path, *, drivers: int = DRIVERS, seed: int = 0) -> None:
    """Run the study. Write it to `path`, and its figure beside that as a PNG of the same name."""
    if path.suffix.lower() != ".md":
        raise ValueError(f"The report is Markdown, so its name must end in .md, not {path.name!r}.")
    cases = [(scale, True) for scale in _SCALES] + [("korean", False)]
    results = {case: simulated_dependence(case[0], hunger=case[1], drivers=drivers, seed=seed) for case in cases}
    picture = path.with_suffix(".png")
    page = _PAGE.format(
        drivers=drivers,
        seed=seed,
        findings="\n".join(f"- {_name(*case)}: {_finding(*case, found)}" for case, found in results.items()),
        trends=_trends(results),
        figure=quote(picture.name),
        slopes=_slopes(results),
    )
    with atomic_file(picture) as draft:
        _figure(results).savefig(draft, dpi=110)
        write_text(path, page)


def _name(scale: str, hunger: bool) -> str:
    return _SCALES[scale] if hunger else "Retentions of zero"


def _finding(scale: str, hunger: bool, found: Dependence) -> str:
    """One case in words, which follow from its figures whatever they are."""
    trend, constant, line = found.trend, found.constant, found.table["trend"]
    if min(trend["p_value"], constant["p_value"]) > found.alpha:
        return (
            f"no dependence is found, as a constant (p = {constant['p_value']:.2f}) or as a trend "
            f"(p = {trend['p_value']:.2f})."
        )
    course = (
        f"the trend line {'falls' if trend['estimate'] < 0 else 'rises'} from {line.iloc[0]:+.3f} at level "
        f"{line.index[0]} to {line.iloc[-1]:+.3f} at level {line.index[-1]}, by {trend['estimate']:+.4f} a level."
    )
    if not hunger:
        return f"{course} The true dependence is zero, so this is chance."
    gap = abs(trend["estimate"] - PRINTED_TRENDS[scale]) / trend["std_error"]
    return f"{course} The paper prints {PRINTED_TRENDS[scale]:+.4f}, which is {gap:.1f} of our standard errors away."


def _trends(results: Results) -> str:
    rows = {
        _name(scale, hunger): {
            "Change per level": found.trend["estimate"],
            "Lower": found.trend["lower"],
            "Upper": found.trend["upper"],
            "p": found.trend["p_value"],
            "In the paper": PRINTED_TRENDS[scale] if hunger else float("nan"),
            "Line through the slopes": line_through_slopes(found),
            "Constant slope": found.constant["estimate"],
        }
        for (scale, hunger), found in results.items()
    }
    frame = pd.DataFrame(rows).T.rename_axis("Case")
    return table_of(frame, formats=dict.fromkeys(frame.columns, "z.4f") | {"p": "p"}).to_markdown()


def _slopes(results: Results) -> str:
    def cells(found: Dependence) -> pd.Series:
        rows = found.table.dropna(subset="slope").itertuples()
        return pd.Series({row.Index: f"{row.slope:+z.3f} ({row.std_error:.3f})" for row in rows}, dtype=object)

    columns = {_name(*case): cells(found) for case, found in results.items()}
    drivers = results["korean", True].table["contracts"].rename("Drivers").rename_axis("Level")
    return table_of(drivers.to_frame().assign(**columns)).to_markdown()


def _figure(results: Results) -> Figure:
    figure = Figure(figsize=(7, 9.5), layout="constrained")
    for ax, (case, found) in zip(figure.subplots(len(results), sharey=True), results.items(), strict=True):
        dependence(found, ax=ax).set(title=f"{_name(*case)} (synthetic drivers)", ylabel="Slope")
    return figure


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, or 2 after a user's mistake."""
    parser = argparse.ArgumentParser(prog="python -m reports.scripts.hunger_study", description=__doc__.splitlines()[0])
    parser.add_argument("path", type=Path, help="the Markdown file to write")
    parser.add_argument("--drivers", type=int, default=DRIVERS, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    given = parser.parse_args(arguments)
    try:
        write(given.path, drivers=given.drivers, seed=given.seed)
    except (ValueError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    print(f"Wrote {given.path} and {given.path.with_suffix('.png')}.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
