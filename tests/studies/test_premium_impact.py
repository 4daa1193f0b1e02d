import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsfit as bf
from bmsfit.plans.terms import Cap, Terms

FORMULA = "claims ~ business + offset(log(tariff_rate))"


@pytest.fixture(scope="module")
def book():
    return bf.datasets.simulate_book(policies=3000)


@pytest.fixture(scope="module")
def fit(book):
    return bf.BMS(FORMULA, jump=2, level_min=95, level_max=106, start="level").fit(book)


@pytest.fixture(scope="module")
def last(book):
    return book.frame.groupby("policy").tail(1).set_index("policy")[book.in_force()]


def a_priori(fit, frame):
    return frame["tariff_rate"] * np.exp(fit.params["Intercept"] + fit.params["business"] * frame["business"])


def test_each_policy_in_force_is_rated_again_at_the_same_income(book, fit, last):
    impact = bf.premium_impact(book, current="premium", proposed=fit, level="level")
    rated = a_priori(fit, last) * np.exp(fit.params["gamma0"] * (last["level"] - 100))
    change = rated * last["premium"].sum() / rated.sum() / last["premium"] - 1
    pd.testing.assert_series_equal(impact.policies["change"], change, check_names=False)
    assert impact.bands([-0.1, 0.1])["policies"].tolist() == np.histogram(change, [-1, -0.1, 0.1, 9])[0].tolist()
    by_region = (last["premium"] * (1 + change)).groupby(last["region"]).sum() / last.groupby("region")["premium"].sum()
    np.testing.assert_allclose(impact.by("region")["change"], by_region - 1)
    np.testing.assert_array_equal(impact.moves, np.diag(last["level"].value_counts().sort_index()))
    assert impact.typical[100] == pytest.approx(impact.factor * a_priori(fit, last).median())
    assert impact.by("policy")["policies"].sum() == len(last)
    assert impact.by("proposed_level")["change"].is_monotonic_increasing


def test_the_order_of_the_rows_makes_no_difference(book, fit):
    shuffled = bf.Panel(book.frame.sample(frac=1, random_state=1), **book.internal.roles.keywords)
    first, second = (bf.premium_impact(panel, "premium", fit, cap=0.1, level="level") for panel in (book, shuffled))
    pd.testing.assert_frame_equal(first.policies, second.policies.sort_index())
    pd.testing.assert_frame_equal(first.by("vehicle"), second.by("vehicle"))
    pd.testing.assert_frame_equal(first.project(), second.project(), rtol=1e-5)


def test_at_renewal_the_levels_are_the_coming_ones(book, fit, last):
    glm = bf.CountGLM(FORMULA).fit(book)
    table = bf.premium_impact(book, glm, fit, renewal=True, income=None).policies
    np.testing.assert_allclose(table["current"], a_priori(glm, last))
    np.testing.assert_allclose(table["proposed"], a_priori(fit, last) * fit.renewal(book, in_force=True)["relativity"])


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.03, 0.5, None]), st.sampled_from([0.0, 0.1, 1.0, None]))
def test_a_cap_holds_every_change_and_keeps_the_income(seed, fall, rise):
    rng, cap = np.random.default_rng(seed), Cap.of((fall, rise))
    today, rated = rng.lognormal(0, 1, (2, rng.integers(1, 30)))
    change = rng.choice([0.0, -min(cap.fall, 0.2), min(cap.rise, 0.2)])
    charged = Terms(cap=cap).meeting((1 + change) * today.sum(), rated, today).charged(rated, today)
    assert charged.sum() == pytest.approx((1 + change) * today.sum(), rel=1e-9)
    assert -cap.fall - 1e-12 <= min(charged / today - 1) <= max(charged / today - 1) <= cap.rise + 1e-12


def test_year_by_year_the_cap_lets_go(book, fit):
    impact = bf.premium_impact(book, "premium", fit, cap=0.15)
    free = impact.policies.query("not capped")
    assert np.ptp(free["proposed"] / free["uncapped"]) < 1e-12
    years = impact.phase_in(12)
    np.testing.assert_allclose(years["income"], impact.policies["current"].sum())
    assert years["capped"].iloc[0] == impact.policies["capped"].mean() > 0
    assert years.iloc[-1][["factor", "capped", "shortfall"]].tolist() == pytest.approx([impact.uncapped_factor, 0, 0])


