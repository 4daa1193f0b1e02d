import numpy as np
import pytest

from bmsfit.panel.contracts.histories import Experience, HistoryTree


def history(tree, node):
    return [] if node == 0 else [*history(tree, tree.parent[node]), tuple(tree.claims[node])]


@pytest.mark.parametrize("seed", range(10))
def test_a_pruned_tree_holds_each_rows_history_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    length = rng.integers(1, 7, size=40)
    first, claims = np.cumsum(length) - length, rng.poisson(0.5, size=(length.sum(), 2))
    tree, before, _ = HistoryTree.grow(claims, first, length, np.zeros_like(length))
    rows = rng.choice(len(claims), size=3 * seed + 1, replace=False)
    pasts = [list(map(tuple, claims[start:row])) for start, row in zip(first.repeat(length)[rows], rows, strict=True)]

    pruned = Experience(tree, before).take(rows).pruned()

    assert [history(pruned.tree, node) for node in pruned.node] == pasts
    assert len(pruned.tree) == len({tuple(past[:years]) for past in pasts for years in range(len(past) + 1)})
    assert pruned.totals()[:, 1:].sum(axis=1).tolist() == [np.sum(past) for past in pasts]
