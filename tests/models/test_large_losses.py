"""Premiums that meet the cost, and the two models of amounts with offsets, segments and awkward designs."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bmsfit as bf
from tests.books import CAP, book, in_segments, panel_of

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@pytest.fixture(scope="module")
def data():
    return book(600)


@pytest.fixture(scope="module")
def joined(data):
    frame, claims = data
    return bf.join_claims(panel_of(frame.drop(columns=["claims", "amount"])), claims, claim_amount="amount")


@pytest.fixture(scope="module")
def capped_fit(joined):
    return bf.FrequencySeverity("claims ~ region", "amount ~ region", large_loss=CAP).fit(joined)


def gamma_glm(frame, amounts, formula="region", family=sm.families.Gamma, offset=None):
    rows = frame.assign(mean=amounts / frame["claims"])[frame["claims"] > 0]
    offset = None if offset is None else np.log(rows[offset])
    model = smf.glm(
        f"mean ~ {formula}", rows, family=family(sm.families.links.Log()), var_weights=rows["claims"], offset=offset
    )
    return model.fit(tol=1e-13, maxiter=500)


def capped_by_claim(frame, claims):
    totals = claims["amount"].clip(upper=CAP).groupby([claims["policy"], claims["year"]]).sum()
    return totals.reindex(pd.MultiIndex.from_frame(frame[["policy", "year"]]), fill_value=0).to_numpy()


def test_a_shortfall_warns_and_is_measured_against_the_observed_cost(data):
    panel = panel_of(data[0])
    with pytest.warns(bf.BmsfitWarning, match=r"of the observed cost, so they fall short.*large_loss"):
        fit = bf.FrequencySeverity("claims ~ 1", "amount ~ 1").fit(panel)
    balance = fit.predict_amount(panel).sum() / data[0]["amount"].sum()
    assert balance < 0.9 and fit.cost["balance"] == pytest.approx(balance)
    assert f"{balance:.1%} of the observed cost" in str(fit.summary())


@pytest.mark.parametrize("single", [False, True])
def test_the_estimates_are_those_of_the_capped_amounts(data, joined, single):
    frame, claims = data
    by_claim, by_mean = capped_by_claim(frame, claims), np.minimum(frame["amount"], CAP * frame["claims"])
    assert by_claim.sum() < 0.97 * by_mean.sum()
    amounts, panel = (by_claim, joined) if single else (by_mean, panel_of(frame))
    fit, expected = bf.SeverityGLM("amount ~ region", large_loss=CAP).fit(panel), gamma_glm(frame, amounts)
    assert_allclose(fit.params, expected.params, atol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=1e-5)
    large = (claims["amount"] > CAP).sum() if single else (frame["amount"] > CAP * frame["claims"]).sum()
    assert fit.cost["large_losses"] == large and fit.cost["factor"] == pytest.approx(1)
    assert fit.cost["loading"] == pytest.approx(frame["amount"].sum() / amounts.sum() - 1)
    assert (fit.predict(panel) * frame["claims"]).sum() == pytest.approx(frame["amount"].sum())
    assert fit.log_score(panel) == pytest.approx(-fit.llf)
    assert ("Each claim is" if single else "Each contract's mean claim is") in " ".join(str(fit.summary()).split())


def test_every_premium_of_the_joint_model_carries_the_loading(data, joined, capped_fit):
    frame, claims = data
    by_hand = panel_of(frame.assign(amount=capped_by_claim(frame, claims)))
    plain = bf.FrequencySeverity("claims ~ region", "amount ~ region").fit(by_hand)
    markup = frame["amount"].sum() / plain.predict_amount(by_hand).sum()
    assert_allclose(capped_fit.params, plain.params, atol=1e-6)
    assert markup == pytest.approx((1 + capped_fit.cost["loading"]) * capped_fit.cost["factor"])
    assert_allclose(capped_fit.predict_amount(joined), markup * plain.predict_amount(by_hand), rtol=1e-6)
    assert_allclose(capped_fit.predict(joined), plain.predict(by_hand), rtol=1e-6)
    for column in ("severity", "premium"):
        assert_allclose(capped_fit.renewal(joined)[column], markup * plain.renewal(by_hand)[column], rtol=1e-6)
    for panels in [(), (joined,)]:
        assert_allclose(capped_fit.portfolio(*panels).severities, markup * plain.portfolio().severities, rtol=1e-6)


def test_a_posterior_meets_the_cost_too():
    frame = book(250)[0]
    model = bf.FrequencySeverity("claims ~ 1", "amount ~ 1", copula="independent", large_loss=CAP)
    fit = model.sample(panel_of(frame), draws=60, tune=60, chains=2, cores=1, progress=False)
    assert fit.predict_amount(panel_of(frame)).sum() == pytest.approx(frame["amount"].sum())
    assert fit.params["severity.Intercept"] == pytest.approx(
        model.fit(panel_of(frame)).params["severity.Intercept"], abs=0.1
    )
    assert "loading" in str(fit.summary())


def test_single_claims_follow_their_rows_and_a_change_of_the_totals_is_named(data, joined, capped_fit):
    frame, claims = data
    model, keep = bf.SeverityGLM("amount ~ region", large_loss=CAP), (frame["year"] > 2016).to_numpy()
    part = model.fit(joined.assign(other=1).select(keep))
    assert_allclose(part.params, gamma_glm(frame[keep], capped_by_claim(frame, claims)[keep]).params, atol=1e-6)
    with pytest.warns(bf.BmsfitWarning, match="the mean claim is capped instead"):
        inflated = model.fit(joined.assign(amount=1.1 * frame["amount"]))
    assert_allclose(
        inflated.params, gamma_glm(frame, np.minimum(1.1 * frame["amount"], CAP * frame["claims"])).params, atol=1e-6
    )
    with pytest.warns(bf.BmsfitWarning, match="the mean claim is capped instead"):
        capped_fit.predict_amount(panel_of(frame))


def test_a_saved_fit_keeps_its_loading(joined, capped_fit, tmp_path):
    severity = bf.SeverityGLM("amount ~ region", large_loss=CAP).fit(joined)
    for fit, method in [(severity, "predict"), (capped_fit, "predict_amount")]:
        fit.save(path := tmp_path / "fit.json")
        assert_allclose(getattr(bf.load(path), method)(joined), getattr(fit, method)(joined))
        assert bf.load(path).cost.equals(fit.cost)
        path.write_text(json.dumps(json.loads(path.read_text()) | {"cost": None}))
        with pytest.raises(bf.DataError, match="loading"):
            bf.load(path)


def test_bad_caps_are_refused_and_different_caps_do_not_compare(joined):
    for cap in (0, -1, np.nan, np.inf, True, "50k"):
        with pytest.raises(ValueError, match="large_loss is the amount"):
            bf.SeverityGLM("amount ~ 1", large_loss=cap)
    with pytest.raises(bf.DataError, match=r"caps every claim.*not a share"):
        bf.FrequencySeverity("claims ~ 1", "amount ~ 1", large_loss=0.99).fit(joined)
    with pytest.raises(ValueError, match="capped at 10,000"):
        bf.compare({cap: bf.SeverityGLM("amount ~ 1", large_loss=cap).fit(joined) for cap in (None, CAP)})


@pytest.mark.parametrize(
    ("name", "family"), [("gamma", sm.families.Gamma), ("inverse_gaussian", sm.families.InverseGaussian)]
)
def test_a_severity_offset_agrees_with_statsmodels(data, name, family):
    frame = data[0].assign(amount=capped_by_claim(*data))
    fit = bf.SeverityGLM("amount ~ region + offset(log(size))", family=name).fit(panel_of(frame))
    expected = gamma_glm(frame, frame["amount"], family=family, offset="size")
    assert_allclose(fit.params, expected.params, atol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=1e-5)
    assert fit.deviance == pytest.approx(expected.deviance)
    assert_allclose(fit.predict(panel_of(frame))[frame["claims"] > 0], expected.fittedvalues, rtol=1e-6)


def test_joint_offsets_agree_with_statsmodels_where_the_effects_vanish():
    """Each policy's totals are made to equal their means, so the joint fit is a Poisson and a gamma GLM."""
    rng, policies = np.random.default_rng(0), 60
    frame = pd.DataFrame({"policy": np.repeat(np.arange(policies), 4), "year": np.tile(np.arange(4), policies)})
    frame = frame.assign(exposure=1.0, region=np.where(frame["policy"] % 2, "a", "b"), tariff=1.0 + frame["policy"] % 3)
    frame["size"] = rng.uniform(0.5, 3, len(frame))
    frame["claims"] = (frame["tariff"] * np.where(frame["region"] == "a", 1, 2)).astype(int)
    frame["amount"] = (
        frame["claims"] * frame["size"] * np.tile([500, 1500, 800, 1200], policies) * (1 + frame["policy"] % 2)
    )
    model = bf.FrequencySeverity("claims ~ region + offset(log(tariff))", "amount ~ region + offset(log(size))")
    fit = model.fit(panel_of(frame))
    counts = smf.glm("claims ~ region", frame, family=sm.families.Poisson(), offset=np.log(frame["tariff"])).fit()
    amounts = gamma_glm(frame, frame["amount"], offset="size")
    assert_allclose(fit.params.iloc[:4], [*counts.params, *amounts.params], atol=1e-5)
    scale = 1 / fit.params["shape"]
    of_means = amounts.family.loglike(amounts.model.endog, amounts.fittedvalues, frame["claims"], scale=scale)
    assert fit.llf == pytest.approx(counts.llf + of_means - np.log(frame["claims"]).sum(), abs=1e-4)
    assert_allclose(fit.predict_amount(panel_of(frame)), counts.fittedvalues * amounts.fittedvalues, rtol=1e-4)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("single", [False, True])
