"""All that a release offered is still there. New names, keywords, flags, tables and columns are welcome."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = {file.stem: json.loads(file.read_text()) for file in (Path(__file__).parent / "offered").glob("*.json")}
by_release = pytest.mark.parametrize("offered", RELEASES.values(), ids=RELEASES)


def breaks(before, now):
    """The ways in which a call that suited the parameters `before` could fail, or mean something else, `now`."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR_"):
            if kind not in [own for _, own, _ in now]:
                yield f"takes no more {name}"
        elif name not in current:
            yield f"lost {name}"
        elif kind != "KEYWORD_ONLY" and current[name][:2] != (place, kind):
            yield f"moved {name}"
        elif default is not None and current[name][2] != default:
            yield f"changed the default of {name}"
    known = {name for name, _, _ in before}
    for name, kind, default in now:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"needs {name}"


def missing(before, now):
    lost = [name for name in before if name not in now]
    return lost + [
        f"{name}: {item}" for name in before if name in now for item in before[name] if item not in now[name]
    ]


def test_the_guard_sees_each_kind_of_break():
    before = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", "2"]]
    now = [["z", "POSITIONAL_OR_KEYWORD", None], ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "3"]]
    assert list(breaks(before, now)) == ["moved a", "changed the default of b", "lost c", "needs z"]
    assert list(breaks(before, [*before, ["d", "KEYWORD_ONLY", "None"]])) == []
    assert missing({"x": ["p", "q"], "y": []}, {"x": ["p", "r"]}) == ["y", "x: q"]


@by_release
def test_every_name_is_kept_with_its_parameters(offered):
    now = surface.names()
    assert [name for name in offered["names"] if name not in now] == []
    signatures = {name: before for name, before in offered["names"].items() if before is not None}
    assert [f"{name} {why}" for name, before in signatures.items() for why in breaks(before, now[name] or [])] == []


@by_release
def test_every_command_keeps_its_flags(offered):
    assert missing(offered["commands"], surface.commands()) == []


@by_release
def test_a_study_keeps_its_tables_and_columns(offered, tmp_path):
    assert missing(offered["study"], surface.study(tmp_path / "results")) == []
