"""Named, padded, percent and decimal levels, from a scale's table and a book's column to the level that is charged.

All data are synthetic. Expected levels are positions that the tests walk themselves.
"""

import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.plans.states import first_states, ordered_levels, read_conversion, states_of

KEYS = {"id": "policy", "period": "year"}
KINDS = {
    "percent": ["50%", "57%", "62.5%", "100%", "140%"],
    "comma": ["0,50", "0,57", "0,75", "1,00", "1,40"],
    "point": ["0.50", "0.57", "0.75", "1.00", "1.40"],
    "named": ["SF 1", "SF 2", "SF 3", "SF 10", "SF 11"],
    "padded": ["007", "008", "009", "010", "100"],
    "mixed": ["0", "1", "2", "3", "M"],
    "words": ["Super", "Bonus", "Base", "Malus", "Heavy"],
}
ROUTES = ["text", "category", "frame", "csv", "two files", "parquet", "xlsx"]
RULE = np.array([[0, 2], [0, 3], [1, 4], [2, 4], [3, 4]])
STEPS = bf.Scale.step(top=4, up=2, entry=2)
quiet = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
silent = pytest.mark.filterwarnings("error::bmsfit.BmsfitWarning")


def rule_table(labels):
    own = np.array(labels, dtype=object)
    return pd.DataFrame({"level": own, "0": own[RULE[:, 0]], "1+": own[RULE[:, 1]]})


def simulated(labels, policies=1500, seed=0):
    """A book whose claims rise with the first level, and the position of each contract's level under `RULE`."""
    rng = np.random.default_rng(seed)
    first = rng.integers(5, size=policies)
    claims = rng.poisson(np.array([0.1, 0.25, 0.5, 0.9, 1.5])[first, None], (policies, 3))
    path = [first]
    for year in range(2):
        path.append(RULE[path[-1], np.minimum(claims[:, year], 1)])
    places = np.column_stack(path).ravel()
    policy, year = np.indices(claims.shape).reshape(2, -1)
    columns = {"policy": policy, "year": 2020 + year, "claims": claims.ravel()}
    return pd.DataFrame(columns | {"level": np.array(labels, dtype=object)[places]}), places


def column(levels, **reading):
    """A panel of one contract for each of `levels`."""
    frame = pd.DataFrame({"policy": range(len(levels)), "year": 2020, "level": levels})
    return bf.read_panel(frame, **KEYS, **reading) if reading else bf.Panel(frame, **KEYS)


def as_a_sheet(frame, path):
    """Excel keeps a typed 50% as 0.5 with a percent format."""
    book = openpyxl.Workbook()
    book.active.append(list(frame))
    for line, row in enumerate(frame.itertuples(index=False), 2):
        for place, value in enumerate(row, 1):
            cell = book.active.cell(line, place, None if pd.isna(value) else value)
            if str(value).endswith("%"):
                cell.value, cell.number_format = float(value[:-1]) / 100, "0.0%"
    book.save(path)
    return path


