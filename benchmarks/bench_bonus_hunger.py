"""The simulation of section 4.5 of Park et al.

The command that writes ``reports/bonus-hunger.md`` runs once in a fresh process: three cases of a million drivers each,
with their retentions, regressions and figure. The measure is that process's peak resident memory, imports included, as
Linux reports it. Other systems skip the row.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Row, median_time

# The peak is read from /proc, since that of getrusage starts from the parent process's.
_STUDY = """
import sys
from pathlib import Path
from reports.scripts.hunger_study import write

write(Path(sys.argv[1]), drivers=1_000_000)
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def run() -> list[Row]:
    peak, detail = None, "needs Linux"
    if sys.platform == "linux":
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _STUDY, str(Path(folder) / "study.md")]
            seconds, kibibytes = median_time(lambda: int(subprocess.check_output(command)), repeats=1, warm_up=False)
        peak, detail = kibibytes * 1024 / 1e9, f"{seconds:.1f} s for the whole study"
    return [Row("The bonus-hunger study, a million drivers", "GB of peak memory", peak, "at most", 2, detail)]
