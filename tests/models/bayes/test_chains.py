import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.models.bayes import compat
from bmsfit.models.bayes.diagnosis import sampler_notes
from bmsfit.models.storage.chains import Chains, read_chains, write_chains


def make_chains(change=lambda draws: draws, diverging=0):
    draws = change(np.random.default_rng(0).normal(size=(4, 500, 2)))
    flags = (np.arange(2000) < diverging).reshape(4, 500)
    return Chains(("I(a / b)", "nu"), draws, {"diverging": flags, "energy": draws[..., 0] ** 2}, {"nu": "a prior"})


def notes(chains):
    return " ".join(sampler_notes(chains, compat.diagnostics(chains.draws)))


def test_each_fault_of_a_run_is_told_in_words():
    assert notes(make_chains()) == ""
    assert notes(make_chains(diverging=3)).startswith("3 of 2,000 draws diverged")
    assert "disagree about 'nu':" in notes(make_chains(lambda draws: draws + np.arange(4)[:, None, None] * [0, 1]))
    assert "too little information" in notes(make_chains(lambda draws: np.repeat(draws[:, ::20], 20, axis=1)))
    assert "disagree" in notes(make_chains(np.zeros_like))


def test_the_hpd_interval_of_an_exponential_starts_at_zero():
    quantiles = -np.log1p(-np.arange(10_000) / 10_000)
    assert compat.hdi(quantiles[:, None], 0.9)[0] == pytest.approx([0, np.log(10)], abs=2e-3)


def test_draws_survive_their_file_which_any_parquet_reader_opens(tmp_path):
    chains, path = make_chains(diverging=3), tmp_path / "draws.parquet"
    write_chains(chains, path)
    loaded = read_chains(path)
    assert (loaded.names, loaded.priors, loaded.divergences) == (chains.names, chains.priors, 3)
    assert np.array_equal(loaded.draws, chains.draws)
    assert list(pd.read_parquet(path)) == [".chain", ".draw", "I(a / b)", "nu", ".diverging", ".energy"]


def test_a_damaged_or_foreign_file_is_refused(tmp_path):
    path = tmp_path / "draws.parquet"
    write_chains(make_chains(), path)
    content = path.read_bytes()
    for bad in [
        b"",
        content[:-100],
        content[:9000] + b"12345678" + content[9008:],
        pd.DataFrame({"a": [1]}).to_parquet(),
    ]:
        path.write_bytes(bad)
        with pytest.raises(bf.DataError, match="does not hold posterior draws"):
            read_chains(path)