def test_splitting_contracts_changes_no_estimate_or_premium(dated, single):
    frame, claims = book(300, seed=1 + dated)
    whole, split = in_segments(frame, claims, dated=dated, single=single)
    keys = [split.frame["policy"], split.frame["year"]]
    severity = bf.SeverityGLM("amount ~ region + poly(size, 2) + claims + offset(log(tariff))", large_loss=CAP)
    joint = bf.FrequencySeverity("claims ~ region + offset(log(tariff))", "amount ~ log(size)", large_loss=CAP)
    for model in (severity, joint):
        a, b = (model.fit(panel, cov_type="cluster") for panel in (whole, split))
        assert_allclose(b.to_frame().iloc[:, :2], a.to_frame().iloc[:, :2], rtol=1e-5, atol=1e-7)
        assert_allclose(
            [b.llf, b.bic, b.log_score(split), *b.cost], [a.llf, a.bic, a.log_score(whole), *a.cost], rtol=1e-7
        )
        assert_allclose(b.actual_vs_expected(split, "year"), a.actual_vs_expected(whole, "year"), rtol=1e-6)
        assert len(bf.compare({"whole": a, "split": b})) == 2
        if model is severity:
            for options in ({}, {"claims": 1}):
                assert_allclose(b.predict(split, **options).groupby(keys).min(), a.predict(whole, **options), rtol=1e-6)
    assert_allclose(b.predict_amount(split).groupby(keys).sum(), a.predict_amount(whole), rtol=1e-6)
    assert_allclose(b.renewal(split).sort_index(), a.renewal(whole), rtol=1e-5)


