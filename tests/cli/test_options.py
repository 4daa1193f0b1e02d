import dataclasses
import inspect
import subprocess
import sys
from typing import Any

import pytest
import typer

from bmsfit import read_panel
from bmsfit._files.reading import Reading
from bmsfit.cli.options import PanelSource, reads_panel, reads_table


@reads_panel
def panel_command(data: PanelSource, family: str = "poisson"):
    received.update(data=data, family=family)


@reads_table
def table_command(scale: str, reading: dict[str, Any]):
    received.update(scale=scale, reading=reading)


received = {}


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    app([str(argument) for argument in arguments], standalone_mode=False)
    return received


def test_every_keyword_of_the_readers_has_an_option():
    keywords = set(inspect.signature(read_panel).parameters) - {"source", "holdout"}  # cv has its own
    assert set(inspect.signature(panel_command).parameters) == keywords | {"file", "family", "wide_columns"}
    assert set(inspect.signature(table_command).parameters) == {"scale"} | {f.name for f in dataclasses.fields(Reading)}


def test_only_the_options_given_are_passed_on():
    got = run(panel_command, "a.csv", "--id", "p, car", "--id", "x", "--no-merge-labels", "--family", "nb1")
    assert (got["data"].options, got["family"]) == ({"id": ["p", "car", "x"], "merge_labels": False}, "nb1")
    assert run(table_command, "italy", "--decimal", ",")["reading"] == {"decimal": ","}


def test_a_commands_defaults_fill_in_what_the_user_left_out(tmp_path):
    (tmp_path / "a.csv").write_text("p,n1,n2\n1,0,2\n")
    data = run(panel_command, tmp_path / "a.csv", "--id", "p", "--wide-columns", "n")["data"]
    assert data.read(id="other", period="t").frame.to_dict("list") == {"p": [1, 1], "t": [1, 2], "n": [0, 2]}
    with pytest.raises(ValueError, match="Missing --period"):
        data.read()


def test_the_options_load_no_heavy_library():
    code = "import sys, bmsfit.cli.options; sys.exit(bool({'numpy', 'pandas', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
