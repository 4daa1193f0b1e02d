"""`bmsfit.models.effects.counts.sums.LogSums` and its gradient, compiled for the sampler's inner loop."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bmsfit.models.bayes.kernels import compiled
from bmsfit.models.effects.counts.sums import LogSums
from bmsfit.panel.arrays import Floats, Ints

Rows = tuple[Ints, Ints, Floats]  # a matrix in compressed sparse rows


@dataclass(frozen=True, eq=False)
class CompiledSums:
    """Pieces with the same covariates share a row, and so an exponential."""

    rows: Rows
    row: Ints  # (pieces,)
    size: Floats  # (pieces,)
    edges: Ints  # (groups + 1,) where each group's pieces start
    width: int

    @classmethod
    def of(cls, sums: LogSums) -> CompiledSums:
        row, design = sums.design.distinct()
        table = design.compressed()
        # Unsigned indices spare Numba its check for negative ones.
        indices = table.indptr, table.indices, row, np.append(sums.starts, len(row))
        starts, columns, row, edges = (values.astype(np.uint64) for values in indices)
        return cls((starts, columns, table.data.astype(float)), row, sums.size.astype(float), edges, design.width)

    def at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each group's log sum, and each piece's share of that sum."""
        logs, share = np.empty(len(self.edges) - 1), np.empty(len(self.row))
        _at(*self.rows, self.row, self.size, self.edges, np.array(coefficients), logs, share)
        return logs, share

    def gradient(self, share: Floats, slope: Floats) -> Floats:
        """The gradient of the sum of f(log sum), where f' is `slope`."""
        by_row, result = np.zeros(len(self.rows[0]) - 1), np.zeros(self.width)
        _gradient(*self.rows, self.row, share, self.edges, slope, by_row, result)
        return result


@compiled
def _at(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    row: Ints,
    size: Floats,
    edges: Ints,
    b: Floats,
    logs: Floats,
    share: Floats,
) -> None:
    means = np.empty(len(starts) - 1)
    for number in range(len(means)):
        linear = 0.0
        for entry in range(starts[number], starts[number + 1]):
            linear += entries[entry] * b[columns[entry]]
        means[number] = math.exp(max(linear, -600.0))
    for group in range(len(logs)):
        total = 0.0
        for piece in range(edges[group], edges[group + 1]):
            share[piece] = size[piece] * means[row[piece]]
            total += share[piece]
        logs[group] = math.log(total)
        for piece in range(edges[group], edges[group + 1]):
            share[piece] /= total


@compiled
def _gradient(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    row: Ints,
    share: Floats,
    edges: Ints,
    slope: Floats,
    by_row: Floats,
    out: Floats,
) -> None:
    for group in range(len(slope)):
        for piece in range(edges[group], edges[group + 1]):
            by_row[row[piece]] += share[piece] * slope[group]
    for number in range(len(by_row)):
        for entry in range(starts[number], starts[number + 1]):
            out[columns[entry]] += entries[entry] * by_row[number]
