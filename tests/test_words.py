"""One word a thing: the flags of the commands and the keys of study files, against Python's own signatures."""

import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import bmsfit as bf
from bmsfit import old_words
from bmsfit.cli import build_app
from bmsfit.models.bms import SEARCHES
from bmsfit.models.catalogue import MODELS, model_name
from bmsfit.models.frequency.families import FAMILIES
from bmsfit.models.severity.likelihood import POWERS
from bmsfit.scales.catalogue import SOJOURNS
from bmsfit.scales.hunger.lemaire import METHODS
from bmsfit.scales.tariffs.criteria import CRITERIA
from bmsfit.study_file.keys import Keys
from bmsfit.study_file.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
COMMANDS = typer.main.get_command(build_app()).commands


def words(*functions, prefix=""):
    return {prefix + name for function in functions for name in inspect.signature(function).parameters}


READING = words(bf.read_panel)
MODEL = words(*(getattr(bf, name) for name in MODELS.values())) | words(bf.History, prefix="history_") | {"model"}
MODEL |= words(bf.PurePremium)
FITTING = words(bf.MVNB.fit, bf.MVNB.sample) | {bf.MVNB.sample.__name__}
SCALE = words(bf.Scale.step, bf.Scale.named, bf.Scale.from_table) | READING
OPTIMUM = words(bf.relativities, bf.EffectFit.relativities, bf.Sojourn.estimate, bf.RatingPlan)
OPTIMUM |= words(bf.evaluate_bayes, prefix="bayes_")
STATED = words(bf.Portfolio, bf.CopulaEffect, bf.GammaEffect, bf.LognormalEffect, bf.search_scales)
STATED |= words(bf.GammaEffect, bf.LognormalEffect, prefix="severity_")
STATED |= words(bf.GammaEffect, bf.LognormalEffect, bf.Portfolio, prefix="driving_")
STATED |= words(bf.Sojourn.with_lapses, prefix="lapses_") | words(bf.Sojourn.with_classes, prefix="class_")
STATED |= words(bf.Sojourn.with_claim_factors, prefix="claim_factors_")

# For each place, Python's words, and the words for what Python does by a call of its own or with an object in hand.
IN_EVERY_COMMAND = {"json", "output", "save"}
FLAGS = {
    "fit": (READING | MODEL | FITTING, {"out_of_core"}),
    "cv": (READING | MODEL | words(bf.cross_validate), set()),
    "relativities": (
        SCALE | OPTIMUM | STATED,
        {"data", "classes", "classes_sheet", "compare", "evaluate", "efficiency", "premiums"},
    ),
    "retention": (
        SCALE | words(bf.optimal_retention, bf.Retention.decide),
        {"rate", "dispersion", "loss_mean", "loss_cv"},
    ),
    "impact": (READING | words(bf.premium_impact, bf.PremiumImpact.project, bf.PremiumImpact.loss_ratios), set()),
    "score": (READING | words(bf.RatingPlan.quote), {"keep", "no_exposure", "no_first_period"}),
    "export": (READING | words(bf.rating_tables), {"data", "no_exposure", "no_first_period"}),
    "check": (READING | words(bf.lift, bf.Fit.actual_vs_expected), {"plot"}),
    "run": (words(bf.run_study), {"check"}),
}
KEYS = {
    "data": (READING, {"file", "dataset"}),
    "models.mvnb": (MODEL | FITTING, set()),
    "validation": (words(bf.cross_validate), set()),
    "bootstrap": (words(bf.bootstrap), {"models"}),
    "checks": (words(bf.lift, bf.Fit.actual_vs_expected), set()),
    "decision": (words(bf.premium_impact, bf.PremiumImpact.project, bf.PremiumImpact.loss_ratios), {"premium"}),
    "scales.new": (SCALE | OPTIMUM, {"file", "named", "classes"}),
}
STUDY = """\
format = 2
formula = "claims ~ region"
data = {{ file = "book.csv", id = "policy", period = "year", exposure = "exposure" }}
[models.mvnb]
{model}
[scales.new]
top = 4
up = 2
entry = 2
draws = 0
{scale}
"""
STEPS = ("--top", 4, "--up", 2, "--entry", 2)


