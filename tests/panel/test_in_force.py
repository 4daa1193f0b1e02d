"""The rule for "in force". Every book here is synthetic, and its truth is known from how it was drawn."""

import os
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.plans.book import InForce

DAY = pd.Timedelta(days=1)


def draw_book(seed, policies=300):
    """A book's rows and keywords, the extract's date, and the true term of each policy in force."""
    rng = np.random.default_rng(seed)
    earned, fleets, ends, by_year = rng.random(4) < 0.5
    months = 12 if by_year else int(rng.choice([12, 12, 6]))
    january = rng.choice([0, 0.4])  # the share that renews on 1 January
    extract = pd.Timestamp("2024-02-10") + int(rng.integers(300)) * DAY
    ahead = rng.choice(["none", "empty", "written"])
    rows, terms = [], {}

    def add(policy, opened, due, first, end, size):
        stop = min(end, extract + DAY) if earned and first <= extract else end
        exposure = size * months / 12 * (stop - first) / (due - opened)
        exposure = 0.0 if first > extract and ahead == "empty" else exposure
        rows.append((policy, opened.year, first, end - DAY, exposure))

    for policy in range(policies):
        origin = pd.Timestamp(2020 + rng.integers(5), rng.integers(1, 13), rng.integers(1, 29))
        origin = origin.replace(month=1, day=1) if rng.random() < january else origin
        size, count = int(rng.integers(1, 6)) if fleets and rng.random() < 0.3 else 1, 0
        grows = size > 1
        while (opened := origin + pd.DateOffset(months=months * count)) <= extract:
            due = end = origin + pd.DateOffset(months=months * (count + 1))
            if rng.random() < 0.05 and (ends or not grows):  # without its end, a cancelled fleet looks like a small one
                day = opened + int(rng.integers(20, 150)) * DAY
                end = day if day < extract - 5 * DAY else end
            change = opened + int(rng.integers(20, 170)) * DAY
            split = rng.random() < 0.2 and change < min(end, extract)
            for first, last in [(opened, change), (change, end)] if split else [(opened, end)]:
                add(policy, opened, due, first, last, size)
            if end > extract:
                terms[policy] = size * months / 12
                if ahead != "none" and extract + 20 * DAY < due and rng.random() < 0.02:
                    add(policy, due, due + pd.DateOffset(months=months), due, due + pd.DateOffset(months=months), size)
            if end < due or rng.random() < 0.08:
                break
            size, count = max(size + int(rng.integers(-2, 3)), 1) if grows else 1, count + 1
    if ahead != "none":
        first = extract + int(rng.integers(35, 90)) * DAY
        add(policies, first, first + pd.DateOffset(months=months), first, first + pd.DateOffset(months=months), 1)
    frame = pd.DataFrame(rows, columns=["policy", "year", "first", "last", "exposure"]).sample(frac=1, random_state=0)
    keys = {"period": "first", "renewal_months": months}
    if by_year:
        keys = {"period": "year", "segments": True, "contract_start": "first"}
    keys |= {"id": "policy", "exposure": "exposure", "contract_end": "last" if ends else None}
    return frame, keys, extract, earned, pd.Series(terms)


