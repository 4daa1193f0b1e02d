"""Policies are priced here from the exported files alone, as another system would."""

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FUNCTIONS = {"log": np.log, "digitize": np.digitize, "I": np.asarray}
SCALE = bf.Scale.step(106, 2, bottom=95, entry=100)
OFFSET = " + offset(log(tariff_rate))"


@pytest.fixture(scope="module")
def book():
    book = bf.datasets.simulate_book(policies=1200)
    return book.assign(age=20 + book.frame["policy"] * 7 % 50)


def read(path):
    if path.suffix:
        return pd.read_excel(path, sheet_name=None, engine="openpyxl")
    return {file.stem: pd.read_csv(file) for file in path.glob("*.csv")}


def price(tables, frame):
    def value(expression):
        return np.asarray(eval(expression, FUNCTIONS, dict(frame.items())))

    base = tables["base"].set_index("item")["value"]
    parts = {"frequency": np.ones(len(frame)), "severity": np.ones(len(frame))}
    for factor in tables["factors"].itertuples():
        table = tables[factor.table]
        keys = pd.DataFrame({key: value(key) for key in table.columns.drop("multiplier")})
        found = keys.merge(table, how="left")["multiplier"].to_numpy() if len(keys.columns) else table.iloc[0, 0]
        parts[factor.part] *= found ** (value(factor.power) if isinstance(factor.power, str) else 1)
    premium = float(base["base_rate"]) * parts["frequency"] * parts["severity"] * frame["exposure"]
    if "rules" not in tables:
        return premium

    rules = tables["rules"].set_index("state" if "state" in tables["rules"] else "level", drop=False)
    moves = rules.filter(regex=r"^\d").to_dict("split")
    moves, levels = dict(zip(moves["index"], moves["data"], strict=True)), []
    began = frame["first_insured"].dt.strftime("%m%d")
    contract = frame["start"].dt.year - (frame["start"].dt.strftime("%m%d") < began)
    policy = None
    for (own, _), rows in frame.groupby(["policy", contract]):
        if own != policy:
            policy = own
            state = rows[base["start"]].iloc[0] if "start" in base else rules.index[rules["entry"]][0]
            if "conversion" in tables:
                state = tables["conversion"].set_index("start")["level"][state]
        levels += [rules.loc[state, "level"]] * len(rows)
        state = moves[state][min(rows[base["scope"]].sum(), len(moves[state]) - 1)]
    table = tables["relativities"]
    if "rate" not in table:
        return premium * table.set_index("level")["relativity"][levels].to_numpy()
    curves = {level: np.log(own[["rate", "relativity"]].to_numpy().T) for level, own in table.groupby("level")}
    rates = np.log(float(base["base_frequency"]) * parts["frequency"])
    return premium * np.exp([np.interp(rate, *curves[level]) for rate, level in zip(rates, levels, strict=True)])


def optimal(book, model, **options):
    fit = model.fit(book)
    tariff = bf.relativities(SCALE, fit.portfolio(), **options)
    return bf.RatingPlan(fit, tariff, start="level").rebalanced(book)


TARIFFS = {
    "interactions": lambda book: bf.CountGLM("claims ~ region * vehicle + region:log(age) + business:age").fit(book),
    "contrasts": lambda book: bf.CountGLM(
        "claims ~ C(region, Sum) + C(vehicle, Treatment('small')) + C(digitize(age, [30, 50])) + I(age > 60)"
    ).fit(book),
    "curves": lambda book: bf.CountGLM("claims ~ 0 + region + bs(age, df=4) + C(business):scale(tariff_rate)").fit(
        book
    ),
    "bms": lambda book: bf.BMS("claims ~ business" + OFFSET, start="level").fit(book),
    "runs": lambda book: bf.BMS("claims ~ region", jump=3, level_min=94, level_max=108, run_length=2).fit(book),
    "learnt": lambda book: bf.TableBMS("claims ~ business" + OFFSET, levels=5, start="level").fit(book),
    "by_rate": lambda book: bf.TableBMS("claims ~ log(age)" + OFFSET, scale=SCALE, start="level", by_rate=True).fit(
        book
    ),
    "shared": lambda book: optimal(book, bf.MVNB("claims ~ business" + OFFSET)),
    "individual": lambda book: optimal(book, bf.MVNB("claims ~ log(age)" + OFFSET), method="individual"),
    "money": lambda book: optimal(
        book, bf.FrequencySeverity("claims ~ vehicle", "amount ~ region", large_loss=6000), method="unbiased"
    ),
}


@pytest.mark.parametrize(("name", "file"), [*((name, "folder") for name in TARIFFS), ("bms", "tariff.xlsx")])
def test_the_files_alone_give_the_predictions(book, tmp_path, name, file):
    tariff = TARIFFS[name](book)
    bf.rating_tables(tariff, book, factor=3).save(tmp_path / file)
    expected = tariff.predict_amount(book) if name == "money" else tariff.predict(book)
    rows = book.frame["policy"] <= 200
    np.testing.assert_allclose(price(read(tmp_path / file), book.frame[rows]), 3 * expected[rows], rtol=1e-9)


def test_each_base_category_is_named(book):
    factors = bf.rating_tables(bf.CountGLM("claims ~ region + C(vehicle, Treatment('small'))").fit(book)).tables
    assert factors["factors"]["base_category"].tolist() == ["city", "small"]


def test_the_command_exports_a_saved_fit_and_asks_for_data_for_a_curve(book, tmp_path, cli):
    fit = bf.CountGLM("claims ~ poly(age, 2)").fit(book)
    fit.save(saved := tmp_path / "fit.json")
    book.frame.to_csv(data := tmp_path / "book.csv", index=False)
    status, _, err = cli("export", saved, tmp_path / "out")
    assert (status, "--data" in err) == (2, True)
    assert cli("export", saved, tmp_path / "out", "--data", data)[0] == 0
    np.testing.assert_allclose(price(read(tmp_path / "out"), book.frame), fit.predict(book))


def test_a_fit_with_no_rule_table_is_refused(book):
    with pytest.raises(ValueError, match="has no rule table"):
        bf.rating_tables(bf.KappaN("claims ~ 1").fit(book))
