"""``bmsfit run``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Default: the study's output, or STUDY-results beside it.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Check the keys and the data, and fit nothing.")] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The processes for validation and bootstrap; -1 for all cores.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep their finished fits here, to resume a long run.")
    ] = None,
    progress: Annotated[bool, typer.Option(help="Show each step on standard error.")] = True,
) -> None:
    """Run a study file, and write its report, tables and fits to a folder.

    For a study file to start from, see study.toml in the folder that bmsfit demo writes.
    """
    from bmsfit.study_file.run import check_study, run_study

    if check:
        print(check_study(study, output=output))
    else:
        print(run_study(study, output=output, workers=workers, progress=progress, checkpoint=checkpoint))
