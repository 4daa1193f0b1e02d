import pytest

from bmsfit.studies.replication import asmussen, lgpif, oh, papers
from bmsfit.studies.replication.check import Cell, Check, Correction, compare_cells


@pytest.fixture
def only(monkeypatch, tmp_path):
    """Run in an empty folder, on one paper. Each paper's own tests cover its checks."""
    monkeypatch.chdir(tmp_path)
    return lambda checks: monkeypatch.setattr(papers, "PAPERS", [papers.Paper("A paper", checks)])


def test_there_are_five_papers():
    assert len({paper.checks for paper in papers.PAPERS}) == 5


def test_the_report_has_every_table(cli, only, tmp_path):
    only(asmussen.checks)
    status, out, _ = cli("replicate")
    text = (tmp_path / "reports" / "replication.md").read_text(encoding="utf-8")
    assert status == 0
    assert "3 tables and examples: 1 reproduced; 2 not checked. Of 29 cells, 0 are outside" in out
    assert "Identities that hold, and are not counted: 3." in out
    assert "| Table 3 | The German scale | not checked |  | Only 7 of its 29 rows" in text
    assert "| -0.0013 on 0.82 (Ireland, year 5, level 1) |" in text
    assert "| level 3 | 70 / 70 | 2 / 2 | 5 / 5 | 6 / 6 |" in text


def test_a_difference_is_shown_with_its_expected_value_and_fails_without_one(cli, only, tmp_path):
    rows = [Cell("a|b", "x", 1.0, 1.5, 0.1), Cell("a|b", "y", 2.0, 1.8, 0.01), Cell("c", "x", 5000.0, 5004.0, 15.0)]
    cells = compare_cells(rows, {"a|b, x": Correction(1.5, 0.01, "A misprint.")})
    only(lambda: [Check("Author", "Table 1", "Title", cells)])
    status, _, err = cli("replicate", "--output", "own.md")
    text = (tmp_path / "own.md").read_text(encoding="utf-8")
    assert status == 1
    assert "neither as printed nor as expected: Author, Table 1" in err
    assert r"| differs | 3 | +4 on 5000 (c, x); against its tolerance, -0.2 on 2 (a\|b, y) |" in text
    assert r"| a\|b, x | 1 | 1.5 | +0.5 | 0.1 | 1.5 ± 0.01 | A misprint. |" in text
    assert r"| a\|b, y | 2 | 1.8 | -0.2 | 0.01 |  | **No reason is known.** |" in text
    assert r"| a\|b | **1 / 1.5** | **2 / 1.8** |" in text


def test_a_reason_does_not_excuse_any_value(cli, only, tmp_path):
    rows = [Cell(f"level {level}", "", 1.0, -999.0, 0.1) for level in range(10)]
    cells = compare_cells(rows, {row.name: Correction(1.5, 0.01, "A misprint.") for row in rows})
    only(lambda: [Check("Author", "Table 1", "Title", cells)])
    assert cli("replicate", "--output", "own.md")[0] == 1
    assert (tmp_path / "own.md").read_text(encoding="utf-8").count("misses the expected one too") == 10


def test_with_no_network_the_tables_that_need_data_are_not_run(cli, only, monkeypatch):
    def offline():
        raise OSError("The download failed.")

    monkeypatch.setattr(lgpif, "lgpif_collision", offline)
    only(oh.checks)
    status, out, err = cli("replicate")
    assert status == 0
    assert "7 reproduced; 2 not run; 1 not checked" in out
    assert "Not run: Oh et al., Table 7; Oh et al., Table C.10." in err and "The download failed." in err


def test_a_failed_run_leaves_the_earlier_report(cli, only, tmp_path):
    def failing():
        raise ValueError("no figures")

    only(failing)
    (tmp_path / "own.md").write_text("earlier")
    assert cli("replicate", "--output", "own.md")[0] == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("own.md", "earlier")]
