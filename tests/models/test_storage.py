import json
import os
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsfit as bf
from bmsfit.models.fitting.saving import save
from bmsfit.models.storage import VERSION
from bmsfit.models.storage.document import Entry, to_text

TERMS = "claims ~ region + log(machines)"
SMALL = {"jump": range(2, 5), "level_min": [96, 98, 99], "level_max": range(104, 108)}
TYPES = ["claims", "other_claims"]
MODELS = {
    "glm": bf.CountGLM(TERMS),
    "pig": bf.CountGLM(TERMS, "pig2", rating_from=2016),
    "kappa_n": bf.KappaN(TERMS, "nb1", scope="all_claims"),
    "kappa_n_types": bf.KappaN(TERMS, scope=TYPES, rating_from=2016, history=bf.History("expected", years=2)),
    "bms": bf.BMS(TERMS, "nb2", **SMALL),
    "bms_runs": bf.BMS(TERMS, **SMALL, run_length=range(2, 4), run_bonus=range(3), search="exhaustive"),
    "bms_types": bf.BMS(TERMS, scope=TYPES, jump={"claims": range(1, 4), "other_claims": 2}, level_max=108),
    "bms_history": bf.BMS(TERMS, **SMALL, rating_from=2016, history=bf.History("mvnb", years=2, horizon=6)),
    "bms_claim_free": bf.BMS(TERMS, **SMALL, history=bf.History("claim_free")),
    "severity": bf.SeverityGLM("amount ~ region + claims", family="inverse_gaussian"),
    "mvnb": bf.MVNB(TERMS),
    "lognormal": bf.PoissonLognormal("claims ~ region + product"),
    "joint": bf.FrequencySeverity("claims ~ region", "amount ~ product"),
}

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@cache
def farms(seed=0, policies=300):
    panel = bf.datasets.simulate_bms(seed, policies=policies, years=6, hidden_years=4)
    rng, frame = np.random.default_rng(seed), panel.frame
    return panel.assign(
        amount=rng.gamma(
            2.0 * frame["claims"], 500 * rng.lognormal(0, 0.5, policies + 1)[pd.factorize(frame.policy)[0]]
        ),
        age=rng.uniform(20, 70, len(frame)).clip(21, 69),
        band=rng.integers(1, 4, len(frame)),
        alarm=rng.random(len(frame)) < 0.4,
        **{"sum insured": rng.lognormal(3, 1, len(frame)), "région": frame["region"].astype(str) + ' "é"'},
    )


@cache
def fitted(name):
    return MODELS[name].fit(farms(), cov_type="cluster" if name in ("pig", "mvnb") else "nonrobust")


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    return bf.load(folder / "fit.json")


def assert_same(left, right):
    if isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    elif isinstance(left, pd.Series):
        pd.testing.assert_series_equal(left, right, check_exact=True)
    else:
        assert left == right


@pytest.fixture
def edited(tmp_path):
    """Save a fit, change the value at a dotted place in its file (... removes it), and load it."""

    def load(name, place, value):
        path = tmp_path / "fit.json"
        fitted(name).save(path)
        document = parent = json.loads(path.read_text(encoding="utf-8"))
        *parents, last = [int(key) if key.isdigit() else key for key in place.split(".")]
        for key in parents:
            parent = parent[key]
        if value is ...:
            del parent[last]
        else:
            parent[last] = value
        path.write_text(json.dumps(document))
        return bf.load(path)

    return load


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_fit_gives_every_result_of_the_original_to_the_last_bit(name, tmp_path):
    fit, new = fitted(name), farms(1, 60)
    loaded = reloaded(fit, tmp_path)
    assert type(loaded) is type(fit)
    assert loaded.model == MODELS[name]
    assert str(loaded.summary()) == str(fit.summary())
    for attribute in ["params", "llf", "aic", "bic", "notes", "converged", "profile", "jump", "tariff_terms"]:
        assert_same(getattr(loaded, attribute, None), getattr(fit, attribute, None))
    for method in ["predict", "log_score", "levels", "renewal", "by_level", "predict_amount"]:
        if hasattr(fit, method):
            assert_same(getattr(loaded, method)(new), getattr(fit, method)(new))
    for method in ["cov_params", "to_frame", "wald_test_terms", "by_level"]:
        if hasattr(fit, method):
            assert_same(getattr(loaded, method)(), getattr(fit, method)())
    if hasattr(fit, "portfolio"):
        scale = bf.Scale.step(top=3, up=1)
        assert_same(*(bf.relativities(scale, each.portfolio()).table for each in (loaded, fit)))

    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "fit.json").read_bytes()


