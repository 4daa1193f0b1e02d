import re
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import bmsfit as bf
from bmsfit.report.tables import show, table_of

AWKWARD = r"<b>a|b</b> *c* _d_ `e` $5 & $6 [f](g) \h ~~i~~ 50% #1 {j} ^k &amp;"


class Cells(HTMLParser):
    """The text of each cell by row, and every tag, as a browser would see them."""

    def __init__(self, html):
        super().__init__()
        self.rows, self.tags, self.inside = [], set(), False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self.inside = True

    def handle_endtag(self, tag):
        self.inside &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.inside:
            self.rows[-1][-1] += data


def rendered(markdown):
    return Cells(MarkdownIt().enable(["table", "strikethrough"]).render(markdown))


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=400, years=8)


@pytest.fixture(scope="module")
def fits(panel):
    formula = "all_claims ~ region"
    models = {
        "glm": bf.CountGLM(formula),
        "kappa": bf.KappaN(formula),
        "bms": bf.BMS(formula, jump=3, level_min=95, level_max=110),
        "mvnb": bf.MVNB(formula),
    }
    return {name: model.fit(panel) for name, model in models.items()}


def test_the_table_of_a_glm_shows_what_statsmodels_finds(panel, fits):
    peer = smf.poisson("all_claims ~ region", panel.frame, exposure=panel.frame["exposure"]).fit(disp=0)
    rows = {row[0]: row[1:] for row in Cells(bf.estimate_table(fits["glm"], digits=3, alpha=0.1).to_html()).rows}
    assert rows["Parameter"] == ["Estimate", "Std. error", "z", "p-value", "Lower 90%", "Upper 90%"]
    for name in peer.params.index:
        expected = [peer.params[name], peer.bse[name], *peer.conf_int(0.1).loc[name]]
        assert [rows[name][i] for i in (0, 1, 4, 5)] == [f"{value:.3f}" for value in expected]
    assert (rows["Log-likelihood"][0], rows["AIC"][0]) == (f"{peer.llf:,.2f}", f"{peer.aic:,.1f}")


def test_side_by_side_each_estimate_is_in_its_own_column_over_its_error(fits):
    rows = Cells(bf.estimate_table(fits).to_html()).rows
    assert rows[0] == ["Parameter", *fits]
    at = next(place for place, row in enumerate(rows) if row[0] == "gamma0")
    kappa, bms = fits["kappa"], fits["bms"]
    assert rows[at] == ["gamma0", "", f"{kappa.params['gamma0']:.4f}", f"{bms.params['gamma0']:.4f}", ""]
    assert rows[at + 1] == ["", "", f"({kappa.bse['gamma0']:.4f})", f"({bms.bse['gamma0']:.4f})", ""]
    assert ["Jump", "", f"{kappa.jump:.4f}", "3", ""] in rows
    assert ["Highest level", "", "", "110", ""] in rows


def test_each_claim_type_has_its_own_jump(panel):
    jumps = {"claims": 4, "other_claims": 2}
    fit = bf.BMS("claims ~ 1", scope=list(jumps), jump=jumps, level_min=95, level_max=110).fit(panel)
    estimates = bf.estimate_table(fit).to_frame()["estimate"]
    assert estimates[["Jump for claims", "Jump for other_claims"]].tolist() == [4, 2]


def test_a_list_of_like_fits_keeps_them_all(fits):
    header = Cells(bf.estimate_table([fits["glm"], fits["glm"]]).to_html()).rows[0]
    assert header == ["Parameter", "CountGLM (poisson)", "CountGLM (poisson) 2"]


def test_a_table_says_when_likelihoods_do_not_compare(panel, fits):
    other = bf.CountGLM("claims ~ region").fit(panel)
    assert "not all their likelihoods compare" in " ".join(str(bf.estimate_table([fits["glm"], other])).split())
    assert "compare" not in str(bf.estimate_table(fits))


