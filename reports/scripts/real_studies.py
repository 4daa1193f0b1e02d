"""Write the studies of the two real panels as Markdown reports, each with its figure.

Run it as ``python -m reports.scripts.real_studies models reports/model-comparison.md``, or with ``history``.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bmsfit import datasets
from bmsfit._files.writing.atomic import atomic_file, write_text
from bmsfit.errors import BmsfitWarning, ConvergenceError
from bmsfit.models.bms import BMS
from reports.scripts.boosting import held_out_premiums
from reports.scripts.history_page import history_page
from reports.scripts.models_page import Case, models_page

FRENCH = "NbClaim ~ Usage + VehType + VehPower"
LGPIF = "Freq ~ EntityType + LnCoverage + lnDeduct"


def write(
    study: str, path: Path, checkpoint: Path | None = None, workers: int | None = None, table: Path | None = None
) -> None:
    """Run the study. Write it to `path`, and its figure beside that as a PNG of the same name.

    The study of models also draws the French panel's learnt table, in the file `table`.
    """
    if path.suffix.lower() != ".md":
        raise ValueError(f"The report is Markdown, so its name must end in .md, not {path.name!r}.")
    if study == "models" and find_spec("lightgbm") is None:
        raise ValueError("The study of models needs LightGBM. Install it with: pip install -e '.[bench]'")
    picture = path.with_suffix(".png")
    settings: dict[str, Any] = {"checkpoint": checkpoint, "workers": workers}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BmsfitWarning)  # the pages list them
        if study == "history":
            page, figure = history_page(
                BMS(FRENCH, rating_from=2005), datasets.french_motor(), quote(picture.name), **settings
            )
        else:
            cases = [
                Case("French motor", datasets.french_motor(), FRENCH, 2005),
                Case("LGPIF", datasets.lgpif(), LGPIF, 2009),
            ]
            page, figure, learnt = models_page(cases, quote(picture.name), reference=held_out_premiums, **settings)
            if table is not None:
                with atomic_file(table) as draft:
                    learnt.savefig(draft, dpi=130)
    with atomic_file(picture) as draft:
        figure.savefig(draft, dpi=110)
        write_text(path, page)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m reports.scripts.real_studies", description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["models", "history"])
    parser.add_argument("path", type=Path, help="the Markdown file to write")
    parser.add_argument("--checkpoint", type=Path, help="a folder to keep finished fits in, and resume from")
    parser.add_argument("--workers", type=int, help="the processes to use")
    parser.add_argument("--table", type=Path, help="with models, a PNG file for the French panel's learnt table")
    try:
        write(**vars(parser.parse_args(arguments)))
    except (ValueError, OSError, ConvergenceError) as error:
        parser.exit(2, f"Error: {error}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
