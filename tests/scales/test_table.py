import io

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

IRISH = """level,relativity,entry,0,1,2+
6,1.0,x,5,6,6
5,0.9,,4,6,6
4,0.8,,3,6,6
3,0.7,,2,5,6
2,0.6,,1,4,6
1,0.5,,1,3,6
"""
PORTFOLIO = bf.Portfolio([0.1, 0.3], effect=bf.GammaEffect(1))


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture
def read(tmp_path):
    def from_file(text, encoding="utf-8", **options):
        (tmp_path / "scale.csv").write_text(text, encoding=encoding)
        return bf.Scale.from_table(tmp_path / "scale.csv", **options)

    return from_file


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        IRISH,
        IRISH.replace(",", ";").replace(".", ","),
        "Irish scale\n\n" + IRISH,
        IRISH.replace("level,relativity,entry,0,1,2+", " Class ,Premium,ENTRY,n = 0,n = 1,n = 2 +"),
        IRISH.replace("level,relativity,entry,0,1,2+", "step,relativity,entry,0 claims,1 claim,2 or more claims"),
        IRISH.replace("1.0", "100%").replace(",0.", ",").replace(",,", "0%,,"),
        IRISH.replace("1.0", "100").replace(",0.", ",").replace(",,", "0,,").replace("relativity", "relativity (%)"),
        IRISH.replace("1.0", "100%").replace(",0.", ",").replace(",,", "0%,,").replace("relativity", "relativity %"),
    ],
)
def test_a_file_as_people_write_it_gives_the_scale(read, text):
    assert read(text) == read(text, "utf-16") == bf.Scale.named("ireland")


def test_a_workbook_is_read_from_the_sheet_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "scales.xlsx") as book:
        for name in ("ireland", "italy"):
            bf.Scale.named(name).to_frame().to_excel(book, sheet_name=name, index=False)
    assert bf.Scale.from_table(tmp_path / "scales.xlsx", sheet="italy") == bf.Scale.named("italy")


@pytest.mark.parametrize("scale", [bf.Scale.named("korea"), bf.Scale.step(7, 2, penalty=2, entry=3)])
def test_a_scale_comes_back_from_its_own_table(read, scale):
    frame = scale.to_frame()
    assert bf.Scale.from_table(frame) == bf.Scale.from_table(frame.set_index("level")) == scale
    assert read(frame.to_csv(index=False)) == scale


def test_text_labels_are_kept_in_their_order(read):
    scale = read("level,0,1+\nSF2,SF2,0\nSF1,SF2,M\n0,SF1,M\nM,0,M\n", entry="0")
    assert scale.levels == ("SF2", "SF1", 0, "M")
    assert scale.trace([0, 0, 1, 3]) == [0, "SF1", "SF2", 0, "M"]
    assert bf.relativities(scale, PORTFOLIO).table["relativity"].is_monotonic_increasing


def test_a_scale_that_counts_bonus_years_is_the_mirror_of_the_usual_one():
    usual = bf.Scale.step(9, 2, penalty=0)
    mirrored = bf.Scale.from_table(9 - usual.to_frame().drop(columns="entry"))
    portfolio = bf.Portfolio([0.05, 3], [50, 1], effect=bf.GammaEffect(0.3))
    tables = [bf.relativities(scale, portfolio, monotone=True, max_spread=3).table for scale in (usual, mirrored)]
    np.testing.assert_allclose(tables[0], tables[1][::-1], rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4,0.8,,3,6,6\n", "", "sends level 5 to 4, which has no row"),
        ("2,0.6,,1,4,6", "2,0.6,,1,7,6", "column '1' sends level 2 to 7"),
        ("2,0.6,,1,4,6", "2,0.6,,1,,6", "level 2 is empty in the column '1'"),
        ("2,0.6", ",0.6", "'level' is empty in line 6"),
        ("2,0.6", "3,0.6", "more than one row for level 3"),
        ("0,1,2+", "0,1,3+", "no column for 2 claims"),
        ("0,1,2+", "0,1+,2+", "Only the last"),
        ("0,1,2+", "a,b,c", "no column for 0 claims"),
        ("0.6", "-0.6", "at level 2. Give a number above zero"),
        ("0.6", "", "is empty at level 2"),
        ("0.6,", "0.6,x", "must mark one row"),
    ],
)
def test_a_faulty_table_is_refused_at_its_row(read, old, new, message):
    with pytest.raises(bf.DataError, match=message):
        read(IRISH.replace(old, new))


def test_an_unused_column_is_named():
    with pytest.warns(bf.BmsfitWarning, match="'relativty'.*Did you mean 'relativity'"):
        bf.Scale.from_table(table(IRISH.replace("relativity", "relativty")))


def test_percentages_are_not_guessed():
    frame = table(IRISH).assign(relativity=[100, 90, 80, 70, 60, 50])
    with pytest.warns(bf.BmsfitWarning, match="percent=True"):
        assert bf.Scale.from_table(frame).relativities[6] == 100
    assert bf.Scale.from_table(frame, percent=True) == bf.Scale.named("ireland")
    with pytest.raises(bf.DataError, match=r"already run from 0\.5 to 1"):
        bf.Scale.from_table(table(IRISH), percent=True)


