import datetime
import inspect
from pathlib import Path

import pytest

import bmsfit as bf
from bmsfit.models.catalogue import MODELS
from bmsfit.study_file.keys import keywords_of
from bmsfit.study_file.models import ModelPlan
from bmsfit.study_file.plan import Plan

EXAMPLES = sorted((Path(__file__).parents[2] / "data").glob("*.toml"))
STEPS = "[models.mvnb]\n[scales.a]\ntop = 5\nup = 2\n"


@pytest.fixture
def refusal(cli, study, monkeypatch):
    """The message of a run that must stop before any fit, and leave nothing behind."""
    monkeypatch.setattr(ModelPlan, "fit", lambda *_: pytest.fail("a fit began"))

    def run(*arguments, **options):
        path = study(*arguments, **options)
        before = set(path.parent.iterdir())
        status, out, err = cli("run", path, "--quiet")
        assert (status, out, set(path.parent.iterdir())) == (2, "", before)
        return err

    return run


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('familly = "nb1"', "In [models.glm] of s.toml: Unknown key 'familly'. Did you mean 'family'?"),
        ('family = "nb3"', "Unknown family 'nb3'. Did you mean"),
        ("rating_from = 2050", "is after every contract"),
        ("jump = 3", "takes no jump. That option is for BMS"),
        ("seed = 1", "belongs at the top of the file"),
        ('cluster = "true"', "cluster must be true or false, not 'true'. Remove the quotes."),
        ('family = "nb1"\nFamily = "nb2"', "given twice"),
        ("sample = true", "sample needs the model MVNB"),
        ('cov_type = "robust"', "cov_type cannot be 'robust'"),
        ('cluster = true\ncov_type = "nonrobust"', "cluster is an older word for cov_type"),
        ('formula = "claims ~ regoin"', "Did you mean 'region'?"),
        ('formula = "claims ~ open(region)"', "In [models.glm] of s.toml"),
        ("[models.mine]", "Say which model this is"),
        ("[models.GLM]", "differs from another only in case"),
        (f"[models.{'a' * 31}]", "at most 30 characters"),
        ("[models.mvnb]\ndraws = 5", "Add sample = true"),
        ("[models.mvnb]\nbayes = true\nchains = 0", "chains must be at least 1"),
        ("[models.bms]\njump = 0", "jump takes whole numbers from 1"),
        ("[models.bms]\nscope = [1]", "scope must list one or more names"),
        ('[models.bms]\nscope = "claim"', "Did you mean 'claims'?"),
        ("[validaton]", "Unknown section 'validaton'. Did you mean 'validation'?"),
        ("[[validation]]", "single brackets"),
        ("[validation]\nfold = 3", "Did you mean 'folds'?"),
        ("[validation]\nfolds = 1", "folds must be a whole number from 2"),
        ("[validation]\nfolds = 2\nholdout = 0.2", "Give one way to split"),
        ("[validation]\nrolling_from = 1990", "Give a year from 2014 to 2019"),
        ('[validation]\nmodels = ["gml"]', "models cannot be 'gml'. Did you mean 'glm'?"),
        ('[models.mvnb]\nformula = "machines ~ 1"\n[validation]', "predict different columns"),
        ("[bootstrap]", "The study has no BMS"),
        ("[models.bms]\n[bootstrap]\ndraws = 1", "draws must be at least 2"),
        ("[scale]\ntop = 5", "such as [scales.proposed]"),
        ("[scales]\ntop = 5", "such as [scales.proposed]"),
        ("[scales.a]\ntop = 5\nup = 2", "need a model with a random effect"),
        (STEPS + 'named = "italy"', "not by top and named"),
        (STEPS + "percent = true", "does not go with top"),
        (STEPS + 'method = "norburg"', "Did you mean 'norberg'?"),
        (STEPS + "max_spread = 0.5", "max_spread"),
        (STEPS + "entry = 9", "In [scales.a] of s.toml"),
        (STEPS + 'portfolio = "glm"', "portfolio must name a model with a random effect"),
        (STEPS + "[models.poisson_lognormal]", "The key portfolio is missing"),
        (STEPS + "sojourn = { geometrc = 5 }", "In [scales.a.sojourn] of s.toml: Unknown key 'geometrc'. Did you"),
        (STEPS + 'sojourn = "nb:7"', "sojourn = { negative_binomial = 7 }"),
        (STEPS + "sojourn = { probabilities = [0.5, 0.2] }", "sum to 0.7"),
        ('[models.mvnb]\n[scales.a]\nnamed = "itlay"', "Did you mean 'italy'?"),
        ('[models.mvnb]\n[scales.a]\nfit = "glm"', "fit must name a BMS or a TableBMS"),
        ('[models.mvnb]\n[scales.a]\nfile = "scale.csv"\npercent = true\nsojourn = "data"', "level of a new policy"),
        ('[decision]\nproposal = "gml"', "Did you mean 'glm'?"),
        ('[decision]\ncurrent = "glmm"', "no model or scale of that name. Did you mean 'glm'?"),
        ('[decision]\ncurrent = "glm"\nproposal = "glm"', "both name 'glm'"),
        ("[decision]\ncap = 0.1", "cap needs today's tariff"),
        ('[decision]\npremium = "machines"\ncap = 15', "cap is a share"),
        ('[decision]\npremium = "machines"\ncap = { rise = 0.01 }\nincome = 0.05', "cannot rise by 5.0%"),
        ('[decision]\npremium = "claims"', "has no premium above zero"),
        ('[decision]\npremium = "machines"\nby = ["regoin"]', "Did you mean 'region'?"),
        (STEPS + '[decision]\ncurrent = "a"', "has no relativities of its own"),
        ('[validation]\nseverity = "glm"', "names a model of amounts"),
        ('[models.mvnb]\n[models.bms]\nscope = "machines"\n[scales.a]\nfit = "bms"', "moves on 'machines'"),
    ],
)
def test_a_wrong_key_or_value_stops_the_run_before_any_fit(refusal, more, message):
    assert message in refusal(more)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "Put the line format = 4"),
        ("format = 1", "fromat = 1", "Did you mean 'format'?"),
        ("format = 1", "format = 5\nnew_key = 1", "has format 5, and bmsfit"),
        ("format = 1", "format = 1\nseed = -1", "seed must be at least 0"),
        ("format = 1", 'format = 1\noutput = "."', "Give the results a folder of their own"),
        ("[models.glm]", "", "The study has no models"),
        ('formula = "claims ~ region"', "", "The key formula is missing"),
        ("period", "peroid", "In [data] of s.toml: Unknown key 'peroid'. Did you mean 'period'?"),
        ("contracts.csv", "contract.csv", "Did you mean 'contracts.csv'?"),
        ('file = "contracts.csv"', 'dataset = "simulate_bms"', "That is for a file"),
        ('file = "contracts.csv"', 'dataset = "simulate_bsm"', "Did you mean 'simulate_bms'?"),
        ("[data]", '[data]\nclaims = "scale.csv"\nunmatched = "contracts.csv"', "which is an input"),
        ("contracts.csv", r"C:\data\c.csv", "forward slashes"),
        ("contracts.csv", r"data\new.csv", "forward slashes"),
        ('"policy"', "“policy”", "Line 6 of s.toml is not valid TOML"),
        ('"policy"', "“policy”", "straight quotes"),
        ('"policy"', "policy", "Put text in quotes"),
        ('id = "policy"', 'id: "policy"', "Put = between"),
        ('id = "policy"', "dayfirst = True", "in small letters"),
        ('id = "policy"', "holdout = 0,25", "decimal point"),
        ('id = "policy"', "jump = 1-10", "Put a range in quotes"),
        ('id = "policy"', 'period = "a"', "only once"),
        ("[models.glm]", "[models.my glm]", "name in quotes"),
        ("format = 1", "```toml\nformat = 1", "backticks"),
    ],
)
def test_a_slip_in_the_file_is_named_with_its_remedy(refusal, old, new, message):
    assert message in refusal("", old, new)


