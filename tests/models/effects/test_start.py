"""A prior from the first level, against brute force, simulations and the exported tables. All books are synthetic."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import gammaln, logsumexp

import bmsfit as bf

KINDS = [bf.MVNB, bf.PoissonLognormal]
TRUE = {95: 0.5, 96: 0.8, 97: 0.9, 98: 0.9, 99: 1.0, 100: 1.0, 101: 1.6, 102: 2.0}
BOOK = "claims ~ business + offset(log(tariff_rate))"


def draw(seed=0, policies=400, priors=TRUE, shares=None, rate=0.5, nu=2.0):
    """Shuffled contracts with gaps and part years. Only a policy's first has a level, which is None for a new one."""
    rng = np.random.default_rng(seed)
    place = rng.choice(len(priors), policies, p=shares)
    frame = pd.DataFrame({"policy": np.repeat(np.arange(policies), 4), "year": np.tile(range(2001, 2005), policies)})
    owner = frame["policy"].to_numpy()
    frame["town"] = 1 * ((rng.random(policies) < 0.5)[owner] ^ (rng.random(len(frame)) < 0.1))
    frame["expo"] = rng.choice([0.4, 1.0, 1.0], len(frame))
    effect = np.array(list(priors.values()))[place] * rng.gamma(nu, 1 / nu, policies)
    frame["n"] = rng.poisson(rate * np.exp(0.5 * frame["town"]) * frame["expo"] * effect[owner])
    frame["level"] = pd.Series(list(priors)).take(place[owner]).to_numpy()
    frame = frame.sample(frac=0.9, random_state=seed)
    return frame.assign(level=frame["level"].where(frame["year"] == frame.groupby("policy")["year"].transform("min")))


def as_panel(frame):
    return bf.Panel(frame, id="policy", period="year", exposure="expo")


def fitted(frame, kind=bf.MVNB, **options):
    return kind("n ~ town", start="level", **options).fit(as_panel(frame))


def newcomers(levels):
    frame = pd.DataFrame({"policy": range(len(levels)), "level": levels})
    return as_panel(frame.assign(year=2009, town=0, expo=1, n=0))


def priors_of(fit, levels):
    return fit.predict(newcomers(levels)).to_numpy() / np.exp(fit.params["Intercept"])


def on_grid(fit, rows):
    """A policy's log-likelihood and posterior effect, from SciPy's densities."""
    rows, params, z = rows.sort_values("year"), fit.params, np.linspace(-7.5, 7.5, 301)
    level = rows["level"].iloc[0]
    prior = fit.prior.loc["(empty)" if pd.isna(level) else int(level), "prior"]
    rates = np.exp(params["Intercept"] + params["town"] * rows["town"].to_numpy())
    factor = (rates[0] * prior) ** params.get("variance_power", 0)
    if "nu" in params:
        law = stats.gamma(params["nu"] / factor, scale=prior * factor / params["nu"])
        effect = np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z)))
    else:
        effect = prior * np.exp(np.sqrt(params["sigma2"] * factor) * z - params["sigma2"] * factor / 2)
    counts = stats.poisson.logpmf(rows["n"].to_numpy(), np.outer(effect, rates * rows["expo"].to_numpy()))
    logs = counts.sum(axis=1) - z**2 / 2 - logsumexp(-(z**2) / 2)
    return logsumexp(logs), np.exp(logs - logsumexp(logs)) @ effect


@pytest.fixture(scope="module")
def book():
    return bf.datasets.simulate_book(policies=2500, seed=4)


