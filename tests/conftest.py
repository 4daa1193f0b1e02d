import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

from bmsfit.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of the real panels. They are other people's data, so they are not in the repository."""
    folder = os.environ.get("BMSFIT_DATA")
    if not folder:
        pytest.skip("set BMSFIT_DATA to a folder that holds the real panels")
    return Path(folder)


@pytest.fixture(scope="session")
def reference():
    """Fits of the real panels by other tools, each named in its entry."""
    return json.loads((Path(__file__).parent / "expected" / "real_panels.json").read_text())


@pytest.fixture
def cli(capsys):
    """Run ``bmsfit`` in this process, and return its exit status, standard output and standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
