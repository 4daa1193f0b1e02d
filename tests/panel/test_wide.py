import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsfit import BmsfitWarning, CountGLM, DataError, read_panel


def read(text, **options):
    return read_panel(pd.read_csv(io.StringIO(text)), **{"id": "policy", "period": "year", "wide": True} | options)


@given(
    st.dictionaries(st.tuples(st.integers(1, 5), st.integers(2018, 2022)), st.integers(0, 3), min_size=1),
    st.sampled_from(["{0}{1}", "{0}_{1}", "{1} {0}", "{0} ({1})", "{0}.{1}"]),
    st.sampled_from([0, np.nan]),
)
def test_a_pivoted_panel_comes_back_as_it_was(contracts, spelling, uninsured):
    rows = [(policy, year, count, 0.5) for (policy, year), count in sorted(contracts.items())]
    long = pd.DataFrame(rows, columns=["policy", "year", "claims", "expo"])
    wide = long.pivot(index="policy", columns="year").fillna(uninsured)
    wide.columns = [spelling.format(*column) for column in wide.columns]
    panel = read_panel(wide.reset_index(), id="policy", period="year", exposure="expo", wide=True)
    assert panel.frame.to_dict("list") == long.to_dict("list")


def test_without_exposure_an_empty_year_is_not_insured_and_a_zero_is():
    frame = read("policy,zone,built2000,n2020,N2021,use2020,use2021\na,x,1,0,,car,\nb,y,0,1,2,car,van").frame
    assert frame.to_dict("list") == {
        "policy": ["a", "b", "b"],
        "zone": ["x", "y", "y"],
        "built2000": [1, 0, 0],
        "year": [2020, 2020, 2021],
        "n": [0, 1, 2],
        "use": ["car", "car", "van"],
    }


@pytest.mark.parametrize(("header", "years"), [("claims9,claims10", [9, 10]), ("2020,2021", [2020, 2021])])
def test_named_columns_may_be_numbered_or_be_bare_years(header, years):
    frame = read(f"policy,{header},zone1,zone2\na,0,3,x,y", wide="claims").frame
    assert frame[["year", "claims", "zone2"]].to_dict("list") == {"year": years, "claims": [0, 3], "zone2": ["y", "y"]}


def test_claims_in_a_year_with_no_exposure_stop_a_fit():
    with pytest.warns(BmsfitWarning, match="'n' is not zero"):
        panel = read("policy,n2020,n2021,e2020,e2021\na,1,2,1,0\nb,0,1,1,1", exposure="e")
    with pytest.raises(DataError, match=r"no exposure.*'n2021'"):
        CountGLM("n ~ 1").fit(panel)


def test_an_empty_exposure_among_zeros_is_reported():
    with pytest.warns(BmsfitWarning, match=r"'e' is empty for some periods \(row 2\)"):
        assert len(read("policy,n2020,n2021,e2020,e2021\na,1,0,1,0\nb,0,1,0,1\nc,0,0,,1", exposure="e")) == 3


def test_a_doubt_about_one_year_holds_for_the_whole_column():
    panel = read("policy,v2020,v2021\na,1.5,1.5\nb,2,2.5\nc,3,tbc")
    with pytest.raises(DataError, match=r"'v2021' holds numbers, but also 'tbc'"):
        panel.column("v")


def test_a_total_over_the_years_gives_way_with_a_warning():
    with pytest.warns(BmsfitWarning, match="all periods"):
        frame = read("policy,n,n2020,n2021\na,3,1,2").frame
    assert frame[["n", "n (all periods)"]].to_numpy().tolist() == [[1, 3], [2, 3]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("policy,n\na,1", {}, "No column has a year"),
        ("policy,2020,2021\na,1,1", {}, "Say what they hold"),
        ("policy,n2020,n_2020\na,1,1", {}, "both for 2020"),
        ("policy,year,n2020,n2021\na,1,1,1", {}, "'year' is taken"),
        ("policy,claims2020\na,1", {"wide": ["clams"]}, "Did you mean 'claims'"),
        ("policy,n2020,n2021,n2022,e2020,e2021\na,1,1,1,1,1", {"exposure": "e"}, "'e' for 2022"),
        ("policy,n2020,n2021\na,1,1\na,0,0", {}, "duplicate"),
    ],
)
def test_a_file_that_cannot_be_made_long_says_why(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_the_french_wide_file_holds_the_contracts_of_the_long_one(real_data):
    keys = {"id": "IDpol", "period": "Year", "exposure": "Expo"}
    wide = read_panel(real_data / "fremotor2freq9907u.rda", wide=True, **keys).frame
    long = read_panel(real_data / "fremotor2freq9907b.rda", **keys).frame
    long = long.astype(dict.fromkeys(["IDpol", "Usage", "VehType", "VehPower"], str))
    assert len(wide) == len(long) == len(wide.merge(long, on=list(long))) == 366_354