@pytest.mark.parametrize("header", ["relativity", "relativity %"])
def test_a_percent_sign_in_some_cells_only_is_refused(read, header):
    text = f"level,{header},0,1\n1,50%,1,2\n2,100,1,2\n"
    for call in (lambda: read(text), lambda: bf.Scale.from_table(table(text))):
        with pytest.raises(bf.DataError, match="mixes percentages and plain numbers"):
            call()


def test_percentages_that_could_be_divided_twice_need_a_choice(read):
    text = "level,premium %,0,1\n1,50%,1,2\n2,1200%,1,2\n"
    with pytest.raises(bf.DataError, match="50% to 1200%"):
        read(text)
    assert read(text, percent=False).relativities.tolist() == [0.5, 12]
    assert read("level,premium %,0,1\n1,5,1,2\n2,120,1,2\n", percent=True).relativities.tolist() == [0.05, 1.2]
    with pytest.warns(bf.BmsfitWarning, match="taken as they stand"):
        read("level,premium,0,1\n1,5,1,2\n2,120,1,2\n")


def test_a_target_may_differ_in_case_and_spaces(read):
    assert read("level,0,1\nSF 1,sf\xa01,m\nM,SF  1,M\n") == read("level,0,1\nSF 1,SF 1,M\nM,SF 1,M\n")


def test_levels_that_differ_only_in_case_need_a_choice(read):
    text = "level,state,0,1\nLow,p,p,r\nHigh,q,p,r\nHIGH,r,q,r\n"
    with pytest.raises(bf.DataError, match="only in case or spaces, such as 'High' and 'HIGH'"):
        read(text)
    with pytest.warns(bf.BmsfitWarning, match="Merged"):
        assert len(read(text, merge_labels=True).levels) == 2
    assert len(read(text, merge_labels=False).levels) == 3


@pytest.mark.parametrize(
    "labels",
    [("1A", "1B", 2), ("SF 1/2", "S", "M"), (-1, 0, 1), (0.5, 0.95, 1.25), ("1/2", "1/3", "1/4"), ("Y", "N", "T")],
)
def test_labels_of_any_kind_are_kept(read, labels):
    best, middle, worst = labels
    text = f"level,0,1\n{best},{best},{worst}\n{middle},{best},{worst}\n{worst},{middle},{worst}\n"
    assert read(text, entry=middle).trace([0, 1]) == [middle, best, worst]


def test_a_level_that_cannot_be_reached_is_reported_and_changes_nothing():
    with pytest.warns(bf.BmsfitWarning, match="Level 7 cannot be reached from the entry level 6"):
        scale = bf.Scale.from_table(table(IRISH + "7,2,,7,7,7\n"))
    assert scale.unreachable == (7,)
    for method in ("shared", "full", "individual", "unbiased", "norberg"):
        with pytest.warns(bf.BmsfitWarning, match="No claim history leads to level 7"):
            tariff = bf.relativities(scale, PORTFOLIO, method=method, monotone=True)
        expected = bf.relativities(bf.Scale.named("ireland"), PORTFOLIO, method=method, monotone=True)
        np.testing.assert_allclose(tariff.table, [*expected.table.to_numpy(), [np.nan, 0]])
        np.testing.assert_allclose(tariff.measures, expected.measures)
    with pytest.raises(ValueError, match="Level 7 has no optimal relativity"):
        _ = tariff.scale


def test_a_level_for_new_policies_only_has_a_relativity_under_a_sojourn():
    scale = bf.Scale.from_table(table(IRISH + "7,2,,5,6,6\n"), entry=7)
    with pytest.warns(bf.BmsfitWarning, match="stationary state no policy is at level 7"):
        bf.relativities(scale, PORTFOLIO)
    row = bf.relativities(scale, PORTFOLIO, sojourn=bf.Sojourn.geometric(8)).table.loc[7]
    np.testing.assert_allclose(row, [1, 1 / 8])


def test_two_dead_ends_have_no_stationary_distribution_but_an_age_corrected_one():
    scale = bf.Scale.from_table(table("level,0,1\n0,0,0\n1,0,2\n2,2,2"), entry=1)
    with pytest.raises(ValueError, match="2 groups of levels"):
        scale.stationary(0.1)
    expected = [0.75 * np.exp(-0.1), 0.25, -0.75 * np.expm1(-0.1)]
    np.testing.assert_allclose(scale.age_corrected(0.1, bf.Sojourn.geometric(4)), expected)


def test_only_what_starts_at_the_entry_needs_one():
    scale = bf.Scale.from_table(table(IRISH).drop(columns="entry"))
    np.testing.assert_allclose(scale.stationary(0.2), bf.Scale.named("ireland").stationary(0.2))
    with pytest.raises(ValueError, match="no entry level"):
        scale.age_corrected(0.2, bf.Sojourn.geometric(3))


def test_levels_may_mix_numbers_and_letters(read):
    scale = read("level,premium %,entry,0,1+\nM,245,,0,M\n0,230,x,1,M\n1,100,,2,0\n2,85,,3,1\n3,70,,3,1\n")
    assert scale.levels == ("M", 0, 1, 2, 3)
    assert scale.trace([0, 0, 1, 1, 1]) == [0, 1, 2, 1, 0, "M"]
    with pytest.raises(bf.DataError, match="to '2x', which has no row"):
        read("level,0,1+\n1,1,2\n2,1,2x\n3,2,3\n")
