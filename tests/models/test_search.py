import itertools

import numpy as np
import pytest

import bmsfit as bf
from bmsfit.models.claim_score.search import one_step
from bmsfit.models.claim_score.search.one_step import Expansion
from bmsfit.models.frequency.families import FAMILIES
from tests.models import by_hand

FORMULA = "claims ~ product + np.log(machines)"
GRID = {"jump": range(1, 5), "level_min": range(95, 100), "level_max": range(101, 115, 3)}
KEYS = ["jump", "level_min", "level_max"]

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


def assert_screen_is_exhaustive(panel, formula, family, **settings):
    screen, every = (bf.BMS(formula, family, search=way, **settings).fit(panel) for way in ("screen", "exhaustive"))
    assert screen._structure == every._structure
    assert screen.llf == pytest.approx(every.llf, abs=1e-6)
    assert every.profile["llf"].notna().all()


def varied_panel(seed, family="poisson", **settings):
    """From tiny to large, and from no effect of the past to a strong one."""
    rng = np.random.default_rng(seed)
    truth = {"gamma0": rng.choice([0, 0.03, 0.1, 0.25]), "jump": int(rng.integers(1, 6)), "tau": rng.choice([0.1, 1.5])}
    policies = int(rng.choice([40, 150, 500]))
    return bf.datasets.simulate_bms(seed, policies=policies, years=7, family=family, **truth, **settings)


def test_exhaustive_gives_each_candidate_the_likelihood_of_its_own_glm():
    panel = bf.datasets.simulate_bms(0, policies=150, years=7)
    grid = {"jump": [1, 4], "level_min": [96, 99], "level_max": [100, 107]}
    profile = bf.BMS(FORMULA, search="exhaustive", **grid).fit(panel).profile
    assert profile["llf"].is_monotonic_decreasing
    for jump, low, high in itertools.product(*grid.values()):
        frame = panel.frame.assign(level=by_hand.levels(panel.frame, ["claims"], [jump], low, high))
        expected = by_hand.poisson(FORMULA + " + level", frame).llf
        assert profile.set_index(KEYS).loc[(jump, low, high), "llf"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("family", FAMILIES)
def test_screen_finds_what_exhaustive_finds(family, seed):
    assert_screen_is_exhaustive(varied_panel(seed, family), FORMULA, family, **GRID)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("method", ["expected", "mvnb", "claim_free"])
def test_screen_finds_what_exhaustive_finds_with_an_artificial_history(method, seed):
    family = list(FAMILIES)[seed]
    settings = {"rating_from": 2017, "history": bf.History(method, years=2), **GRID}
    assert_screen_is_exhaustive(varied_panel(100 + seed, family, hidden_years=8), FORMULA, family, **settings)


@pytest.mark.parametrize("seed", range(3))
def test_screen_finds_what_exhaustive_finds_with_claim_types_and_runs(seed):
    settings = {"scope": ["claims", "other_claims"], "jump": [0, 1, 3], "run_length": [2, 3], "run_bonus": [0, 1]}
    limits = {"level_min": [93, 97], "level_max": [104, 110]}
    assert_screen_is_exhaustive(varied_panel(200 + seed), FORMULA, "poisson", **settings, **limits)


def test_the_screens_estimates_are_close_near_the_best_scale_with_fractional_levels():
    panel = bf.datasets.simulate_bms(0, policies=1500, years=7, hidden_years=8)
    settings = {"rating_from": 2017, "history": bf.History("mvnb", years=2), **GRID}
    fitted = bf.BMS(FORMULA, **settings).fit(panel).profile.dropna()
    np.testing.assert_allclose(fitted["llf_screen"].head(5), fitted["llf"].head(5), atol=0.2)


@pytest.mark.parametrize("history", ["none", "mvnb"])
@pytest.mark.parametrize("seed", range(3))
def test_coordinate_ends_at_a_scale_that_no_neighbour_and_no_single_change_beats(seed, history):
    panel, settings = varied_panel(seed, hidden_years=4), {"rating_from": 2015, "history": history, **GRID}
    fit = bf.BMS(FORMULA, search="coordinate", **settings).fit(panel)
    every = bf.BMS(FORMULA, search="exhaustive", **settings).fit(panel).profile
    steps = (every[KEYS] - [fit.jump, fit.level_min, fit.level_max]).abs() / [1, 1, 3]
    rivals = every[(steps.max(axis=1) <= 1) | ((steps > 0).sum(axis=1) == 1)]
    assert fit.llf == pytest.approx(rivals["llf"].max(), abs=2e-6)
    assert fit.profile["llf"].isna().any()


@pytest.mark.parametrize("search", ["screen", "exhaustive", "coordinate"])
def test_among_limits_that_never_bind_the_tightest_wins(search):
    panel = bf.datasets.simulate_bms(0, policies=300, years=4)
    fit = bf.BMS(FORMULA, jump=2, level_min=range(80, 95), level_max=range(150, 160), search=search).fit(panel)
    assert (fit.level_min, fit.level_max) == (94, 150)


def test_the_default_ranges_stop_at_the_levels_that_the_histories_can_reach():
    panel = bf.datasets.simulate_bms(0, policies=300, years=4)
    profile = bf.BMS(FORMULA, jump=[1, 2]).fit(panel).profile
    highest = by_hand.levels(panel.frame, ["claims"], [2], 100, 1000).max()
    assert (profile["level_min"].min(), profile["level_max"].max()) == (97, highest)


@pytest.mark.parametrize("family", ["poisson", "nb2"])
@pytest.mark.parametrize("seed", range(3))
def test_a_coarse_first_ranking_never_lowers_a_bound_and_finds_the_same_scale(seed, family, monkeypatch):
    coarsen, made = Expansion._coarse, []

    def checked(expansion):
        made.append(coarsen(expansion))
        candidates = np.arange(len(expansion.fitter.grid))
        assert (made[-1]._rank(candidates)[1] >= expansion._rank(candidates)[1] - 0.01).all()
        return made[-1]

    monkeypatch.setattr(one_step, "_MANY", 0)
    monkeypatch.setattr(Expansion, "_coarse", checked)
    panel = bf.datasets.simulate_bms(seed, policies=1500, years=5, family=family)
    assert_screen_is_exhaustive(panel, "claims ~ region * product + log(machines)", family, **GRID)
    assert made
