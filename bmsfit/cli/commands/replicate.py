"""``bmsfit replicate``."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the report, in Markdown.")] = Path(
        "reports/replication.md"
    ),
) -> None:
    """Recompute the tables of the five papers, and report printed against computed.

    The exit status is 1 if a table differs. The tables that need the Wisconsin fund's data download them once, and are
    marked as not run where that fails.
    """
    from bmsfit._files.writing.atomic import atomic_file
    from bmsfit.studies.replication import markdown
    from bmsfit.studies.replication.check import Verdict
    from bmsfit.studies.replication.papers import PAPERS

    found = {}
    with atomic_file(output) as draft:  # opened first, so that a bad path is refused before the work
        for paper in PAPERS:
            print(f"Checking {paper.citation}", file=sys.stderr)
            found[paper.citation] = paper.checks()
        draft.write_text(markdown.report(found), encoding="utf-8", newline="")
    checks = [check for own in found.values() for check in own]
    print(f"{markdown.tally(checks)}\nWrote {output}")
    if not_run := [check for check in checks if check.verdict is Verdict.NOT_RUN]:
        tables = "; ".join(f"{check.paper}, {check.table}" for check in not_run)
        print(f"Not run: {tables}. {not_run[0].note}", file=sys.stderr)
    if differing := [f"{check.paper}, {check.table}" for check in checks if check.verdict is Verdict.DIFFERS]:
        print(f"These are neither as printed nor as expected: {'; '.join(differing)}.", file=sys.stderr)
        raise typer.Exit(1)
