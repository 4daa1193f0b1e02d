import threading

import pandas as pd
from threadpoolctl import threadpool_info, threadpool_limits

import bmsfit as bf
from bmsfit.models.claim_score.search import one_step
from bmsfit.panel.threads import in_threads, own_threads


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_a_fit_takes_no_more_threads_than_blas_was_allowed_and_gives_them_back():
    with threadpool_limits(1), own_threads():
        assert set(in_threads(lambda _: threading.get_ident(), range(4), most=4)) == {threading.get_ident()}
    with threadpool_limits(2):
        before = blas_threads()
        bf.CountGLM("claims ~ 1").fit(bf.datasets.simulate_bms(policies=50))
        assert blas_threads() == before


def test_a_search_is_the_same_to_the_last_bit_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(one_step, "_PER_THREAD", 1)
    panel, profiles = bf.datasets.simulate_bms(policies=2000), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            profiles.append(bf.BMS("claims ~ region + product", scope="all_claims").fit(panel).profile)
    pd.testing.assert_frame_equal(*profiles, check_exact=True)