def flags(command, *, hidden=False):
    options = [each for each in COMMANDS[command].params if each.param_type_name == "option"]
    return {each.opts[0][2:].replace("-", "_"): each for each in options if each.hidden == hidden}


def section(title):
    return PAGE.partition(f"### {title}\n")[2].partition("\n#")[0]


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """A synthetic panel and its MVNB fit, in a folder that holds both."""
    folder, frame = tmp_path_factory.mktemp("words"), bf.datasets.simulate_bms(policies=500, years=6).frame
    frame.to_csv(folder / "book.csv", index=False)
    panel = bf.read_panel(folder / "book.csv", id="policy", period="year", exposure="exposure")
    fit = bf.MVNB("claims ~ region").fit(panel)
    fit.save(folder / "mvnb.json")
    return folder, panel, fit


def plan_of(folder, model="", scale=""):
    (folder / "s.toml").write_text(STUDY.format(model=model, scale=scale))
    return Plan.read(folder / "s.toml")


@pytest.mark.parametrize("command", FLAGS)
def test_a_flag_is_pythons_word_unless_the_manual_says_why_not(command):
    python, own = FLAGS[command]
    clashes = {
        flag.replace("-", "_") for flag in re.findall(r"\| `--([a-z-]+)`", section("Where one word cannot serve"))
    }
    assert flags(command).keys() - python - IN_EVERY_COMMAND - clashes == own


def test_a_key_of_a_study_is_pythons_word(book, monkeypatch):
    taken, checked = {}, Keys.checked

    def recorded(self, kinds, elsewhere=None):
        taken.setdefault(self.section, set()).update(kinds)
        return checked(self, kinds, elsewhere)

    monkeypatch.setattr(Keys, "checked", recorded)
    plan_of(book[0], scale='[validation]\n[bootstrap]\nmodels = ["mvnb"]')
    taken["models.mvnb"] -= old_words.FITTING.keys()
    assert {name: taken[name] - python for name, (python, _) in KEYS.items()} == {
        name: own for name, (_, own) in KEYS.items()
    }
    assert taken["models.mvnb"] - flags("fit").keys() == set()


@pytest.mark.parametrize(
    ("command", "flag", "choices"),
    [
        ("fit", "model", MODELS.values()),
        ("cv", "models", MODELS.values()),
        ("fit", "family", [*FAMILIES, *POWERS]),
        ("fit", "search", SEARCHES),
        ("relativities", "method", CRITERIA),
        ("relativities", "sojourn", SOJOURNS),
        ("retention", "method", METHODS),
    ],
)
def test_the_help_lists_pythons_choices(command, flag, choices):
    assert set(choices) <= set(re.findall(r"\w+", flags(command)[flag].help))


def test_a_model_is_found_by_its_class_and_by_its_short_name():
    for short, name in MODELS.items():
        assert model_name(getattr(bf, name).__name__) == model_name(short) == short
        assert f"`{short}`" in PAGE


def test_every_way_to_make_a_sojourn_has_its_word():
    makers = {name for name, member in vars(bf.Sojourn).items() if isinstance(member, classmethod) and name[0] != "_"}
    assert {name.removeprefix("from_") for name in makers} == {*SOJOURNS, "estimate"}


@pytest.mark.parametrize(
    ("python", "flag", "key"), re.findall(r"^\| `(.*?)` \| `(.*?)` \| `(.*?)` \|$", section("Sojourns"), re.MULTILINE)
)
def test_each_sojourn_of_the_manual_is_the_same_in_all_three(cli, book, python, flag, key):
    folder, panel, fit = book
    sojourn = eval(python, {"Sojourn": bf.Sojourn, "panel": panel})
    assert plan_of(folder, scale=f"sojourn = {key}").scales["new"].stay(panel) == sojourn
    expected = bf.relativities(bf.Scale.step(4, 2, entry=2), fit.portfolio(panel), sojourn=sojourn).hmse
    word, colon, values = flag.partition(":")
    for written in [word, *(old for old, now in old_words.SOJOURNS.items() if now == word)]:
        source = ("--portfolio", folder / "mvnb.json", "--data", folder / "book.csv", "--draws", 0)
        _, out, err = cli("relativities", *STEPS, *source, "--sojourn", written + colon + values, "--json")
        assert json.loads(out)["hmse"] == pytest.approx(expected), err


