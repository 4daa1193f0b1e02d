"""Run the benchmarks, each in a process of its own.

``make bench`` runs them all and writes ``reports/benchmarks.md``. ``make bench ONLY=counts`` runs one group, and only
prints its rows. Nothing else should run on the machine meanwhile.
"""

from __future__ import annotations

import multiprocessing
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import Row, measure
from bmsfit._files.writing.atomic import write_text
from bmsfit._files.writing.markup import pipe_table
from bmsfit.errors import check_choice

FOLDER = Path(__file__).parent
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "glum", "pymc", "nutpie")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(": ")[1] for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    )
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return (
        f"Hardware: {names[0] if names else platform.processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}. Software: Python {platform.python_version()}, {libraries}."
    )


def section(name: str, method: str, rows: list[Row], gigabytes: float) -> str:
    def cells(row: Row) -> list[str]:
        figure = "" if row.value is None else f"{row.value:,.0f} " if row.value >= 100 else f"{row.value:.3g} "
        return [row.work, figure + row.measure, f"{row.bound} {row.target:g}", row.verdict, row.detail]

    table = pipe_table(["Work", "Measured", "Target", "Verdict", "Detail"], map(cells, rows))
    memory = f"Peak memory of this benchmark's main process, peers included: {gigabytes:.2f} GB."
    return "\n\n".join([f"## {name.replace('_', ' ').capitalize()}", method, table, memory])


def main(chosen: list[str]) -> None:
    names = sorted(path.stem.removeprefix("bench_") for path in FOLDER.glob("bench_*.py"))
    for name in chosen:
        check_choice("benchmark", name, names)
    sections, verdicts = [], []
    for name in chosen or names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            method, rows, gigabytes = pool.submit(measure, name).result()
        sections.append(section(name, method, rows, gigabytes))
        verdicts += [row.verdict for row in rows]
        print(sections[-1], end="\n\n", flush=True)
    tally = ", ".join(f"{verdicts.count(verdict)} {verdict.lower()}" for verdict in ("met", "MISSED", "skipped"))
    print(f"Targets: {tally}.")
    if not chosen:
        head = [
            "# Benchmarks",
            "`make bench` writes this page. Both sides of each ratio are timed in one run, by the wall clock, as the "
            f"median of several repeats unless the method says otherwise. Targets: {tally}.",
            hardware(),
        ]
        write_text(FOLDER.parent / "reports" / "benchmarks.md", "\n\n".join([*head, *sections]) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
