import os
import subprocess
import sys

import pandas as pd


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, **environment}, check=False)


def test_help_lists_every_command_and_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "bmsfit", "--help")
    assert done.returncode == 0
    for command in ("demo", "fit", "relativities", "retention", "cv", "score", "run", "replicate"):
        assert f"\n  {command} " in done.stdout
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported.isdisjoint({"statsmodels", "pymc", "pandas", "scipy", "matplotlib"})


def test_a_label_that_the_terminal_cannot_show_is_spelt_out(tmp_path):
    rows = {"policy": range(4), "year": 2020, "town": ["Ayr", "Évry"] * 2, "claims": [1, 2, 0, 1]}
    pd.DataFrame(rows).to_csv(tmp_path / "towns.csv", index=False)
    flags = ["--id", "policy", "--period", "year", "--formula", "claims ~ town"]
    done = python("-m", "bmsfit", "fit", tmp_path / "towns.csv", *flags, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, "")
    assert r"\xc9vry" in done.stdout


def test_a_missing_file_or_option_gives_status_2_and_no_traceback(cli):
    for arguments in (["absent.csv", "--id", "a", "--period", "b", "--formula", "n ~ 1"], ["absent.csv"]):
        status, out, err = cli("fit", *arguments)
        assert (status, out) == (2, "")
        assert "Error" in err
        assert "Traceback" not in err