def arrive(frame, route, folder):
    if route in ("text", "category"):
        return bf.Panel(frame.astype({"level": "category"}) if route == "category" else frame, **KEYS)
    source = frame if route == "frame" else folder / f"book.{route}"
    if route == "csv":
        frame.to_csv(source, index=False)
    elif route == "parquet":
        frame.to_parquet(source)
    elif route == "xlsx":
        as_a_sheet(frame, source)
    elif route == "two files":
        source = [folder / "a.csv", folder / "b.csv"]
        frame[: len(frame) // 2].to_csv(source[0], index=False)
        frame[len(frame) // 2 :].to_csv(source[1], index=False)
    return bf.read_panel(source, **KEYS)


@silent
@pytest.mark.parametrize("kind", KINDS)
def test_a_scale_keeps_its_labels(kind, tmp_path):
    table = rule_table(KINDS[kind])
    table.to_csv(tmp_path / "scale.csv", index=False)
    numbers = {"point": [0.5, 0.57, 0.75, 1, 1.4], "mixed": [0, 1, 2, 3, "M"]}
    for source in (table, tmp_path / "scale.csv", as_a_sheet(table, tmp_path / "scale.xlsx")):
        scale = bf.Scale.from_table(source, entry=KINDS[kind][2])
        # In a file, a decimal comma is how plain numbers are written.
        expected = numbers.get("point" if kind == "comma" and source is not table else kind, KINDS[kind])
        assert list(scale.levels) == scale.to_frame()["level"].tolist() == expected
        assert scale.entry == expected[2] and (scale.rule == RULE).all()
        assert bf.Scale.from_table(scale.to_frame()) == scale


def test_a_level_answers_to_its_number_and_is_never_rounded():
    percent, padded, named = (bf.Scale.from_table(rule_table(KINDS[kind])) for kind in ("percent", "padded", "named"))
    for start in ("57%", "57 %", 0.57, 57, "0,57", np.float32(0.57)):
        assert percent.trace([], start=start) == ["57%"]
    assert padded.trace([1], start=7) == ["007", "009"] and named.trace([], start="sf3") == ["SF 3"]
    assert percent.with_relativities({140: 5, 100: 4, 62.5: 3, 57: 2, 50: 1}).relativities.tolist() == [1, 2, 3, 4, 5]
    for scale, start in [(percent, 62), (percent, 0.571), (padded, 7.2), (named, 3)]:
        with pytest.raises(ValueError, match="is not a level of the scale"):
            scale.trace([], start=start)


def test_numbers_from_a_file_ascend_and_space_a_linear_tariff_whatever_their_spelling(tmp_path):
    portfolio = bf.Portfolio([0.2], effect=bf.GammaEffect(variance=1))
    for kind, numbers in [("percent", [50, 57, 62.5, 100, 140]), ("padded", [7, 8, 9, 10, 100])]:
        rule_table(KINDS[kind])[::-1].to_csv(tmp_path / "scale.csv", index=False)
        scale = bf.Scale.from_table(tmp_path / "scale.csv")
        assert list(scale.levels) == KINDS[kind]
        slopes = np.diff(bf.relativities(scale, portfolio, linear=True).table["relativity"]) / np.diff(numbers)
        np.testing.assert_allclose(slopes, slopes[0], rtol=1e-6)


@pytest.mark.parametrize("twins", [("7", "007"), ("50%", 0.5), ("0,5", "0,50")])
def test_labels_that_read_alike_are_never_merged_in_silence(twins):
    with pytest.raises(bf.DataError, match=r"column 'level' .* read alike"):
        bf.Scale.from_table(rule_table([*twins, "a", "b", "c"]))
    with pytest.raises(ValueError, match="read alike"):
        read_conversion(STEPS, dict(zip(twins, [0, 1], strict=True)), "level")
    with pytest.raises(bf.DataError, match=r"'level' has .* in rows? "):
        bf.TableBMS("claims ~ 1", start="level").fit(column([*twins] * 3).assign(claims=1))
    with pytest.warns(bf.BmsfitWarning, match="read as one level"):
        first_states(STEPS, column(twins), "level", read_conversion(STEPS, {twins[0]: 1}, "level"))
    assert ordered_levels(column(twins), "level").nunique() == 2


@silent
@pytest.mark.parametrize("seed", range(60))
def test_any_kind_of_level_by_any_route_starts_at_its_own_state(seed, tmp_path):
    rng = np.random.default_rng(seed)
    labels, route = KINDS[rng.choice(list(KINDS))], rng.choice(ROUTES)
    places, new = rng.integers(-1, 5, size=rng.integers(4, 30)), rng.integers(5, size=5)
    frame = pd.DataFrame({"policy": range(len(places)), "year": 2020, "claims": 0})
    panel = arrive(frame.assign(level=np.array([*labels, None], dtype=object)[places]), route, tmp_path)
    scale = bf.Scale.from_table(rule_table(labels), entry=labels[2])
    assert first_states(scale, panel, "level").tolist() == np.where(places < 0, 2, places).tolist()

    conversion = read_conversion(STEPS, {labels[at]: new[at] for at in rng.permutation(5)}, "level")
    old, converted = json.loads(json.dumps([conversion.index.tolist(), conversion.tolist()]))
    again = read_conversion(STEPS, pd.Series(converted, old), "level")
    pd.testing.assert_series_equal(again, conversion)
    assert first_states(STEPS, panel, "level", again).tolist() == np.append(new, 2)[places].tolist()
    assert states_of(scale, ordered_levels(panel, "level")).tolist() == places.tolist()


@silent
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("keys", [[50, 57, 62.5, 100, 140], [0.5, 0.57, 0.625, 1, 1.4]])
def test_a_percentage_is_converted_as_a_share_or_at_its_face(keys, route, tmp_path):
    frame, places = simulated(KINDS["percent"], 20)
    conversion = read_conversion(STEPS, dict(zip(keys, range(5), strict=True)), "level")
    assert first_states(STEPS, arrive(frame, route, tmp_path), "level", conversion).tolist() == places[::3].tolist()


def test_percentages_that_lost_their_sign_are_found_with_a_warning():
    conversion = read_conversion(STEPS, {50: 0, 57: 1, 100: 2, "M": 4}, "level")
    with pytest.warns(bf.BmsfitWarning, match="0.57 is read as 57"):
        assert first_states(STEPS, column([0.57, 1, 0.5, "M"]), "level", conversion).tolist() == [1, 2, 0, 4]
    with pytest.raises(bf.DataError, match="does not list"):
        first_states(STEPS, column([1, 1]), "level", conversion)


def test_an_unlisted_old_level_is_named_or_refused():
    conversion = read_conversion(STEPS, {10: 0, 20: 1, 30: 2, "M": 4}, "level")
    with pytest.warns(bf.BmsfitWarning, match=r"'level' .* rows 1 \(24\), 3 \(99\)\. .* 24 as 20, 99 as 30\."):
        assert first_states(STEPS, column([10, 24, "M", 99]), "level", conversion).tolist() == [0, 1, 4, 2]
    for levels, row in [([10, 20, "S"], r"row 2 \('S'\)"), ([1, 2, 10], r"rows 0 \(1\), 1"), ([10.5, 20.5], "rows 0")]:
        with pytest.raises(bf.DataError, match=rf"'level' .* not list in {row}.* Add such levels to conversion"):
            first_states(STEPS, column(levels), "level", conversion)


@pytest.mark.parametrize(
    ("conversion", "message"),
    [({}, "must map"), ([1], "must map"), ({1: 9}, "maps 1 to 9"), ({np.nan: 1}, "empty"), ({1: 0, "1": 1}, "twice")],
)
def test_a_faulty_conversion_is_refused(conversion, message):
    with pytest.raises(ValueError, match=message):
        read_conversion(STEPS, conversion, "level")


def test_a_whole_number_beyond_a_padded_scale_starts_at_its_end():
    with pytest.warns(bf.BmsfitWarning, match=r"row 1 \(3\).* nearest end"):
        scale = bf.Scale.from_table(rule_table(KINDS["padded"]))
        assert first_states(scale, column([9, 3, 100]), "level").tolist() == [2, 0, 4]


@pytest.mark.parametrize("cells", [["1", "2", "3", "#REF!"], ["50%", "60", "70"]])
def test_a_column_that_its_reader_doubts_stays_refused(cells):
    with pytest.raises(bf.DataError, match=r"Column 'level' (holds numbers, but|mixes percentages)"):
        ordered_levels(column(cells, decimal="."), "level")


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", ["percent", "named", "padded"])
def test_ordered_levels_sort_by_their_numbers_and_keep_their_spelling(kind, route, tmp_path):
    frame, _ = simulated(KINDS[kind], 40)
    panel = arrive(frame, route, tmp_path)
    levels = ordered_levels(panel, "LEVEL")
    assert levels.index.equals(panel.frame.index) and levels.tolist() == frame["level"].tolist()
    assert levels.cat.ordered and levels.cat.categories.tolist() == KINDS[kind]


def test_ordered_levels_leave_numbers_and_a_stated_order_alone():
    assert ordered_levels(column(["1.25", "0.50"]), "level").tolist() == [1.25, 0.5]
    stated = pd.Categorical(["a", "b"], ["b", "a"], ordered=True)
    assert ordered_levels(column(stated), "level").cat.categories.tolist() == ["b", "a"]
    assert ordered_levels(column(["SF 1", "SF ½", "SF 0"]), "level").sort_values().index.tolist() == [2, 1, 0]
    changed = column(["50%", "60%"], decimal=".").assign(level=[3, 4])
    assert ordered_levels(changed, "level").tolist() == [3, 4]


def test_percentages_keep_their_spelling_through_a_join_and_a_wide_file():
    contracts = pd.DataFrame({"policy": [1, 2], "year": 2020})
    joined = bf.read_panel(contracts, **KEYS, join=pd.DataFrame({"policy": [2, 1], "level": ["50%", "70%"]}))
    assert ordered_levels(joined, "level").tolist() == ["70%", "50%"]
    wide = pd.DataFrame({"policy": [1, 2], "level2020": ["70%", "60%"], "level2021": ["60%", "50%"]})
    assert ordered_levels(bf.read_panel(wide, **KEYS, wide=True), "level").tolist() == ["70%", "60%", "60%", "50%"]


@quiet
@pytest.mark.parametrize("kind", ["percent", "named", "padded", "mixed", "words"])
def test_given_rules_rate_save_and_report_by_their_labels(kind, tmp_path):
    frame, places = simulated(KINDS[kind], 300)
    scale, panel = bf.Scale.from_table(rule_table(KINDS[kind]), entry=KINDS[kind][2]), arrive(frame, "csv", tmp_path)
    bf.TableBMS("claims ~ 1", scale=scale, start="level", smoothing=1).fit(panel).save(tmp_path / "fit.json")
    fit = bf.load(tmp_path / "fit.json")
    assert fit.levels(panel).astype(str).tolist() == frame["level"].tolist()
    without = bf.Panel(frame.rename(columns={"level": "now"}), **KEYS)
    other = bf.TableBMS("claims ~ 1", scale=scale, start="now", smoothing=1).fit(without)
    for table in (fit.actual_vs_expected(panel, by="level"), other.actual_vs_expected(without, by="level")):
        assert [str(label) for label in table.index] == KINDS[kind]
        assert table["observed"].tolist() == np.bincount(places, frame["claims"]).tolist()


@pytest.fixture(scope="module")
def by_position():
    panel = bf.Panel(simulated(range(5))[0].astype({"level": int}), **KEYS)
    with warnings.catch_warnings(action="ignore"):
        fit = bf.TableBMS("claims ~ 1", levels=5, start="level", smoothing=1).fit(panel)
    assert fit.conversion.is_monotonic_increasing and fit.conversion.nunique() > 2
    return fit.conversion.tolist(), fit.predict(panel).to_numpy()


@quiet
@pytest.mark.parametrize(
    ("labels", "from_claims"),
    [
        (KINDS["percent"], False),
        (KINDS["named"], False),
        (KINDS["words"], True),
        (["SF 10", "SF 2", "SF 1/2", "S", "M"], True),
        (["B2", "B1", "0", "M1", "M2"], True),
    ],
)
def test_a_table_learns_the_same_from_labels_as_from_their_positions(labels, from_claims, by_position, tmp_path):
    frame = simulated(labels)[0].sample(frac=1, random_state=0)
    panel = arrive(frame, "csv", tmp_path)
    fit = bf.TableBMS("claims ~ 1", levels=5, start="level", smoothing=1).fit(panel)
    assert any("do not tell their order" in note for note in fit.notes) == from_claims
    fit.save(tmp_path / "fit.json")
    for own in (fit, bf.load(tmp_path / "fit.json")):
        assert [str(label) for label in own.conversion.index] == labels and own.conversion.tolist() == by_position[0]
        np.testing.assert_allclose(own.predict(panel), by_position[1][frame.index], rtol=1e-6)
    few = frame[frame["policy"] < 2]  # a book that lacks most levels numbers the others as the fit did
    np.testing.assert_allclose(fit.predict(bf.Panel(few, **KEYS)), by_position[1][few.index], rtol=1e-6)
    conversion = read_conversion(fit.scale, fit.conversion, "level")
    first = fit.levels(panel).groupby([panel.frame["year"], panel.frame["policy"]]).first()[2020][panel.policies]
    assert (first_states(fit.scale, panel, "level", conversion) + 1).tolist() == first.tolist()


@quiet
def test_an_ordered_categorical_states_the_order_and_the_levels_that_nobody_has():
    stated = ["Super", "Base", "Bonus", "Malus", "Heavy", "Worst"]
    frame = simulated(KINDS["words"])[0]
    panel = bf.Panel(frame.astype({"level": pd.CategoricalDtype(stated, ordered=True)}), **KEYS)
    fit = bf.TableBMS("claims ~ 1", levels=4, start="level", smoothing=1).fit(panel)
    assert fit.conversion.index.tolist() == stated and fit.conversion.is_monotonic_increasing
    assert fit.conversion["Worst"] == fit.conversion["Heavy"] and any("level Worst" in note for note in fit.notes)
    with pytest.raises(bf.DataError, match=r"'level' .* not list in rows 0 \('Gold'\)"):
        fit.predict(panel.assign(level="Gold"))


@quiet
@pytest.mark.parametrize("labels", [KINDS["named"], list("01234")])
def test_a_rare_named_level_stops_neither_the_folds_nor_the_bootstrap(labels):
    frame = simulated(labels, 400)[0]
    frame.loc[[0, 4], "level"] = ["M", "S"]  # one policy starts at M, and none at S
    panel, model = bf.Panel(frame, **KEYS), bf.TableBMS("claims ~ 1", levels=3, start="level", smoothing=1)
    models = {"table": model, "glm": bf.CountGLM("claims ~ 1")}
    scores = bf.cross_validate(models, panel, folds=2, workers=1, progress=False).table
    assert scores.loc["table", "deviance"] < scores.loc["glm", "deviance"]
    table = bf.bootstrap(model, panel, draws=30, workers=1, progress=False).relativities
    assert ((table["lower"] <= table["relativity"]) & (table["relativity"] <= table["upper"])).all()


@pytest.mark.parametrize("model", [bf.BMS, bf.KappaN])
@pytest.mark.parametrize("kind", ["percent", "point", "named"])
def test_a_claim_score_says_what_takes_other_levels(model, kind, tmp_path):
    with pytest.raises(bf.DataError, match=r"'level' has no level of this scale in lines? \d.* use TableBMS"):
        model("claims ~ 1", start="level").fit(arrive(simulated(KINDS[kind], 20)[0], "csv", tmp_path))


STUDY = """\
format = 2
formula = "claims ~ 1"
data = {{ file = "book.csv", id = "policy", period = "year" }}
models.mvnb = {{}}
models.table = {{ start = "level", levels = 3, smoothing = 1 }}
validation = {{ folds = 2 }}
scales.today = {{ file = "scale.csv", entry = {entry}, start = "level", draws = 0 }}
scales.learnt = {{ fit = "table", draws = 0 }}
checks = {{ by = "level" }}
decision = {{ proposal = "today", premium = "premium", level = "level" }}
"""


@quiet
@pytest.mark.parametrize(("kind", "entry"), [("percent", 62.5), ("padded", '"009"'), ("mixed", 2)])
def test_a_study_takes_labels(kind, entry, tmp_path):
    frame, places = simulated(KINDS[kind], 300)
    arrive(frame.assign(premium=100 + 50 * places), "csv", tmp_path)
    rule_table(KINDS[kind]).to_csv(tmp_path / "scale.csv", index=False)
    (tmp_path / "s.toml").write_text(STUDY.format(entry=entry))
    results = bf.run_study(tmp_path / "s.toml", output=tmp_path / "out", workers=1, progress=False)
    assert [str(level) for level in results.tables["today-optimal"].index] == KINDS[kind]
    assert [str(level) for level in results.fits["table"].conversion.index] == KINDS[kind]


@quiet
@pytest.mark.parametrize("kind", ["percent", "named", "padded"])
def test_the_commands_take_labels(kind, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels, frame = KINDS[kind], simulated(KINDS[kind], 200)[0]
    frame.to_csv("book.csv", index=False)
    rule_table(labels).assign(entry=[0, 0, 1, 0, 0]).to_csv("scale.csv", index=False)
    status, out, _ = cli("relativities", "--scale", "scale.csv", "--entry", labels[1], "--rates", 0.1, "--variance", 1)
    assert status == 0 and all(label in out for label in labels)
    options = [
        "--id",
        "policy",
        "--period",
        "year",
        "--model",
        "table",
        "--scale",
        "scale.csv",
        "--start",
        "level",
        "--save",
        "fit.json",
    ]
    assert cli("fit", "book.csv", "--formula", "claims ~ 1", *options)[0] == 0
    assert cli("score", "fit.json", "book.csv", "--output", "scored.csv")[0] == 0
    scored = pd.read_csv("scored.csv", dtype=str)
    assert scored.filter(like="level").iloc[:, -1].tolist() == frame["level"].tolist()
