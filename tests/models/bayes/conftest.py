import pytest

from tests.models.effects.brute_force import make_frame


@pytest.fixture(scope="session")
def frame():
    return make_frame()
