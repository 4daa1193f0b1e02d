"""Results show as tables in Jupyter."""

import pytest
from scipy import stats

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")

LABEL = "<b>north"
SCALE = bf.Scale.named("ireland")
PORTFOLIO = bf.Portfolio([0.1, 0.3], effect=bf.GammaEffect(1), names=[LABEL, "south"])
FORMULA = "all_claims ~ region"


def study(folder):
    file = folder / "study.toml"
    file.write_text(
        f'format = 1\nformula = "{FORMULA}"\n[data]\ndataset = "simulate_bms"\npolicies = 300\n[models.glm]'
    )
    return bf.run_study(file, progress=False)


RESULTS = {
    "fit": lambda panel: bf.BMS(FORMULA).fit(panel),
    "scale": lambda panel: SCALE,
    "portfolio": lambda panel: PORTFOLIO,
    "tariff": lambda panel: bf.relativities(SCALE, PORTFOLIO),
    "intervals": lambda panel: bf.MVNB(FORMULA).fit(panel).relativities(SCALE, draws=40),
    "credibility": lambda panel: bf.buhlmann_straub(panel, "claims"),
    "search": lambda panel: bf.search_scales(PORTFOLIO, top=3, up=[1, 2]),
    "retention": lambda panel: bf.optimal_retention(
        SCALE, base_premium=100, frequency=stats.poisson(0.1), severity=stats.expon(scale=1000)
    ),
    "validation": lambda panel: bf.cross_validate({LABEL: bf.CountGLM(FORMULA)}, panel, folds=2, progress=False),
    "bootstrap": lambda panel: bf.bootstrap(bf.BMS(FORMULA, jump=2), panel, draws=3, progress=False),
    "gam": lambda panel: bf.history_gam(FORMULA, panel, penalty=10),
    "history": lambda panel: bf.history_study(
        bf.KappaN(FORMULA, rating_from=2018), panel, years=1, methods="none", folds=2, progress=False
    ),
    "dependence": lambda panel: bf.dependence_by_level(bf.datasets.simulate_drivers(drivers=5000), "amount ~ 1"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_a_table_whose_labels_stay_text(name):
    shown = RESULTS[name](bf.datasets.simulate_bms(policies=400, years=6))._repr_html_()
    assert "<table" in shown
    assert LABEL not in shown


def test_a_scale_shows_its_published_relativities():
    assert all(f"<td>{value}</td>" in SCALE._repr_html_() for value in (0.5, 0.6, 0.7, 0.8, 0.9))


def test_a_study_shows_its_comparison(tmp_path):
    shown = study(tmp_path)._repr_html_()
    assert "<table" in shown
    assert "glm" in shown
