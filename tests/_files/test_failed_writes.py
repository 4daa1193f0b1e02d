"""Writing under strain: a full disk, two runs at once, and a system whose code page lacks some letters."""

import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from bmsfit._files.writing.atomic import MANIFEST, atomic_folder
from bmsfit._files.writing.spreadsheets import print_csv

FULL_DISK = """
import resource, pandas as pd
from bmsfit._files.writing.atomic import atomic_folder, write_text
from bmsfit._files.writing.spreadsheets import write_frame
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
for name in ["a.csv", "a.xlsx", "a.parquet", "results"]:
    try:
        if "." in name:
            write_frame(pd.DataFrame({"n": range(5000)}), name)
        else:
            with atomic_folder(name) as draft:
                write_text(draft / "page.html", "x" * 5000)
    except OSError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a limit on the size of files.")
def test_a_failed_write_names_its_file_and_leaves_nothing(tmp_path, pytestconfig):
    script = f"import sys; sys.path.insert(0, {str(pytestconfig.rootpath)!r})\n{FULL_DISK}"
    # -B, as bytecode that is cut short by the limit would break later imports.
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    names = ["a.csv", "a.xlsx", "a.parquet", "results/page.html"]
    assert (done.stdout.splitlines(), done.stderr) == ([f"Cannot write {name}: File too large." for name in names], "")
    assert not list(tmp_path.iterdir())


def test_runs_that_end_together_leave_one_whole_result(tmp_path):
    folder, together = tmp_path / "results", threading.Barrier(4)
    with atomic_folder(folder):
        (folder.parent / "other.txt").touch()
    (folder / "mine.txt").write_text("mine")

    def run(name):
        with atomic_folder(folder) as draft:
            for number in range(5):
                (draft / f"{name}{number}").touch()
            together.wait(30)

    for _ in range(5):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(run, "abcd"))
        found = {path.name for path in folder.iterdir()}
        assert found in [{MANIFEST, "mine.txt", *(f"{name}{number}" for number in range(5))} for name in "abcd"]
    assert {path.name for path in tmp_path.iterdir()} == {"results", "other.txt"}


def test_ids_survive_a_windows_code_page(monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), "cp1252", errors="backslashreplace")
    monkeypatch.setattr(sys, "stdout", out)
    print_csv(pd.DataFrame({"policy": ["Łódź-1"]}), index=False)
    assert out.buffer.getvalue() == "policy\nŁódź-1\n".encode("utf-8-sig")