def test_old_flags_are_hidden_and_stand_in_the_manual_only_as_such():
    pages = "\n".join(
        page.read_text(encoding="utf-8").replace(section("Older words"), "").replace("\\\n", "")
        for page in (ROOT / "docs").glob("*.md")
        if page.name != "upgrading.md"
    )
    for command in COMMANDS:
        old = old_words.FLAGS.get(command, {})
        assert flags(command, hidden=True).keys() == old.keys()
        examples = re.findall(rf"^bmsfit {command} .*", pages, re.MULTILINE)
        shown = [COMMANDS[command].help, *(each.help or "" for each in flags(command).values()), *examples]
        for word in old:
            assert f"`--{word.replace('_', '-')}`" in section("Older words")
            assert f"--{word.replace('_', '-')}" not in re.findall(r"--[\w-]+", " ".join(shown))


FIT = "fit book.csv --id policy --period year --formula claims~region"
STAY = "relativities --top 4 --up 2 --portfolio mvnb.json --draws 0 --sojourn geometric:5"


@pytest.mark.parametrize(
    ("common", "old", "now"),
    [
        (FIT, "--cluster", "--cov-type cluster"),
        (f"{FIT} --levels 3", "--model table --table-seed 3", "--model TableBMS --seed 3"),
        (f"cv {FIT[4:]} --folds 2 --workers 1 --no-progress", "--model glm --model mvnb", "--models CountGLM,MVNB"),
        ("relativities --top 4 --up 2 --draws 0", "--fit mvnb.json", "--portfolio mvnb.json"),
        (STAY, "--level-lapses 4:0.2 --year-lapses 0.3,0", "--lapses-by-level 4:0.2 --lapses-by-year 0.3,0"),
        (STAY, "--level-factors 0:0.8", "--claim-factors-by-level 0:0.8"),
        (STAY, "--year-factors 1.5,1", "--claim-factors-by-year 1.5,1"),
        ("retention --scale italy --rate 0.1 --loss-mean 9 --loss-cv 2", "--severity lomax", "--severity pareto"),
    ],
)
def test_another_word_gives_the_same_output(cli, book, monkeypatch, common, old, now):
    monkeypatch.chdir(book[0])
    results = [cli(*common.split(), *own.split()) for own in (old, now, "")]
    assert results[0][0] == 0
    assert results[0] == results[1] != results[2]


def test_the_seed_of_fit_reaches_the_search(cli, book, monkeypatch):
    monkeypatch.chdir(book[0])
    cli(*FIT.split(), "--model", "TableBMS", "--levels", 3, "--seed", 3, "--save", "table.json")
    assert bf.load("table.json").model.seed == 3


def test_an_old_flag_beside_todays_is_refused(cli):
    status, _, err = cli(*FIT.split(), "--cluster", "--cov-type", "nonrobust")
    assert (status, err) == (2, "Error: --cluster is an older word for --cov-type. Leave out --cluster.\n")


def test_old_keys_mean_what_todays_do(book):
    folder, panel, _ = book
    for keys, cov_type in {
        "cluster = true": "cluster",
        'cov_type = "cluster"': "cluster",
        "cluster = false": "nonrobust",
    }.items():
        assert plan_of(folder, keys).models["mvnb"].fit(panel).cov_type == cov_type
    for key in ("bayes", "sample"):
        assert plan_of(folder, f"{key} = true\ndraws = 9").models["mvnb"].sampling == {"seed": 0, "draws": 9}
        assert plan_of(folder, f"{key} = false").models["mvnb"].sampling is None
    assert plan_of(folder, scale='sojourn = "data"').scales["new"].stay(panel) == bf.Sojourn.estimate(panel)