@pytest.mark.parametrize(
    "terms",
    [
        "bs(age, df=5) + center(log(machines))",
        "bs(age, knots=[30, 50], degree=2, lower_bound=18, upper_bound=80):alarm",
        "cr(age, df=3, constraints='center') + standardize(machines)",
        "0 + cc(age, df=4)",
        "poly(age, 3) + poly(machines, 2, raw=True)",
        "scale(bs(age, df=4)) + scale(poly(machines, 2), center=False)",
        "scale(`sum insured`) + région",
        "C(band, contr.sum) * alarm + C(region, Treatment('north'))",
        "C(digitize(age, [30, 50])) + C(alarm) + C(band / 2) + I(product == 'dairy')",
        "1",
    ],
)
def test_learnt_terms_are_not_learnt_again_from_the_rows_that_are_rated(terms, tmp_path):
    panel = farms()
    fit = bf.CountGLM(f"claims ~ {terms}").fit(panel)
    loaded, young = reloaded(fit, tmp_path), panel.select(panel.frame["age"] < 30)
    assert_same(loaded.predict(young), fit.predict(young))
    np.testing.assert_allclose(loaded.predict(young), fit.predict(panel)[young.frame.index], rtol=1e-10)


@pytest.mark.parametrize("term", ["zone", "C(zone)", "I(zone == '10')"])
def test_labels_that_were_text_in_the_fit_match_in_a_file_where_all_are_numbers(term, tmp_path):
    panel = farms().assign(zone=lambda frame: frame["band"].map({1: "01", 2: "2A", 3: "10"}))
    loaded = reloaded(bf.CountGLM(f"claims ~ {term}").fit(panel), tmp_path)
    part = panel.select(panel.frame["zone"] != "2A")
    assert_same(loaded.predict(part.assign(zone=part.frame["zone"].astype(int))), loaded.predict(part))


def test_categories_that_were_numbers_in_the_fit_stay_numbers(tmp_path):
    panel = farms().assign(zone=lambda frame: frame["band"].astype("category"))
    fit = bf.CountGLM("claims ~ zone + I(zone == 3):age").fit(panel)
    for kind in (int, float, str):
        new = panel.assign(zone=panel.frame["band"].astype(kind))
        assert_same(reloaded(fit, tmp_path).predict(new), fit.predict(panel))


def test_bands_from_pandas_cut_are_saved_as_their_text(tmp_path):
    panel = farms().assign(ages=lambda frame: pd.cut(frame["age"], [0, 30, 50, 100]))
    fit = bf.CountGLM("claims ~ ages").fit(panel)
    assert list(fit.params.index) == ["Intercept", "ages[T.(30, 50]]", "ages[T.(50, 100]]"]
    for new in (panel, panel.assign(ages=panel.frame["ages"].astype(str))):
        assert_same(reloaded(fit, tmp_path).predict(new), fit.predict(panel))


def test_a_fit_on_dates_keeps_its_first_rated_day(tmp_path):
    panel = farms().assign(year=lambda frame: pd.to_datetime(frame["year"].astype(str) + "-03-01"))
    fit = bf.KappaN(TERMS, rating_from=pd.Timestamp("2016-06-30")).fit(panel)
    assert_same(reloaded(fit, tmp_path).predict(panel), fit.predict(panel))


def test_an_infinite_estimate_is_kept_in_strict_json(tmp_path):
    frame = pd.DataFrame({"policy": np.repeat(range(20), 2), "year": [1, 2] * 20, "claims": [0, 1] * 20})
    fit = bf.MVNB("claims ~ 1").fit(bf.Panel(frame, id="policy", period="year"))
    assert reloaded(fit, tmp_path).params["nu"] == np.inf
    document = json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    assert document["estimates"]["parameters"]["nu"] == "Infinity"


@given(st.lists(st.floats()))
def test_every_float_survives_the_text(values):
    document = json.loads(to_text({"x": np.array(values)}), parse_constant=pytest.fail)
    np.testing.assert_array_equal(Entry(document)["x"].numbers(None, finite=False), values)


def test_the_file_names_no_module_and_no_private_attribute(tmp_path):
    for name in MODELS:
        fitted(name).save(tmp_path / "fit.json")
        text = (tmp_path / "fit.json").read_text(encoding="utf-8")
        assert '"_' not in text
        assert "bmsfit." not in text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_still_loads(encoding, tmp_path):
    path, fit = tmp_path / "fit.json", fitted("bms")
    fit.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True, indent=4), encoding, newline="\r\n")
    assert str(bf.load(path).summary()) == str(fit.summary())


def test_a_file_saved_again_in_a_code_page_says_so(tmp_path):
    path = tmp_path / "fit.json"
    bf.CountGLM("claims ~ région").fit(farms()).save(path)
    path.write_text(path.read_text("utf-8"), "cp1252")
    with pytest.raises(bf.DataError, match="no longer UTF-8"):
        bf.load(path)


