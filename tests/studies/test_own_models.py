"""A user's own object in place of a model, and a model that declares no more than a study needs."""

from dataclasses import dataclass

import pytest
from pandas.testing import assert_frame_equal

import bmsfit as bf
from bmsfit.models.fitting.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
QUIET = {"workers": 1, "progress": False}
GLM = bf.CountGLM("claims ~ region", rating_from=2016)
SCORE = bf.KappaN("claims ~ region", scope="all_claims")


class Plain:
    formula, rating_from = GLM.formula, GLM.rating_from

    def fit(self, panel):
        return GLM.fit(panel)


class Forwarding:
    def __getattr__(self, name):
        return getattr(GLM, name)


@dataclass(frozen=True)
class Declared(Model):
    @property
    def _formulas(self):
        return SCORE._formulas

    @property
    def _other_columns(self):
        return SCORE._other_columns

    def fit(self, panel):
        return SCORE.fit(panel)


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=300, years=6)


@pytest.mark.parametrize(("own", "same"), [(Plain(), GLM), (Forwarding(), GLM), (Declared(), SCORE)])
def test_it_is_studied_as_the_model_that_it_stands_for(panel, own, same):
    found, expected = (bf.cross_validate({"model": model}, panel, folds=2, **QUIET) for model in (own, same))
    assert found.contracts == expected.contracts
    assert_frame_equal(found.table, expected.table)
    found, expected = (bf.bootstrap(model, panel, draws=3, **QUIET) for model in (own, same))
    assert_frame_equal(found.draws, expected.draws, atol=1e-6)


@pytest.mark.parametrize("own", ["claims ~ region", type("NoFit", (), {"formula": "claims ~ region"})()])
def test_an_object_with_no_formula_or_no_fit_is_refused(panel, own):
    with pytest.raises(TypeError, match="bootstrap takes a model"):
        bf.bootstrap(own, panel)
