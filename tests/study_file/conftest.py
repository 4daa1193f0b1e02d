import shutil
from pathlib import Path

import pytest

SMALL = """\
format = 1
formula = "claims ~ region"

[data]
file = "contracts.csv"
id = "policy"
period = "year"

[models.glm]
"""


@pytest.fixture
def study(tmp_path):
    """Write a small study with `more` below it and `old` replaced by `new`, beside its data."""
    for name in ("contracts.csv", "scale.csv"):
        shutil.copy(Path(__file__).parent / "format_1" / name, tmp_path)

    def write(more="", old="", new="", encoding="utf-8"):
        assert old in SMALL
        (tmp_path / "s.toml").write_bytes((SMALL.replace(old, new, 1) + more).encode(encoding))
        return tmp_path / "s.toml"

    return write
