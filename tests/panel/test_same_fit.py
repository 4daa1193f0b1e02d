"""A synthetic panel, saved in the ways that people save it, against the fit of the frame that never was a file."""

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

MODEL = bf.BMS("claims ~ region + log(value)", jump=range(1, 4), level_min=range(97, 100), level_max=range(103, 106))
KEYS = {"id": "policy", "period": "start", "exposure": "exposure"}

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@pytest.fixture(scope="module")
def frame():
    farms = bf.datasets.simulate_bms(0, policies=120, years=5).frame
    number = pd.factorize(farms["policy"])[0]
    columns = {
        "policy": [f"{n:05d}" for n in number],
        "start": pd.to_datetime(
            pd.DataFrame({"year": farms["year"], "month": number % 12 + 1, "day": number % 28 + 1})
        ),
        "region": farms["region"].astype(str).replace({"north": "Québec"}),
        "value": farms["machines"] * 1234.25,
        "exposure": farms["exposure"].round(2).clip(0.01),
        "claims": farms["claims"].astype(int),
    }
    return pd.DataFrame(columns).reset_index(drop=True)


@pytest.fixture(scope="module")
def clean(frame):
    return MODEL.fit(bf.Panel(frame, **KEYS))


def money(frame, form, marks=",."):
    return frame.assign(value=[form.format(value).translate(str.maketrans(",.", marks)) for value in frame["value"]])


def with_title(frame, path):
    path.write_text(
        "Farm portfolio\nExported 2024-01-31\n\n" + frame.to_csv(index=False).replace("\n", "\n\n"), "utf-8"
    )


def on_second_sheet(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"code": [1, 2], "label": ["a", "b"]}).to_excel(book, sheet_name="Codes", index=False)
        frame.to_excel(book, sheet_name="Contracts", startrow=2, startcol=1, index=False)


def csv(change=lambda frame: frame, **options):
    return lambda frame, path: change(frame).to_csv(path, index=False, **options)


WAYS = {
    "utf-8 with a mark": csv(encoding="utf-8-sig"),
    "utf-16 with tabs": csv(encoding="utf-16", sep="\t"),
    "windows-1252 with decimal commas": csv(encoding="cp1252", sep=";", decimal=","),
    "dollars": csv(lambda frame: money(frame, "${:,.2f}")),
    "euros": csv(lambda frame: money(frame, "{:,.2f} €", ".,"), sep=";", decimal=","),
    "spaces between thousands": csv(lambda frame: money(frame, "{:,.2f}", "\u00a0,"), sep=";", decimal=","),
    "title and empty rows": with_title,
    "headers": csv(lambda frame: frame.rename(columns=lambda name: f" {name.upper()} ")),
    "day first": csv(date_format="%d.%m.%Y"),
    "month first": csv(date_format="%m/%d/%y"),
    "month names": csv(date_format="%d%b%Y"),
    "digits only": csv(date_format="%Y%m%d"),
    "rows in no order": csv(lambda frame: frame.sample(frac=1, random_state=0)),
    "second sheet": on_second_sheet,
    "stata": lambda frame, path: frame.to_stata(path, version=118, write_index=False, convert_dates={"start": "td"}),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


def assert_same_fit(fit, clean):
    assert (fit.jump, fit.level_min, fit.level_max, fit.nobs) == (
        clean.jump,
        clean.level_min,
        clean.level_max,
        clean.nobs,
    )
    pd.testing.assert_series_equal(fit.params, clean.params, rtol=1e-8)
    assert fit.llf == pytest.approx(clean.llf, rel=1e-12)


@pytest.mark.parametrize("way", WAYS)
def test_a_file_gives_the_clean_fit_with_no_option(way, frame, clean, tmp_path):
    path = tmp_path / ("contracts.xlsx" if way == "second sheet" else "contracts.dat")
    WAYS[way](frame, path)
    assert_same_fit(MODEL.fit(bf.read_panel(path, **KEYS)), clean)


def test_a_wide_file_gives_the_clean_fit(frame, clean, tmp_path):
    wide = frame.assign(start=frame["start"].dt.year).pivot(index="policy", columns="start")
    wide.set_axis([f"{name}_{year}" for name, year in wide], axis=1).to_csv(tmp_path / "wide.csv")
    assert_same_fit(MODEL.fit(bf.read_panel(tmp_path / "wide.csv", wide=True, **KEYS)), clean)


def test_contracts_and_dated_claims_give_the_clean_fit(frame, clean, tmp_path):
    claims = frame.loc[frame.index.repeat(frame["claims"])]
    day = claims["start"] + pd.to_timedelta(np.random.default_rng(0).integers(0, 365, len(claims)), "D")
    pd.DataFrame({"policy": claims["policy"].astype(int), "day": day}).to_csv(tmp_path / "claims.csv", index=False)
    panel = bf.read_panel(frame.drop(columns="claims"), claims=tmp_path / "claims.csv", claim_date="day", **KEYS)
    assert_same_fit(MODEL.fit(panel), clean)


@pytest.mark.parametrize("spelling", ["EAST", " east ", "east\u200b", "\uff45ast"])
def test_a_stray_spelling_stops_the_fit_until_it_is_merged(spelling, frame, clean, tmp_path):
    region = frame["region"].mask(frame.index == frame["region"].eq("east").idxmax(), spelling)
    frame.assign(region=region).to_csv(tmp_path / "contracts.csv", index=False)
    with pytest.raises(bf.DataError, match="--merge-labels"):
        MODEL.fit(bf.read_panel(tmp_path / "contracts.csv", **KEYS))
    assert_same_fit(MODEL.fit(bf.read_panel(tmp_path / "contracts.csv", merge_labels=True, **KEYS)), clean)
