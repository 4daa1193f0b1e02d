"""LaTeX tables must compile, whatever their labels and their length."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit._files.writing.markup import latex
from bmsfit.report.tables import table_of


def test_common_signs_are_set_as_themselves():
    assert latex("≥ 25 µ Zürich Plzeň β") == r"$\geq$ 25 µ Zürich Plze\v{n} $\beta$"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed.")
def test_any_label_compiles_and_a_long_table_runs_over_pages(tmp_path):
    signs = [chr(code) for span in [(0, 0x500), (0x1E00, 0x2300), (0xFF00, 0xFF60)] for code in range(*span)]
    labels = ["".join(signs[at : at + 6]) for at in range(0, len(signs), 6)] + ["[0, 25)", "*", "東京 🚗", "a\\\\b"]
    table = table_of(pd.DataFrame({"≤ x": 1.5}, pd.Index(labels, name="label")), title="東京\n≥")
    frame = pd.DataFrame({"policy": range(180), "year": 2020, "n": np.tile([1, 2], 90)})
    panel = bf.Panel(frame.assign(band=[f"≥ {i // 2}" for i in range(180)]), id="policy", period="year")
    summary = bf.CountGLM("n ~ band").fit(panel).summary()
    for package, body in [("", table.to_latex() + summary.as_latex()), (",longtable", table.to_latex(longtable=True))]:
        document = rf"\documentclass{{article}}\usepackage{{booktabs{package}}}\begin{{document}}"
        (tmp_path / "t.tex").write_text(f"{document}\n{body}\n\\end{{document}}", encoding="utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "t.tex"]
        log = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False
        ).stdout
        assert re.findall(r"^!.*|Overfull \\vbox|Float too large", log, re.MULTILINE) == []
        assert int(re.search(r"\((\d+) pages", log)[1]) >= len(labels) / 50
