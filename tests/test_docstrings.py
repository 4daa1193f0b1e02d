"""Every public function and class is documented for the generated reference, and its example runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import bmsfit as bf

PUBLIC = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in {"": bf, "datasets.": bf.datasets, "plots.": bf.plots}.items()
    for name in module.__all__
    if callable(getattr(module, name))
}
REAL_DATA = re.compile(r"datasets\.(lgpif|french_motor)")


def section(doc, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=\n\n\w+\n---|\Z)", doc, re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


def is_made_by_the_user(public):
    """A result type lists its attributes, or has private fields. Its constructor is not for users."""
    if inspect.isfunction(public):
        return True
    if issubclass(public, BaseException | bf.FitSummary) or section(inspect.getdoc(public), "Attributes"):
        return False
    return not any(name.startswith("_") for name in inspect.signature(public).parameters)


@pytest.mark.parametrize("name", [name for name, public in PUBLIC.items() if is_made_by_the_user(public)])
def test_parameters_and_returns_are_documented(name):
    public = PUBLIC[name]
    doc = inspect.getdoc(public)
    heads = [line.partition(":")[0] for line in section(doc, "Parameters").splitlines() if not line.startswith(" ")]
    assert set(re.findall(r"\w+", " ".join(heads))) == set(inspect.signature(public).parameters)
    assert inspect.isclass(public) or section(doc, "Returns")


@pytest.mark.parametrize("name", [name for name, public in PUBLIC.items() if inspect.isclass(public)])
def test_each_method_and_property_has_a_docstring(name):
    own = [kind for kind in PUBLIC[name].__mro__ if kind.__module__.startswith("bmsfit")]
    members = {key: value for kind in own for key, value in vars(kind).items() if not key.startswith("_")}
    described = [key for key, value in members.items() if inspect.isroutine(value) or isinstance(value, property)]
    assert [key for key in described if not inspect.getdoc(getattr(PUBLIC[name], key))] == []


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch, request):
    example = section(inspect.cleandoc(PUBLIC[name].__doc__), "Examples")
    assert ">>> " in example
    if REAL_DATA.search(example):
        request.getfixturevalue("real_data")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    report = []
    test = doctest.DocTestParser().get_doctest(example, {}, name, None, 0)
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE).run(
        test, out=report.append
    )
    plt.close("all")
    assert not failed, "".join(report)
