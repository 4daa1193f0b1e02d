"""Oversized requests, run in a process of their own with capped memory and processor time.

`python -m tests.capped FOLDER` prints how each ended, as JSON. tests/test_limits.py judges that.
"""

import contextlib
import gzip
import io
import json
import os
import resource
import sys
import warnings
import zipfile
from pathlib import Path

GIGABYTES, SECONDS = 3, 60
HUGE = 10**12
FIT = "fit --id policy --period year --formula n~1"


def requests():
    """By name, a call that must be refused at a limit, or the words of a command that must."""
    import openpyxl
    import pandas as pd

    import bmsfit as bf
    from bmsfit import limits

    panel = bf.datasets.simulate_bms(policies=60, years=4)
    glm, scale = bf.CountGLM("claims ~ 1"), bf.Scale.named("italy")

    def formula(terms):
        return lambda: bf.CountGLM(f"claims ~ {terms}").fit(panel)

    def file(name, content):
        Path(name).write_bytes(content)
        return name

    def study(name, more):
        text = f'format = 2\nformula = "claims ~ 1"\n[models.bms]\n{more}\n[data]\ndataset = "simulate_bms"'
        return f"run {file(name, text.encode())}"

    def archive():  # the stated size alone must stop it
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as packed:
            packed.writestr("c.csv", "policy,year\n")
            packed.infolist()[0].file_size = HUGE
        return content.getvalue()

    def lowered(limit, most, call):
        def run():
            usual, limit.most = limit.most, most
            try:
                call()
            finally:
                limit.most = usual

        return run

    def read(name, **options):
        return lambda: bf.read_panel(name, id="policy", period="year", **options)

    table = wrapped = b"policy,year,n\n1,2020,0\n2,2020,1\n"
    for _ in range(9):
        wrapped = gzip.compress(wrapped)
    book = openpyxl.Workbook()
    for line in range(1, 30):
        book.active.cell(line, 16_000, 1)
    book.save("wide.xlsx")
    pd.DataFrame({"policy": range(20), "year": 1}).to_parquet("c.parquet")
    names = [f"x{i}" for i in range(40)]
    return {
        "unpacked stream": f"{FIT} {file('c.gz', gzip.compress(bytes(1 << 24), 9) * 300)}",
        "unpacked archive": f"{FIT} {file('c.zip', archive())}",
        "layers": f"{FIT} {file('layers.gz', wrapped)}",
        "columns": f"{FIT} {file('line.csv', b'a,1,' * 500_000)}",
        "rows of text": lowered(limits.CONTRACTS, 1, read(file("c.csv", table))),
        "rows of Parquet": lowered(limits.CONTRACTS, 10, read("c.parquet")),
        "sheet": lowered(limits.SHEET_CELLS, 100_000, read("wide.xlsx")),
        "files": read([f"{i}.csv" for i in range(20_000)]),
        "filter's length": read("c.csv", where="n > 0 or " * 10_000 + "n > 0"),
        "filter's depth": read("c.csv", where="(" * 500 + "n > 0" + ")" * 500),
        "range": f"{FIT} c.csv --model bms --jump 1-999999999",
        "study's size": f"run {file('big.toml', b'# ' * 1_000_000)}",
        "study's brackets": study("deep.toml", "a = " + "[" * 5000 + "]" * 5000),
        "study's keys": study("dots.toml", "a" + ".a" * 50_000 + " = 1"),
        "study's draws": study("draws.toml", f"[bootstrap]\ndraws = {HUGE}"),
        "formula's length": formula(" + ".join(["region"] * 10_000)),
        "formula's depth": formula("(" * 500 + "region" + ")" * 500),
        "terms": formula(" * ".join(names)),
        "power": formula(f"(region + product)**{HUGE}"),
        "products": formula(f"({' + '.join(names)})**15"),
        "spline": formula(f"bs(machines, df={HUGE})"),
        "degree": formula(f"poly(machines, {HUGE})"),
        "candidates": lambda: bf.BMS(
            "claims ~ 1", jump=range(1, 1001), level_min=range(100), level_max=range(100, 300)
        ).fit(panel),
        "bootstrap": lambda: bf.bootstrap(glm, panel, draws=HUGE),
        "folds": lambda: bf.cross_validate({"glm": glm}, panel, folds=HUGE),
        "workers": lambda: bf.cross_validate({"glm": glm}, panel, workers=HUGE),
        "known years": lambda: bf.history_study(
            bf.BMS("claims ~ 1", rating_from=int(panel.frame.year.max())), panel, years=range(HUGE)
        ),
        **{
            f"sampler's {name}": lambda name=name: bf.MVNB("claims ~ 1").sample(panel, **{name: HUGE})
            for name in ("draws", "tune", "chains", "cores")
        },
        **{
            f"simulate_{kind}: {size}": lambda kind=kind, size=size: getattr(bf.datasets, f"simulate_{kind}")(
                **{size: HUGE}
            )
            for kind, sizes in {
                "bms": ["policies", "years", "hidden_years"],
                "lgpif": ["entities", "years"],
                "drivers": ["drivers", "years"],
                "book": ["policies"],
            }.items()
            for size in sizes
        },
        "states": lambda: bf.Scale.step(top=HUGE, up=1),
        "years of a distribution": lambda: scale.distribution(0.1, years=HUGE),
        "order of a sojourn": lambda: bf.Sojourn.negative_binomial(mean=5, order=HUGE),
    }


def outcome(request):
    from bmsfit.cli import main

    if isinstance(request, str):
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = main(request.split())
        return said.getvalue() if status == 2 else f"status {status}"
    try:
        request()
    except Exception as error:
        return f"{'Error' if isinstance(error, ValueError) else type(error).__name__}: {error}"
    return "accepted"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES << 30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS,) * 2)
    os.chdir(sys.argv[1])
    warnings.simplefilter("ignore")
    for name, request in requests().items():
        print(json.dumps([name, outcome(request)[:400]]), flush=True)