def test_an_earned_premium_is_noticed_and_can_be_read(book, fit):
    earned = book.assign(earned=book.frame["premium"] * book.frame["exposure"])
    with pytest.warns(bf.BmsfitWarning, match="earned=True"):
        bf.premium_impact(earned, "earned", fit)
    found = bf.premium_impact(earned, "earned", fit, earned=True).policies
    pd.testing.assert_frame_equal(found, bf.premium_impact(book, "premium", fit).policies)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cap": 0.02, "income": 0.05}, "cannot rise by 5.0% while the cap lets no premium rise by more than 2.0%"),
        ({"cap": 15}, "cap is a share"),
        ({"income": None}, "in other units"),
        ({"current": "claims"}, "'claims' has no premium above zero"),
        ({"in_force": "2031-01-01"}, "No policy is in force"),
    ],
)
def test_what_cannot_be_done_is_explained(book, fit, options, message):
    with pytest.raises(ValueError, match=message):
        bf.premium_impact(book, **({"current": "premium", "proposed": fit} | options))


def simulate(scale, state, claims, left, risk, base, premiums, rng):
    """The mean relativity and the income of each of five years, in each of the rows of `risk`."""
    results = []
    for _ in range(5):
        state = scale.rule[state, np.minimum(claims + rng.poisson(risk * left), scale.rule.shape[1] - 1)]
        paid = premiums[np.arange(len(base)), scale.state_levels[state]]
        results.append([(paid / base).mean(axis=1), paid.sum(axis=1)])
        claims, left = 0, 1.0
    return np.array(results)


def assert_within_chance(projection, results):
    error = results.std(axis=2) / np.sqrt(results.shape[2])
    assert (np.abs(projection[["mean_relativity", "income"]][1:] - results.mean(axis=2)) < 4 * error).all(axis=None)
    assert (error / results.mean(axis=2) < 1e-3).all()