def check_book(seed):
    frame, keys, extract, earned, terms = draw_book(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        panel = bf.Panel(frame, **keys)
        found, book = InForce.of(panel, True), InForce.of(panel, str(extract.date()))
    # Written exposures show nothing later than the last first day.
    assert found.as_of == str((extract if earned else frame["first"][frame["first"] <= extract].max()).date())
    ahead = int((frame["first"] > extract).sum())
    assert len(book.whole) == len(found.whole) == len(frame) - ahead
    assert sum(str(each.message).startswith(f"{ahead} row") for each in caught) == (2 if ahead else 0)
    assert sorted(book.panel.policies) == list(terms.index)
    assert list(book.whole.policies[book.kept]) == list(book.panel.policies)
    np.testing.assert_allclose(book.term, terms[book.panel.policies], rtol=1e-9)
    latest = frame[frame["first"] <= extract].groupby("policy")["first"].max()
    assert list(book.on_last_rows("first")) == list(latest[book.panel.policies])


@pytest.mark.parametrize("seed", range(16))
def test_a_drawn_book_shows_its_date_its_policies_and_their_terms(seed):
    check_book(seed)


def yearly(extra=()):
    rows = [(policy, year, 1.0, (policy + year) % 7 in (0, 1)) for policy in range(60) for year in (2022, 2023, 2024)][
        :-1
    ]
    frame = pd.DataFrame([*rows, *extra], columns=["policy", "year", "exposure", "claims"]).astype({"claims": float})
    return bf.Panel(frame, id="policy", period="year", exposure="exposure")


@pytest.mark.parametrize(("exposure", "claims"), [(0.0, 0), (1.0, 0), (1.0, np.nan)])
def test_rows_in_next_years_period_are_set_aside(exposure, claims):
    plain, panel = yearly(), yearly([(3, 2025, exposure, claims), (99, 2025, exposure, claims)])
    fit = bf.KappaN("claims ~ 1").fit(plain)
    with pytest.warns(bf.BmsfitWarning, match="2 rows start after 2024.*in_force=2025"):
        assert InForce.of(panel, True).description == "59 policies in force in 2024"
        assert list(panel.policies[~panel.in_force()]) == [59, 99]
        pd.testing.assert_frame_equal(panel.tenures(), plain.tenures())
        pd.testing.assert_frame_equal(fit.renewal(panel, in_force=True), fit.renewal(plain, in_force=True))
        assert InForce.of(panel, 2023).description == "60 policies in force in 2023"
    assert InForce.of(panel, 2025).description == "2 policies in force in 2025"
    assert (InForce.of(panel, False).description, InForce.of(panel, False).as_of) == ("61 policies", None)


def test_earned_exposure_ends_no_cover_after_the_extract():
    book = bf.datasets.simulate_book(policies=400)
    running = book.in_force()
    opened = book.frame.groupby("policy")["first_insured"].first()
    renews_in_july = opened.dt.month == 7
    assert book.in_force("2025-07-31").equals(running & ~renews_in_july.rename("in_force"))
    assert book.tenures()["censored"].tolist() == running.tolist()


def test_the_dates_of_cover_stay_with_a_panel_of_years(tmp_path):
    frame = pd.DataFrame(
        {
            "policy": ["stays", "stays", "left", "open"],
            "year": 2024,
            "from": ["01.07.2024", "01.01.2024", "01.01.2024", "15.03.2024"],
            "to": ["31.12.2024", "30.06.2024", "31.03.2024", None],
            "claims": [0, 1, 0, 2],
        }
    )
    keys = {"id": "policy", "period": "year", "segments": True, "contract_start": "from", "contract_end": "to"}
    panel = bf.read_panel(frame, **keys).assign(x=1).select(np.ones(4, dtype=bool))
    assert panel.in_force().tolist() == [True, False, True]
    assert panel.in_force("2024-03-31").all() and panel.in_force(2024).all()
    assert panel.in_force("2025-01-01").tolist() == [False, False, True]
    assert not panel.in_force("2025-03-15").any()
    bf.CountGLM("claims ~ 1").fit(panel).save(tmp_path / "fit.json")
    assert bf.load(tmp_path / "fit.json")._source.roles == panel.internal.roles
    with pytest.raises(bf.DataError, match=r"'from' must hold dates.*read_panel"):
        bf.Panel(frame, **keys)
    with pytest.raises(bf.DataError, match="'from' is before the contract's start in rows 0"):
        bf.read_panel(frame.dropna(), **keys | {"contract_start": "to", "contract_end": "from"})


@pytest.mark.parametrize("origin", ["1899-12-30", "1960-01-01", "1970-01-01"])
def test_days_are_counted_from_the_origin_that_fits_the_years(origin):
    days = pd.to_datetime(["2012-03-01", "2013-01-01"])
    frame = pd.DataFrame({"policy": 1, "year": [2012, 2013], "start": (days - pd.Timestamp(origin)).days})
    assert list(bf.read_panel(frame, id="policy", period="year", contract_start="start").frame["start"]) == list(days)


@pytest.mark.parametrize("term", [1.0, 0.5])
def test_a_fleet_has_its_last_contracts_size(term):
    sizes = {"shrinks": [5, 4, 4, 1], "grows": [1, 1, 1, 3], "single": [1, 1, 1, 0.3], "steady": [2, 2, 2, 2]}
    rows = [(name, period, size * term) for name, own in sizes.items() for period, size in enumerate(own)]
    panel = bf.Panel(pd.DataFrame(rows, columns=["id", "t", "e"]), id="id", period="t", exposure="e")
    np.testing.assert_allclose(InForce.of(panel, True).term, np.array([1, 3, 1, 2]) * term)


@pytest.mark.skipif(not Path(os.environ.get("BMSFIT_DATA", ""), "pg16trainpol.rda").exists(), reason="needs real data")
def test_the_pg16_book_has_the_vehicles_whose_cover_runs_to_its_last_day():
    keys = {"id": ["PolicyID", "LicNb"], "exposure": "Exposure", "contract_end": "EndDate"}
    path = Path(os.environ["BMSFIT_DATA"], "pg16trainpol.rda")
    panel = bf.read_panel(path, period="Year", segments=True, contract_start="BeginDate", **keys)
    running = panel.frame.groupby(keys["id"], sort=False)["EndDate"].max() == "2013-12-31"
    with warnings.catch_warnings(action="ignore"):
        dated = [bf.Panel(panel.frame, period="BeginDate", renewal_months=months, **keys) for months in (12, None)]
    for each in (panel, *dated):
        book = InForce.of(each, True)
        assert (book.as_of, book.kept.tolist(), set(book.term)) == ("2013-12-31", running.tolist(), {1.0})


def january_book(last_exposure, extra=()):
    """Policies that all renew on 1 January."""
    rows = [
        (policy, pd.Timestamp(year, 1, 1), last_exposure(policy) if year == 2024 else 1.0)
        for policy in range(100)
        for year in (2022, 2023, 2024)
    ]
    return pd.DataFrame([*rows, *extra], columns=["policy", "start", "exposure"])


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
@pytest.mark.parametrize(
    "extra", [[], [(100, pd.Timestamp("2024-08-15"), 1.0)], [(1, pd.Timestamp("2025-01-01"), 1.0)]]
)
@pytest.mark.parametrize(("running", "as_of"), [(1.0, "2024-04-10"), (182 / 366, "2024-06-30")])
def test_a_book_with_one_renewal_day_loses_its_cancellations(running, as_of, extra):
    frame = january_book(lambda policy: running if policy % 10 else (policy + 10) / 366, extra)
    book = InForce.of(bf.Panel(frame, id="policy", period="start", exposure="exposure"), True)
    assert (book.as_of, list(book.panel.policies)) == (as_of, [policy for policy in range(100) if policy % 10])
    assert len(book.whole) == 300


@pytest.mark.parametrize("share", [1.0, 182 / 366, 100 / 366])
def test_a_book_of_fleets_alone_has_its_present_sizes(share):
    frame = january_book(lambda policy: share)
    sizes = np.random.default_rng(0).integers(1, 6, len(frame))
    panel = bf.Panel(frame.assign(exposure=frame["exposure"] * sizes), id="policy", period="start", exposure="exposure")
    np.testing.assert_allclose(InForce.of(panel, True).term, sizes[2::3])


def test_a_contract_with_no_column_of_exposure_counts_as_one():
    frame = pd.DataFrame({"policy": 1, "start": pd.to_datetime(["2023-07-01", "2024-01-01"])})
    assert InForce.of(bf.Panel(frame, id="policy", period="start", renewal_months=6), True).term.tolist() == [1.0]


def written_book(rng, *, booked=0.0, staying=0.9, joining=1.0, policies=3000):
    """Annual contracts up to 30 June 2025, and the share `booked` of the next four weeks' renewals."""
    extract, rows = pd.Timestamp("2025-06-30"), []
    for policy in range(policies):
        years = 0 if rng.random() < 0.6 else rng.integers(1, 5)
        start = pd.Timestamp(2021 + years, 1, 1) + int(rng.integers(365)) * DAY
        if start > extract or (years and rng.random() > joining):
            continue
        while start <= extract or (start <= extract + 28 * DAY and rng.random() < booked):
            rows.append((policy, start))
            start += pd.DateOffset(years=1 if rng.random() < staying else 99)
    return bf.Panel(pd.DataFrame(rows, columns=["policy", "start"]), id="policy", period="start")


@pytest.mark.parametrize("seed", range(3))
def test_a_share_of_the_coming_renewals_hardly_moves_the_date_and_a_run_off_does_not(seed):
    rng = np.random.default_rng(seed)
    with pytest.warns(bf.BmsfitWarning, match="booked ahead"):
        as_of = InForce.of(written_book(rng, booked=0.4), True).as_of
    assert abs(pd.Timestamp(as_of) - pd.Timestamp("2025-06-30")) <= 4 * DAY
    closed = written_book(rng, staying=0.55, joining=0.0, policies=20_000)
    assert len(InForce.of(closed, True).whole) == len(closed)


def test_a_fleets_short_row_that_ends_in_time_is_no_overrun():
    rows = {"from": ["2022-05-03", "2023-03-11"], "to": ["2023-03-10", "2023-05-02"], "years": [1.71, 0.29]}
    frame = pd.DataFrame(rows).astype({"from": "M8[s]", "to": "M8[s]"}).assign(policy=1)
    with warnings.catch_warnings(action="error"):
        bf.Panel(frame, id="policy", period="from", exposure="years", renewal_months=12, contract_end="to")


def test_renewals_booked_on_a_common_day_take_no_late_change_with_them():
    changes = {(policy, 2023): f"2023-11-{policy + 10}" for policy in range(6)}
    changes |= {(0, 2024): "2024-11-05", (1, 2024): "2024-12-07"}
    rows = [(policy, 2025, "2025-01-01", "2025-12-31") for policy in (98, 99)]
    for policy in range(100):
        for year in (2022, 2023, 2024):
            firsts = pd.to_datetime([f"{year}-01-01", changes.get((policy, year)), f"{year + 1}-01-01"]).dropna()
            rows += [(policy, year, first, end - DAY) for first, end in pairwise(firsts)]
    frame = pd.DataFrame(rows, columns=["policy", "year", "from", "to"]).astype({"from": "M8[s]", "to": "M8[s]"})
    panel = bf.Panel(frame, id="policy", period="year", segments=True, contract_start="from", contract_end="to")
    with pytest.warns(bf.BmsfitWarning, match="^2 rows start after 2024-12-07"):
        assert InForce.of(panel, True).description == "100 policies in force on 2024-12-07"
