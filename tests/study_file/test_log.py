import pytest

import bmsfit as bf
from bmsfit.study_file.log import Log


def test_a_warning_of_the_folds_points_at_a_file_and_not_at_an_attribute():
    panel, log = bf.datasets.simulate_bms(0, policies=200, years=6), Log(progress=False)
    narrow = bf.BMS("claims ~ 1", scope="all_claims", jump=[1, 2], level_min=[99, 100], level_max=[101, 102])
    with pytest.warns(bf.BmsfitWarning), log.step("Validation"):
        bf.cross_validate({"bms": narrow}, panel, folds=2, workers=1, progress=False)
    text = " ".join(message for _, message in log.notes)
    assert "tables/validation-warnings.csv" in text
    assert "fit_notes" not in text
