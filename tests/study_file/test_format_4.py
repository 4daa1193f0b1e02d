from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.study_file.test_format_2 import prepared

SAMPLE = Path(__file__).parent / "format_4"
FORMULA = "claims ~ trade + offset(log(tariff_rate))"


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_study_of_format_4_means_what_it_meant(tmp_path):
    results = bf.run_study(SAMPLE / "study.toml", output=tmp_path / "out", workers=1, progress=False)
    panel = prepared(claims="paid > 500")
    frame = panel.frame
    panel = panel.assign(trade=2 * frame["business"], dear=np.where(frame["tariff_rate"] > 0.15, "yes", "no"))
    scale = bf.BMS(FORMULA, start="level", jump=2, level_min=95, level_max=106)
    models = {
        "bms": bf.PurePremium(scale, bf.SeverityGLM("paid ~ trade", large_loss=8000), by_level=True),
        "mvnb": bf.MVNB(FORMULA, start="level"),
    }
    assert {name: fit.model for name, fit in results.fits.items()} == models

    fit = results.fits["bms"]
    np.testing.assert_allclose(fit.frequency.params, scale.fit(panel).params, rtol=1e-5)
    impact = bf.premium_impact(panel, "premium", fit, commission=0.15, expenses=20)
    pd.testing.assert_frame_equal(bf.load(results.folder / "plan.json").quote(panel), impact.plan.quote(panel))
    np.testing.assert_allclose(results.tables["decision-projection"], impact.project(2, closed=True), rtol=1e-5)
    by_dear = impact.loss_ratios("dear", amount="paid")
    np.testing.assert_allclose(results.tables["decision-loss-ratios-by-dear"], by_dear, rtol=1e-5)