MODELS = [
    lambda terms: bf.SeverityGLM(f"amount ~ {terms}"),
    lambda terms: bf.FrequencySeverity("claims ~ 1", f"amount ~ {terms}"),
]


@pytest.mark.parametrize("model", MODELS)
def test_rank_checks_and_estimates_are_free_of_units(model):
    frame, claims = book(400)
    frame = frame.assign(amount=capped_by_claim(frame, claims))
    base = model("size").fit(panel_of(frame))
    for unit in (1e-9, 1e12):
        fit = model("size").fit(panel_of(frame.assign(size=frame["size"] * unit)))
        assert fit.converged and fit.llf == pytest.approx(base.llf, abs=1e-5) and fit.notes == base.notes
        assert_allclose(fit.tvalues.filter(like="size"), base.tvalues.filter(like="size"), rtol=1e-4)
        rounding = unit * (0.1 * frame["size"]) / frame["size"]
        for column in (
            rounding,
            rounding.where(frame["claims"] > 0, unit * 0.2 * (frame["policy"] % 2)),
            unit * frame["size"],
        ):
            with pytest.raises(bf.DataError, match="collinear"):
                model("size + x").fit(panel_of(frame.assign(x=column)))


@pytest.mark.parametrize("model", MODELS)
def test_clustered_errors_on_few_policies_and_doubts_about_the_formula_are_noted(model):
    frame = book(400)[0]
    few = frame.loc[frame["claims"] > 0, "policy"].unique()[:3]
    rare = frame["policy"].isin(few) | (frame.groupby("policy")["claims"].transform("sum") == 0)
    panel = panel_of(frame.assign(kind=np.where(rare, "rare", "usual")))
    with pytest.warns(bf.BmsfitWarning, match="fewer than 10 policies for kind = 'rare'"):
        model("kind").fit(panel, cov_type="cluster")
    assert not any("fewer than" in note for note in model("kind").fit(panel).notes)
    assert any("size**2 is just size" in note for note in model("size**2").fit(panel).notes)