def test_a_doubt_in_the_data_names_the_key_that_settles_it(refusal, tmp_path):
    (tmp_path / "contracts.csv").write_text("policy,year,claims,region\n1,01/02/2020,0,a\n1,01/02/2021,1,a\n")
    message = refusal()
    assert "dayfirst = true" in message
    assert "--dayfirst" not in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_study_is_read_as_windows_saves_it(study, encoding):
    plan = Plan.read(study("", "format = 1", 'format = 1\r\n\u00a0title\u00a0= "Côte d\'Or\u00a0: été"\r', encoding))
    assert plan.title == "Côte d'Or\u00a0: été"


def test_letter_case_and_hyphens_make_no_difference(study):
    more = '[Models.Mine]\nModel = "BMS"\nLevel-Max = "105-107"\nfamily = "NB1"\nrating_from = 2016-01-01'
    model = Plan.read(study(more, "[models.glm]", "")).models["Mine"].model
    start = datetime.date(2016, 1, 1)
    assert model == bf.BMS("claims ~ region", family="nb1", level_max=range(105, 108), rating_from=start)


def test_paths_are_taken_from_the_folder_of_the_study(study, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "contracts.csv").rename(tmp_path / "in" / "c.csv")
    plan = Plan.read(study("", '"contracts.csv"', r"'in\c.csv'"))
    assert (list(plan.files.values()), plan.output) == ([tmp_path / "in" / "c.csv"], tmp_path / "s-results")


def test_every_keyword_of_read_panel_is_a_key():
    assert list(keywords_of(bf.read_panel)) == list(inspect.signature(bf.read_panel).parameters)[1:]


def test_every_model_can_be_named(study):
    extra = {"frequency_severity": 'severity = "amount ~ 1"', "severity": 'formula = "amount ~ 1"'}
    plan = Plan.read(study("".join(f"[models.{n}]\n{extra.get(n, '')}\n" for n in MODELS), "[models.glm]", ""))
    assert {name: type(own.model).__name__ for name, own in plan.models.items()} == MODELS


def test_a_simulator_takes_the_seed_of_the_study(study):
    old = '[data]\nfile = "contracts.csv"\nid = "policy"\nperiod = "year"'
    plan = Plan.read(study("", old, 'seed = 7\n[data]\ndataset = "simulate_bms"\npolicies = 20\njump = [4, 2]'))
    assert plan.data.read().frame.equals(bf.datasets.simulate_bms(7, policies=20, jump=(4, 2)).frame)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_each_example_passes_the_check_which_writes_nothing(cli, example, tmp_path, request):
    if "dataset" in example.read_text():
        request.getfixturevalue("real_data")
    status, out, _ = cli("run", example, "--check", "--output", tmp_path / "out")
    assert (status, "No mistake was found" in out, list(tmp_path.iterdir())) == (0, True, [])