@pytest.mark.parametrize(("method", "penalty"), [("shared", 0), ("individual", 1)])
def test_the_projection_is_that_of_a_simulation(book, last, method, penalty):
    effects, frame, rng = bf.MVNB(FORMULA).fit(book), book.frame, np.random.default_rng(0)
    scale = bf.Scale.step(106, 2, bottom=95, entry=100, penalty=penalty)
    tariff = bf.relativities(scale, effects.portfolio(), method=method)
    plan = bf.RatingPlan(effects, tariff, start="level")
    impact = bf.premium_impact(book, "premium", plan)
    projection = impact.project(risk=effects, closed=True)

    before = frame["start"].dt.strftime("%m%d") < frame["first_insured"].dt.strftime("%m%d")
    contracts = frame.groupby(["policy", frame["start"].dt.year - before]).agg(
        level=("level", "first"), claims=("claims", "sum"), exposure=("exposure", "sum")
    )
    own = contracts.loc[last.index].groupby("policy")
    paths = [scale.trace(rows["claims"], start=rows["level"].iloc[0], states=True) for _, rows in own]
    state, now = np.array([scale.states.index(path[-2]) for path in paths]), own.last()
    totals = frame.assign(expected=a_priori(effects, frame) * frame["exposure"]).groupby("policy")
    shape, rate = (effects.params["nu"] + totals[name].sum()[last.index].to_numpy() for name in ("claims", "expected"))
    base = a_priori(effects, last).to_numpy()
    risk = base * rng.gamma(shape, 1 / rate, (600, len(last)))
    table = tariff.premiums.to_numpy()[np.abs(base[:, None] - tariff.portfolio.rates).argmin(axis=1)]

    left = np.maximum(1 - now["exposure"].to_numpy(), 0)
    results = simulate(scale, state, now["claims"].to_numpy(), left, risk, base, table, rng)
    results[:, 1] *= impact.factor
    assert_within_chance(projection, results)
    assert projection["income"][0] == pytest.approx(last["premium"].sum())
    np.testing.assert_allclose(projection["expected_claims"], risk.sum(axis=1).mean(), rtol=3e-3)
    np.testing.assert_allclose(
        projection["income"] * (1 + projection["base_rise"].fillna(0)).cumprod(), last["premium"].sum()
    )


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_table_by_rate_charges_each_policy_its_own_relativity(book, last):
    scale = bf.Scale.step(106, 2, bottom=95, entry=100)
    fit = bf.TableBMS(FORMULA, scale=scale, start="level", by_rate=True).fit(book)
    impact, rates = bf.premium_impact(book, "premium", fit), a_priori(fit, last)
    tables = {rate: fit.scale_at(rate) for rate in rates.unique()}
    today = [rate * tables[rate].relativities[level] for rate, level in zip(rates, last["level"], strict=True)]
    np.testing.assert_allclose(impact.policies["proposed"], impact.factor * np.array(today))

    # With counts more even than a Poisson's there is no random effect, so the next year has a closed form.
    annual = pd.DataFrame({"policy": range(len(last)), "year": 2030}).assign(
        **last[["tariff_rate", "business", "level"]].reset_index(drop=True)
    )
    panel = bf.Panel(annual.assign(claims=np.resize([0, 0, 0, 1], len(annual))), id="policy", period="year")
    risk = bf.MVNB("claims ~ 1").fit(panel)
    second = [
        tables[rate].trace([n], start=level)[1]
        for rate, level, n in zip(rates, annual["level"], panel.frame["claims"], strict=True)
    ]
    means = {
        key: tables[key[0]].distribution(0.25, 1, start=key[1]) @ tables[key[0]].relativities
        for key in set(zip(rates, second, strict=True))
    }
    expected = sum(key[0] * means[key] for key in zip(rates, second, strict=True))
    assert bf.premium_impact(panel, fit, fit).project(2, risk=risk)["income"][2] == pytest.approx(expected, rel=5e-4)


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_the_default_risks_foresee_a_books_true_future():
    """The book is cut after two of its years, so its levels in force tell more than its claims do."""
    rng, size, scale = np.random.default_rng(0), 30_000, bf.Scale.step(108, 3, bottom=92, entry=100)
    rate = rng.choice([0.1, 0.3], size)
    risk, state, years = rate * rng.gamma(1.5, 1 / 1.5, size), np.full(size, 8), []
    for year in range(11):
        claims = rng.poisson(risk)
        years.append(
            pd.DataFrame({"policy": range(size), "year": year, "rate": rate, "level": state + 92, "n": claims})
        )
        state = scale.rule[state, np.minimum(claims, scale.rule.shape[1] - 1)]
    panel = bf.Panel(pd.concat(years[4:6], ignore_index=True), id="policy", period="year")
    fit = bf.BMS("n ~ log(rate)", jump=3, level_min=92, level_max=108, start="level").fit(panel)
    projected = bf.premium_impact(panel, fit, fit).project()["mean_relativity"]
    true = [year["level"].map(fit.scale.relativities).mean() for year in years[5:]]
    np.testing.assert_allclose(projected, true, rtol=0.02)  # two years' claims give the rate to about 1%


def test_over_many_books_the_default_expected_claims_are_the_true_ones(fit):
    ratios = []
    for book in (bf.datasets.simulate_book(seed, policies=3000) for seed in range(10)):
        last = book.frame.groupby("policy").last()[book.in_force()]
        truth = (last["tariff_rate"] * np.exp(0.1 + 0.3 * last["business"])).sum()
        ratios.append(bf.premium_impact(book, "premium", fit).project(1)["expected_claims"][0] / truth)
    assert abs(np.mean(ratios) - 1) < 3 * np.std(ratios, ddof=1) / np.sqrt(len(ratios)) < 0.05


def test_the_command_gives_the_librarys_changes(book, fit, tmp_path, cli):
    fit.save(saved := tmp_path / "fit.json")
    book.frame.to_csv(data := tmp_path / "book.csv", index=False)
    flags = ["--cap", "0.1,0.2", "--income", "0.01", "--level", "level", "--by", "region", "--years", "2"]
    status, out, err = cli("impact", saved, data, "--current", "premium", *flags, "-o", tmp_path / "out.csv")
    assert (status, "income +1.0%" in out, "By region" in out, "base_rise" in out) == (0, True, True, True), err
    expected = bf.premium_impact(book, "premium", fit, cap=(0.1, 0.2), income=0.01).policies["change"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["change"], expected)
    assert "0.0% pay less and 0.0% pay more" in cli("impact", saved, data, "--current", saved)[1]
