from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.study_file.test_format_2 import prepared

SAMPLE = Path(__file__).parent / "format_3"
FORMULA = "claims ~ business + control(C(region)) + offset(log(tariff_rate))"


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_study_of_format_3_means_what_it_meant(tmp_path):
    results = bf.run_study(SAMPLE / "study.toml", output=tmp_path / "out", workers=1, progress=False)
    panel = prepared(claims="paid > 500")
    assert {name: fit.model for name, fit in results.fits.items()} == {
        "plain": bf.CountGLM(FORMULA),
        "mvnb": bf.MVNB(FORMULA),
    }
    np.testing.assert_allclose(results.fits["plain"].bse, bf.CountGLM(FORMULA).fit(panel, cov_type="cluster").bse, 1e-5)

    effects = bf.MVNB(FORMULA).fit(panel)
    long = bf.relativities(bf.Scale.step(8, 3, entry=4), effects.portfolio(), sojourn=bf.Sojourn.negative_binomial(9))
    np.testing.assert_allclose(results.tables["long-optimal"]["relativity"], long.table["relativity"], rtol=1e-5)

    short = bf.relativities(bf.Scale.step(5, 2, entry=2), effects.portfolio(), sojourn=bf.Sojourn.estimate(panel))
    plan = bf.RatingPlan(effects, short, start="level", conversion={old: (old - 95) // 2 for old in range(95, 107)})
    impact = bf.premium_impact(panel, "premium", plan, cap=0.3, expenses=40, minimum_premium=200)
    saved = bf.load(results.folder / "plan.json")
    pd.testing.assert_frame_equal(saved.quote(panel), impact.plan.quote(panel), rtol=1e-5)
