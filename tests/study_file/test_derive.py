"""The section [data.derive]. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.study_file.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
DATA_SET = 'dataset = "simulate_bms"\npolicies = 400'
FILE = 'file = "book.csv"\nid = "policy"\nperiod = "year"\nexposure = "exposure"'
DERIVE = 'Capped = "minimum(claims, 2)"\nSize-Band = "cut(machines, [0, 5, np.inf])"'


@pytest.fixture(scope="module")
def frame():
    return bf.datasets.simulate_bms(policies=400, seed=0).frame


@pytest.fixture
def study(tmp_path, frame):
    frame.to_csv(tmp_path / "book.csv", index=False)

    def write(data, derive):
        top = 'format = 2\nformula = "Capped ~ `Size-Band`"'
        rest = '[models.glm]\n[checks]\nby = "Size-Band"'
        (tmp_path / "s.toml").write_text(f"{top}\n[data]\n{data}\n[data.derive]\n{derive}\n{rest}\n")
        return tmp_path / "s.toml"

    return write


@pytest.mark.parametrize("data", [DATA_SET, FILE])
def test_a_study_fits_the_derived_columns_and_its_fit_keeps_them(study, frame, data, tmp_path):
    bf.run_study(study(data, DERIVE), output=tmp_path / "out", progress=False)
    fit = bf.load(next((tmp_path / "out").rglob("glm.json")))
    made = frame.assign(n=frame.claims.clip(upper=2), band=pd.cut(frame.machines, [-1, 5, np.inf]))
    reference = bf.CountGLM("n ~ band").fit(bf.Panel(made, id="policy", period="year", exposure="exposure"))
    assert fit.params.to_numpy() == pytest.approx(reference.params.to_numpy())
    assert list(fit.plan().read_panel(tmp_path / "book.csv").frame)[-2:] == ["Capped", "Size-Band"]
    assert "Values of Capped derived as minimum(claims, 2)" in next((tmp_path / "out").glob("*.html")).read_text(
        "utf-8"
    )


@pytest.mark.parametrize("data", [DATA_SET, FILE])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('x = "claims +"', "In [data.derive] of s.toml: Column 'x' cannot be derived"),
        ('x = "center(machines)"', "learns from the data"),
        ("x = 1", "expression in quotes"),
        ('capped = "1"', "names 'capped' twice"),
        ('x = "claim + 1"', "Did you mean 'claims'?"),
        ('x = "1 / claims"', "divides by zero"),
    ],
)
def test_the_check_finds_a_bad_expression(cli, study, data, line, message):
    status, _, err = cli("run", study(data, f"{DERIVE}\n{line}"), "--check")
    assert status != 0
    assert message in err


@pytest.mark.parametrize("line", ['where = "year > 2"', 'first_period = "since"', "segments = true"])
def test_a_key_of_data_below_the_section_is_refused(study, line):
    with pytest.raises(ValueError, match="Move the line above"):
        Plan.read(study(FILE, f"{DERIVE}\n{line}"))
