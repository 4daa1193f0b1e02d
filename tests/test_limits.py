"""The manual's table of limits is the package's own. `python -m tests.test_limits` rewrites it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bmsfit as bf
from bmsfit import limits

PAGE = Path(__file__).parents[1] / "docs" / "limits.md"
TABLE = re.compile(r"^\| What \| Limit \|.*\n(?:\|.*\n)+", re.MULTILINE)


def table():
    rows = [("What", "Limit", "Usual cause"), ("---", "---", "---")]
    rows += [(one.what, f"{one.most:,}", one.cause) for one in vars(limits).values() if isinstance(one, limits.Limit)]
    return "".join(f"| {' | '.join(row)} |\n".replace("|  |", "| |") for row in rows)


def test_the_manual_has_the_same_table():
    assert TABLE.search(PAGE.read_text(encoding="utf-8")).group() == table(), "Run python -m tests.test_limits"


def test_a_limit_allows_its_own_value_and_words_a_larger_one():
    limit = limits.Limit("Things", 1_000)
    limit.check(1_000, "There are {} things")
    with pytest.raises(bf.DataError, match=r"^Column '\{x\}' has 1,001 things, and the limit is 1,000\. Drop some\.$"):
        limit.check(1_001, "Column '{x}' has {} things", "Drop some.", bf.DataError)


@pytest.mark.parametrize("size", [float("inf"), 1e300, 10**5000], ids=["infinite", "float", "int"])
def test_a_size_too_long_to_print_is_still_worded(size):
    with pytest.raises(ValueError, match=r"^draws is over 10\^18, and the limit is 5\.$"):
        limits.Limit("Draws", 5).check(size, "draws is {}")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap on memory.")
def test_every_oversized_request_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(PAGE.parents[1])}
    command = [sys.executable, "-m", "tests.capped", tmp_path]
    done = subprocess.run(command, env=os.environ | one_thread, capture_output=True, text=True, check=False)
    ends = dict(map(json.loads, done.stdout.splitlines()))
    assert done.returncode == 0, (list(ends)[-1:], done.stderr[-500:])
    assert ends
    assert {name: end for name, end in ends.items() if not re.match(r"Error: .*the limit is \d", end, re.S)} == {}


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: table(), PAGE.read_text(encoding="utf-8"), count=1), encoding="utf-8")
