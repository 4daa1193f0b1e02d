"""The examples and the links of the manual."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bmsfit as bf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
OUTPUT = re.compile(r"```\n\n```text\n(.*?)^```", re.DOTALL | re.MULTILINE)  # straight after an example


def name(page):
    return page.name


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, request, capsys):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    if any(
        re.search(r"\b(lgpif|lgpif_collision|lgpif_covers|french_motor)\b|BMSFIT_DATA", block[1]) for block in blocks
    ):
        request.getfixturevalue("real_data")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for block in blocks:  # padded, so that a traceback gives the page's own line
        exec(compile("\n" * text.count("\n", 0, block.start(1)) + block[1], str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if shown := OUTPUT.match(text, block.end(1)):
            assert printed.split() == shown[1].split()
    plt.close("all")


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "reports").glob("*.md"))], ids=name)
def test_every_link_leads_to_a_file(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []


def test_every_public_name_exists():
    for module in (bf, bf.datasets, bf.plots):
        assert all(getattr(module, public) is not None for public in module.__all__)