def test_a_table_repeats_the_warnings_of_its_fit(panel):
    with pytest.warns(bf.BmsfitWarning):
        fit = bf.BMS("all_claims ~ 1", jump=range(1, 3), level_min=95, level_max=110).fit(panel)
    assert "Warning: jump = 2 is on the edge" in bf.estimate_table(fit).to_text()


def test_labels_stay_text_in_html_and_markdown(fits):
    table = bf.estimate_table({AWKWARD: fits["glm"]}, labels={"Intercept": AWKWARD})
    for cells in (Cells(table._repr_html_()), rendered(table.to_markdown())):
        assert cells.rows[0][1] == cells.rows[1][0] == AWKWARD
        assert cells.tags <= {"table", "thead", "tbody", "tfoot", "tr", "td", "th", "p"}


@given(st.text("ab_*|\\`<>&[]()!#~$:@;-.1 ", min_size=1, max_size=12).map(str.strip).filter(bool))
def test_any_label_comes_back_from_markdown_as_it_was(label):
    table = table_of(pd.DataFrame({"x": [1]}, index=[label]))
    assert rendered(table.to_markdown()).rows[1] == [label, "1"]


def test_latex_has_no_special_sign_of_a_label_left_bare(fits):
    latex = bf.estimate_table({"a": fits["glm"]}, labels={"Intercept": "[50%] a_b & $c ~^\\ <#{--}"}).to_latex()
    assert (
        r"{[}50\%{]} a\_b \& \$c \textasciitilde{}\textasciicircum{}\textbackslash{} \textless{}\#\{-{}-\}"
    ) in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {1}


def test_text_columns_line_up_with_wide_characters_and_line_breaks():
    lines = table_of(pd.DataFrame({"x": [1, 2]}, pd.Index(["西部", "a\nb"], name="name"))).to_text().splitlines()
    assert lines[3:5] == ["西部  1", "a b   2"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_spreadsheets_hold_the_unrounded_numbers(tmp_path, fits, suffix):
    bf.estimate_table(fits, digits=1).save(tmp_path / f"t{suffix}")
    reader = pd.read_csv if suffix == ".csv" else partial(pd.read_excel, engine="openpyxl")
    read = reader(tmp_path / f"t{suffix}", index_col="parameter")
    fit = fits["mvnb"]
    np.testing.assert_allclose(
        read.loc[fit.params.index, ["mvnb estimate", "mvnb std_error"]].T, [fit.params, fit.bse], 1e-12
    )


@pytest.mark.parametrize(
    ("suffix", "method"), [(".txt", "to_text"), (".md", "to_markdown"), (".TEX", "to_latex"), (".html", "to_html")]
)
def test_a_file_has_the_format_of_its_suffix(tmp_path, fits, suffix, method):
    table = bf.estimate_table(fits["glm"])
    table.save(tmp_path / f"t{suffix}")
    assert getattr(table, method)() in (tmp_path / f"t{suffix}").read_text("utf-8")


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (3e-7, None, "3.00e-07"),
        (-0.0, None, "0.0000"),
        (np.nan, None, ""),
        (12345, None, "12,345"),
        (1e-9, "p", "<0.0001"),
    ],
)
def test_no_small_number_is_shown_as_zero(value, form, text):
    assert show(value, 4, form) == text


def test_mistakes_get_a_remedy(tmp_path, fits):
    with pytest.raises(ValueError, match="Did you mean 'gamma0'"):
        bf.estimate_table(fits["bms"], labels={"gama0": "Slope"})
    with pytest.raises(TypeError, match=r"model\.fit\(panel\)"):
        bf.estimate_table(fits["bms"].model)
    with pytest.raises(ValueError, match="at least one"):
        bf.estimate_table({})
    with pytest.raises(ValueError, match=r"Did you mean '\.xlsx'"):
        bf.estimate_table(fits).save(tmp_path / "t.xls")