@pytest.mark.parametrize("by_rate", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_and_the_effects_are_those_of_brute_force(kind, by_rate, tmp_path):
    frame = draw(policies=150, priors=TRUE | {None: 1.3})
    fit, panel = fitted(frame, kind, by_rate=by_rate), as_panel(frame)
    logs, effects = np.transpose([on_grid(fit, rows) for _, rows in frame.groupby("policy")])
    assert fit.converged and fit.params["level_variance"] > 0.01
    assert fit.llf == pytest.approx(logs.sum(), abs=1e-4)
    assert fit.log_score(panel) == pytest.approx(-logs.sum(), abs=1e-4)
    assert fit.renewal(panel)["relativity"].sort_index().to_numpy() == pytest.approx(effects, rel=1e-6)

    fit.save(tmp_path / "fit.json")
    again = bf.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(again.predict(panel), fit.predict(panel), check_exact=True)
    assert (again.model, str(again.summary())) == (fit.model, str(fit.summary()))
    assert again.portfolio().effect == fit.portfolio().effect


def test_given_its_priors_the_fit_is_the_maximum():
    frame = draw()
    fit = fitted(frame)
    prior = fit.prior["prior"].loc[frame.groupby("policy")["level"].transform("max").astype(int)].to_numpy()

    def minus_llf(point):
        mean, nu = prior * frame["expo"] * np.exp(point[0] + point[1] * frame["town"]), np.exp(point[2])
        n, total = (values.groupby(frame["policy"]).sum() for values in (frame["n"], mean))
        mixture = gammaln(n + nu) - gammaln(nu) + nu * np.log(nu) - (n + nu) * np.log(total + nu)
        return -(frame["n"] @ np.log(mean) - gammaln(frame["n"] + 1).sum() + mixture.sum())

    best = optimize.minimize(minus_llf, np.zeros(3))
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    assert fit.params.to_numpy()[:3] == pytest.approx([*best.x[:2], np.exp(best.x[2])], rel=1e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_a_simulation_is_recovered_and_the_portfolio_has_the_whole_effect(cov_type):
    frame, true = draw(1, 12_000), np.array(list(TRUE.values()))
    fit = bf.MVNB("n ~ town", start="level").fit(as_panel(frame), cov_type=cov_type)
    prior, between = fit.prior.iloc[:-1], true.var() / true.mean() ** 2
    assert (np.abs(prior["prior"] - true / true.mean()) < 3.5 * prior["std_error"]).all()
    assert (np.abs(fit.params - [np.log(0.5 * true.mean()), 0.5, 2.0, between]) < 3.5 * fit.bse).all()
    assert 3 + 4 < fit.n_params <= 3 + 7  # eight levels have seven differences

    portfolio = fit.portfolio()
    assert len(portfolio.rates) == 2
    assert portfolio.effect.variance == pytest.approx((1 + between) * (1 + 1 / 2.0) - 1, rel=0.05)
    a_priori = frame["expo"] @ portfolio.rates[frame["town"]]
    assert portfolio.observed_balance == pytest.approx(a_priori / frame["n"].sum())
    assert portfolio.observed_balance == pytest.approx(1, abs=0.01)


def test_the_standard_errors_are_the_spread_between_books():
    fits = [fitted(draw(seed, 1000)) for seed in range(40)]
    spread, errors = pd.DataFrame([fit.params for fit in fits]).std(), pd.DataFrame([fit.bse for fit in fits]).mean()
    assert (errors / spread).between(0.7, 1.4).all()  # a standard deviation of 40 has an error of 11%


@pytest.mark.parametrize("kind", KINDS)
def test_a_class_by_rate_has_the_mean_square_of_its_policies(kind):
    frame = draw(2)
    fit = fitted(frame, kind, by_rate=True)
    prior = fit.prior["prior"].loc[frame.groupby("policy")["level"].transform("max").astype(int)].to_numpy()
    portfolio, params = fit.portfolio(), fit.params
    weights = frame["expo"] * portfolio.rates[frame["town"]]
    for rate, effect in zip(portfolio.rates, portfolio.effect, strict=True):
        factor = (rate * prior) ** params["variance_power"]
        within = 1 + factor / params["nu"] if kind is bf.MVNB else np.exp(params["sigma2"] * factor)
        square = 1 + effect.variance if kind is bf.MVNB else np.exp(effect.sigma2)
        assert square == pytest.approx(np.average(prior**2 * within, weights=weights))


def test_only_the_order_of_the_first_levels_matters():
    frame = draw(3)
    expected, first = fitted(frame).predict(as_panel(frame)), frame["level"].dropna().astype(int)
    words = ["top", "fine", "good", "fair", "usual", "entry", "poor", "bad"]
    for levels in [
        (first - 94) ** 3,
        first / 200,
        first.map("{}%".format),
        (103 - first).map("SF {}".format),
        (first - 95).map(dict(enumerate(words))).astype(pd.CategoricalDtype(words, ordered=True)),
        frame["level"].fillna(frame["year"]),  # later levels are never read
    ]:
        other = frame.assign(level=levels).sample(frac=1, random_state=1)
        assert fitted(other).predict(as_panel(other))[frame.index].to_numpy() == pytest.approx(expected, rel=1e-6)


def test_a_thin_tail_follows_its_neighbours_and_loses_no_held_out_contract():
    levels = np.arange(50, 351)
    shares = np.exp(-(levels - 50) / 25) + 25 * (levels == 50)
    frame = draw(4, 3000, dict(zip(levels, np.sqrt(levels / 50), strict=True)), shares / shares.sum(), rate=0.1)
    fit = fitted(frame)
    prior = fit.prior["prior"].iloc[:-1]
    assert np.abs(np.log(prior / prior[50] / np.sqrt(prior.index.astype(int) / 50))).max() < np.log(1.5)
    assert (fit.prior["policies"] == 1).any()  # so some fold has not seen its level
    found = bf.cross_validate({"start": fit.model}, as_panel(frame), folds=3, progress=False)
    assert f"Scored on {len(frame):,} contracts" in str(found)


def test_names_that_tell_nothing_stay_near_one_even_with_no_claims():
    frame = draw(5, 1000, dict.fromkeys("ABCDEFGHIJKLMNOPQRST", 1.0) | {"Z": 0.0}, [0.0498] * 20 + [0.004])
    fit = fitted(frame)
    assert fit.prior.loc["Z", "policies"] > 0 and fit.prior["prior"].between(0.75, 1.25).all()
    assert fit.n_params < 3 + 10
    assert fitted(draw(5, 1000, {1: 0.0, 2: 1.0, 3: 2.0})).prior.loc[1, "prior"] > 1e-3


def test_an_unseen_level_is_priced_and_a_wrong_one_is_refused():
    numbers, names = fitted(draw()), fitted(draw(priors={"SF 1": 1.5, "SF 2": 1, "SF 5": 0.5, "malus": 2, None: 1.2}))
    with pytest.warns(bf.BmsfitWarning, match="105 as 102, 94 as 95"):
        assert priors_of(numbers, [105, 94, None]) == pytest.approx([*numbers.prior["prior"].loc[[102, 95]], 1])
    with pytest.warns(bf.BmsfitWarning, match="SF 4 as SF 5, S as an average policy"):
        found = priors_of(names, ["sf2", "SF 4", None, "S"])
    assert found == pytest.approx([*names.prior["prior"].loc[["SF 2", "SF 5", "(empty)"]], 1])
    for fit, good, bad in [(numbers, 99, [1000, 10, "1O1"]), (names, "SF 1", ["mallus", "SF 2x", "?"])]:
        for level in bad:
            with pytest.raises(bf.DataError, match=r"'level'.* row 1 "):
                priors_of(fit, [good, level, good])
    for fit, levels in [(numbers, range(104, 112)), (numbers, np.arange(95.5, 101)), (names, range(6))]:
        with pytest.raises(bf.DataError, match="for another scale"):
            priors_of(fit, list(levels))
    frame = draw()
    frame.loc[frame["level"].first_valid_index(), "level"] = 1000
    with pytest.raises(bf.DataError, match="far from the others"):
        fitted(frame)


@pytest.mark.parametrize("level", [100, np.nan])
def test_one_level_for_all_gives_the_plain_fit(level):
    frame = draw()
    frame["level"] = frame["level"] * 0 + level
    with pytest.warns(bf.BmsfitWarning, match="tells nothing"):
        fit = fitted(frame)
    plain = bf.MVNB("n ~ town").fit(as_panel(frame))
    assert fit.aic == pytest.approx(plain.aic)
    assert fit.portfolio().effect.variance == pytest.approx(plain.portfolio().effect.variance)


def test_levels_that_explain_everything_leave_no_other_effect():
    frame = pd.DataFrame({"policy": range(300), "year": 2001, "expo": 1, "town": [0, 1] * 150, "n": [1, 2, 3] * 100})
    with pytest.warns(bf.BmsfitWarning, match="variance is zero"):
        fit = fitted(frame.assign(level=frame["n"]))
    assert fit.prior["prior"].to_numpy()[:3] == pytest.approx([0.5, 1, 1.5], abs=0.05)
    assert fit.portfolio().effect.variance == pytest.approx(fit.params["level_variance"])


def test_what_cannot_be_done_is_refused(tmp_path):
    frame, model = draw(), bf.MVNB("n ~ town", start="level")
    frame.sort_values("policy").to_parquet(tmp_path / "book.parquet")
    with pytest.raises(ValueError, match="in memory"):
        model.fit(bf.ParquetPanel(tmp_path / "book.parquet", id="policy", period="year", exposure="expo"))
    for method in (model.sample, model.pymc_model):
        with pytest.raises(ValueError, match="cannot be sampled"):
            method(as_panel(frame))
    with pytest.raises(bf.DataError, match="intercept"):
        replace(model, formula="n ~ 0 + C(town)").fit(as_panel(frame))
    with pytest.raises(ValueError, match="names the column"):
        replace(model, start=100)


def test_levels_stand_for_earlier_years_and_are_doubted_if_they_never_move():
    frame = draw()
    with warnings.catch_warnings(action="error"):
        fit = fitted(frame)
        fit.predict(newcomers([95]))
    with pytest.warns(bf.BmsfitWarning, match="does not move"):
        fitted(frame.assign(level=frame.groupby("policy")["level"].transform("max")))
    tariff = bf.relativities(bf.Scale.step(top=5, up=2, entry=2), fit.portfolio())
    with pytest.warns(bf.BmsfitWarning, match="add its earlier contracts"):
        bf.RatingPlan(fit, tariff).predict(newcomers([95]))


def test_it_predicts_better_than_a_scale_from_the_same_levels(book):
    scale = bf.Scale.step(bottom=95, top=106, up=2, entry=100)
    models = {
        "start": bf.MVNB(BOOK, start="level"),
        "plain": bf.MVNB(BOOK),
        "optimal": bf.OptimalScale(bf.MVNB(BOOK, start="level"), scale, start="level"),
    }
    table = bf.cross_validate(models, book, folds=3, progress=False).table
    assert table["deviance"].idxmin() == "start"
    assert table["balance"].to_numpy() == pytest.approx(1, abs=0.03)


def test_a_scale_on_its_portfolio_counts_the_level_once(book):
    scale, fit = bf.Scale.step(bottom=95, top=106, up=2, entry=100), bf.MVNB(BOOK, start="level").fit(book)
    found = fit.relativities(scale, draws=20)
    plan, frame = bf.RatingPlan(fit, found, start="level"), book.frame
    a_priori = frame["tariff_rate"] * np.exp(fit.params["Intercept"] + fit.params["business"] * frame["business"])
    relativity = found.table["relativity"].loc[frame["level"]].to_numpy()
    assert plan.predict(book).to_numpy() == pytest.approx(a_priori * frame["exposure"] * relativity)
    plain = bf.relativities(scale, bf.MVNB(BOOK).fit(book).portfolio()).table["relativity"]
    assert plain.between(found.table["lower"], found.table["upper"]).all()


@pytest.mark.parametrize("by_rate", [False, True])
def test_the_exported_tables_give_the_quotes(book, by_rate):
    fit = bf.MVNB(f"{BOOK} + control(region)", start="level", by_rate=by_rate).fit(book)
    tables, quoted = bf.rating_tables(fit, book).tables, fit.plan().quote(book)
    base, policies = tables["base"].set_index("item")["value"], tables["policies"].set_index("policy")
    first = book.frame.groupby("policy")[base["start"]].first()[policies.index]
    prior = tables["prior"].set_index("start")["prior"].loc[first].to_numpy()
    nu = base["nu"] / (policies["first_rate"] * prior) ** base["variance_power"] if by_rate else base["nu"]
    modifier = prior * (nu + policies["renewal_claims"]) / (nu + prior * policies["renewal_expected"])
    assert policies["prior"].to_numpy() == pytest.approx(prior)
    assert modifier.to_numpy() == pytest.approx(quoted["relativity"].to_numpy())


def test_the_studies_and_the_commands_take_it(book, cli, tmp_path):
    model = bf.MVNB(BOOK, start="level")
    resampled = bf.bootstrap(model, book, draws=10, alpha=0.2, progress=False)
    assert resampled.table.loc["level_variance", "lower"] > 0
    draw().to_csv(tmp_path / "book.csv", index=False)
    keys = ["--id", "policy", "--period", "year", "--exposure", "expo", "--formula", "n ~ town", "--json"]
    status, out, err = cli("fit", tmp_path / "book.csv", *keys, "--model", "mvnb", "--start", "level")
    assert status == 0, err
    assert json.loads(out)["llf"] == pytest.approx(fitted(draw()).llf)
