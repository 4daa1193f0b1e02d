import pytest

from tests.models.effects.brute_force import MODELS, as_panel, make_frame


@pytest.fixture(scope="session")
def frame():
    return make_frame()


@pytest.fixture(scope="session", params=MODELS)
def fit(request, frame):
    """Each random-effect model in turn, fitted to `frame`."""
    return MODELS[request.param].fit(as_panel(frame))
