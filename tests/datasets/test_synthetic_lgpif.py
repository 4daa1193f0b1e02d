import numpy as np
import pandas as pd
import pytest

import bmsfit as bf


def test_the_default_panel_has_the_papers_size_and_repeats_with_its_seed():
    panel = bf.datasets.simulate_lgpif()
    assert (panel.n_policies, len(panel)) == (497, 497 * 5)
    assert sorted(set(panel.frame["year"])) == [2006, 2007, 2008, 2009, 2010]
    pd.testing.assert_frame_equal(panel.frame, bf.datasets.simulate_lgpif(seed=0).frame)
    assert not panel.frame.equals(bf.datasets.simulate_lgpif(seed=1).frame)
    assert ((panel.frame["amount"] > 0) == (panel.frame["claims"] > 0)).all()


def test_a_fit_recovers_table_7_of_ahn_et_al():
    frequency = [-2.767, 0.597, 1.907, 0.411, -1.351, -0.012, 1.247, 2.139]
    severity = [8.829, -0.036, 0.341, -0.173, 0.497, 0.316, 0.180, -0.027]
    model = bf.FrequencySeverity("claims ~ type + C(coverage)", "amount ~ type + C(coverage)")
    fit = model.fit(bf.datasets.simulate_lgpif(entities=4000))
    assert (np.abs(fit.params - [*frequency, *severity, 0.670, 0.992, 0.293, -0.447]) < 3.5 * fit.bse).all()


def test_any_positive_size_is_allowed():
    assert len(bf.datasets.simulate_lgpif(entities=1, years=12)) == 12
    with pytest.raises(ValueError, match="entities must be a whole number"):
        bf.datasets.simulate_lgpif(entities=0)
