import pytest

from bmsfit.studies.replication.park_simulation import simulated_dependence
from reports.scripts.hunger_study import main


def test_one_command_writes_our_slope_beside_the_papers(tmp_path):
    assert main([str(tmp_path / "new" / "study.md"), "--drivers", "40000", "--seed", "1"]) == 0
    page = (tmp_path / "new" / "study.md").read_text()
    cells = next(line for line in page.splitlines() if line.startswith("| Korean scale")).split("|")
    ours = simulated_dependence("korean", drivers=40_000, seed=1).trend["estimate"]
    assert (float(cells[2]), float(cells[6])) == pytest.approx((ours, -0.0080), abs=5e-5)
    assert "40,000 synthetic drivers" in page and "Korean scale: the trend line falls from +" in page
    assert "(study.png)" in page and (tmp_path / "new" / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "drivers", "message"), [("study.png", "1000", "must end in .md"), ("study.md", "0", "drivers must be")]
)
def test_a_mistake_gives_a_message_and_writes_nothing(tmp_path, capsys, name, drivers, message):
    assert main([str(tmp_path / name), "--drivers", drivers]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
