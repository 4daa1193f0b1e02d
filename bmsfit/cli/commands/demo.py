"""``bmsfit demo``."""

from __future__ import annotations

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer


def command(
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the results go.")] = Path("bmsfit-demo"),
) -> None:
    """Run a whole study on a synthetic book in force, with no download."""
    from bmsfit.study_file.run import run_study

    with resources.as_file(resources.files("bmsfit.study_file") / "demo.toml") as study:
        print(run_study(study, output=output, workers=1))
    print(f"To start a study of your own, copy {output / 'study.toml'}, edit it, and give it to bmsfit run.")