@pytest.mark.parametrize(
    "term", ["open('{}', 'w')", "I(__import__('os').mkdir('{}'))", "np.save('{}', age)", "{{age.to_csv('{}')}}"]
)
def test_a_formula_in_a_file_cannot_run_code(term, edited, tmp_path):
    trace = tmp_path / "trace.npy"
    with pytest.raises(bf.DataError, match="not allowed"):
        edited("glm", "model.formula", f"claims ~ {term.format(trace.as_posix())}")
    assert not trace.exists()


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("glm", "version", VERSION + 1, f"format version {VERSION + 1}.*Upgrade bmsfit"),
        ("glm", "format", "other", "not a saved fit"),
        ("glm", "model.name", "os.system", "model.name must be one of CountGLM"),
        ("glm", "model.family", "nb1", "estimates.names are not the parameters"),
        ("glm", "model.link", "identity", "model.link is not an argument"),
        ("glm", "model.formula", "claims ~ region", "term_widths"),
        ("glm", "estimates.parameters.Intercept", "NaN", "Intercept must be finite"),
        ("glm", "estimates.parameters.Intercept", float("nan"), "bare NaN"),
        ("glm", "estimates.covariance.0", [1.0], "covariance must hold 5 by 5 numbers"),
        ("glm", "estimates.cov_type", "posterior", "this model has none"),
        ("glm", "designs.0.categories.region", ..., r"designs\[0\].categories.region is missing"),
        ("bms", "estimates.parameters.tau", -1, "tau is out of range"),
        ("bms", "scale.level_min", 101, "scale.level_min is out of range"),
        ("bms", "scale.jumps", [2.5], "must be a whole number"),
        ("bms_history", "history_model", None, "history_model must be an object"),
        ("joint", "estimates.parameters.rho", 1.5, "rho is out of range"),
    ],
)
def test_a_changed_file_is_refused_with_the_place_of_the_fault(name, place, value, message, edited):
    with pytest.raises(bf.DataError, match=message):
        edited(name, place, value)


def places(value, place=""):
    items = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    for key, item in items:
        if "." not in str(key):
            yield f"{place}{key}"
            yield from places(item, f"{place}{key}.")


@pytest.mark.parametrize("name", ["bms_history", "severity", "joint"])
def test_a_value_of_the_wrong_kind_anywhere_is_refused(name, edited, tmp_path):
    fitted(name).save(tmp_path / "whole.json")
    for place in set(places(json.loads((tmp_path / "whole.json").read_text()))) - {"bmsfit"}:
        with pytest.raises(bf.DataError):
            edited(name, place, {"x": [None]})


def test_a_fit_that_lost_its_centre_does_not_take_it_from_new_rows(tmp_path):
    path = tmp_path / "fit.json"
    bf.CountGLM("claims ~ center(age)").fit(farms()).save(path)
    document = json.loads(path.read_text())
    del document["designs"][0]["transforms"]["center(age)"]["center"]
    path.write_text(json.dumps(document))
    with pytest.raises(bf.DataError, match="lacks the knots or centres"):
        bf.load(path).predict(farms())


def test_a_file_cut_short_anywhere_is_refused(tmp_path):
    path = tmp_path / "fit.json"
    fitted("bms").save(path)
    content = path.read_bytes()
    for length in [0, *range(30, len(content) - 1, 97)]:
        path.write_bytes(content[:length])
        with pytest.raises(bf.DataError, match=r"damaged: (its JSON is cut short|it is empty)"):
            bf.load(path)


@pytest.mark.parametrize(
    "content", [b"policy,year\n1,2020\n", b"\x80\x04K\x01.", b'{"llf": NaN}', b"[1]", b"[" * 10**5], ids=len
)
def test_a_file_of_another_kind_is_refused(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(bf.DataError, match="not a saved fit"):
        bf.load(tmp_path / "other")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no saved fit .*gone\.json"):
        bf.load(tmp_path / "gone.json")


def test_a_save_that_fails_leaves_the_earlier_fit_and_nothing_else(tmp_path, monkeypatch):
    fitted("glm").save(tmp_path / "fit.json")

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fitted("bms").save(tmp_path / "fit.json")
    assert bf.load(tmp_path / "fit.json").model == MODELS["glm"]
    assert os.listdir(tmp_path) == ["fit.json"]


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    class Mine(bf.CountGLM):
        pass

    with pytest.raises(TypeError, match="Only a fit"):
        save(MODELS["glm"], tmp_path / "fit.json")
    with pytest.raises(TypeError, match="Mine cannot be saved"):
        Mine(TERMS).fit(farms()).save(tmp_path / "fit.json")
    fit = fitted("glm")
    with pytest.raises(ValueError, match="Intercept must be finite"):
        replace(fit, _estimates=replace(fit._estimates, values=fit._estimates.values * np.nan)).save(
            tmp_path / "fit.json"
        )
    assert not os.listdir(tmp_path)