def test_a_category_with_no_claims_is_named_as_in_the_count_families():
    frame = book(400)[0]
    quiet = (frame.groupby("policy")["claims"].transform("sum") == 0) & (frame["policy"] % 4 == 0)
    panel = panel_of(frame.assign(kind=np.where(quiet, "quiet", frame["region"])))
    counts = bf.CountGLM("claims ~ kind").fit(panel)
    joint = bf.FrequencySeverity("claims ~ kind", "amount ~ 1").fit(panel)
    assert joint.converged == counts.converged and joint.predict(panel)[quiet].max() < 1e-4
    for fit in (counts, joint, bf.SeverityGLM("amount ~ kind").fit(panel)):
        assert any("There are no claims where kind = 'quiet'" in note for note in fit.notes)
    with pytest.raises(bf.DataError, match="There are no claims where kind = 'quiet'"):
        bf.FrequencySeverity("claims ~ 1", "amount ~ kind").fit(panel)


def test_a_tariff_s_balance_is_set_against_what_was_observed(data, tmp_path):
    frame, scale = data[0], bf.Scale.named("ireland")
    panel = panel_of(frame)
    joint, counts = bf.FrequencySeverity("claims ~ 1", "amount ~ 1").fit(panel), bf.MVNB("claims ~ size").fit(panel)
    b, years = joint.params, frame["exposure"]
    covariance = b["rho"] * np.sqrt(b["sigma2_frequency"] * b["sigma2_severity"])
    cost = years.sum() * np.exp(b["frequency.Intercept"] + b["severity.Intercept"] + covariance)
    claims = years @ np.exp(counts.params["Intercept"] + counts.params["size"] * frame["size"])
    with pytest.warns(bf.BmsfitWarning, match="of the observed cost of the fitted contracts"):
        joint.portfolio()
    for fit, expected in [(joint, cost / frame["amount"].sum()), (counts, claims / frame["claims"].sum())]:
        fit.save(tmp_path / "fit.json")
        tariff = bf.relativities(scale, bf.load(tmp_path / "fit.json").portfolio()).rebalanced()
        assert tariff.balance == pytest.approx(1) and tariff.observed_balance == pytest.approx(expected)
        assert f"vs. observed {expected:.6g}" in tariff.summary()
