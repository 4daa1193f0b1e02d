import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.studies.reconciliation import Reconciliation

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
STEPS = bf.Scale.step(106, 2, bottom=95, entry=100)


def test_the_renewals_that_part_are_exactly_those_that_were_changed():
    book = bf.datasets.simulate_book(policies=600)  # dated, with mid-term changes
    assert Reconciliation.of(book, "level", "today", STEPS, ["claims"]).parted.empty
    frame, layout = book.frame.copy(), book.internal.layout
    changed = layout.in_last_contract & (layout.time > layout.time[layout.starts][layout.policy])
    changed &= frame["policy"] % 7 == 0
    frame.loc[changed, "level"] += 1
    roles = {"id": "policy", "period": "start", "exposure": "exposure", "renewal_months": 12}
    found = Reconciliation.of(bf.Panel(frame.sample(frac=1, random_state=0), **roles), "level", "x", STEPS, ["claims"])
    first = frame[changed].groupby("policy").first()
    parted = found.parted.sort_index()
    assert found.renewals == layout.opening.sum() - book.n_policies
    assert parted["period"].to_dict() == first["start"].to_dict()
    assert (parted["recorded"] - parted["by_the_rules"] == 1).all()
    assert found.moves["renewals"].sum() == len(first)


def test_a_move_is_right_if_any_hidden_state_makes_it():
    """In France a first claim is free after three years at 0.50, and a second claim-free year leads to at most 1.00."""
    moves = [
        (50, 1, 50),
        (50, 1, 62),
        (150, 0, 100),
        (150, 0, 142),
        (60, 0, 57),
        (60, 0, 60),
        (60, 1, 49),
        (60, 1, None),
    ]
    rows = [(n, year, *own) for n, (a, k, b) in enumerate(moves) for year, own in enumerate([(a, k), (b, 0)])]
    panel = bf.Panel(pd.DataFrame(rows, columns=["policy", "year", "crm", "claims"]), id="policy", period="year")
    panel = panel.assign(crm=panel.frame["crm"] / 100)
    found = Reconciliation.of(panel, "crm", "france", bf.Scale.named("france"), ["claims"])
    assert (found.renewals, list(found.parted.index), found.unmoved) == (7, [5, 6], 1)
    np.testing.assert_allclose(found.parted["by_the_rules"].astype(float), [0.57, 0.75])
    assert "at 2 of 7 renewals (28.6%)" in found.in_words()
