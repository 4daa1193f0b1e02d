"""A design matrix that keeps its categorical columns once for each distinct row, and the products that a fit needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by

Matrix = Any  # a dense array or a SciPy CSR array


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix X, of shape (rows, width), never built in full.

    Terms in categories and few-valued numbers are stored in `table`, once for each cell: a distinct combination of
    their values. The other terms are stored row by row in `blocks`.
    """

    table: Matrix  # (cells, columns)
    cell: Ints  # (rows,)
    blocks: tuple[Matrix, ...]  # each (rows, columns)
    position: Ints  # (width,) where the columns of `table`, then of each block, stand in X
    labels: dict[str, Ints]  # for each categorical factor, (cells,) the number of each cell's category

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def width(self) -> int:
        return len(self.position)

    @property
    def has_intercept(self) -> bool:
        """Whether the first column is all ones."""
        return bool(self.table.shape[1] and self.position[0] == 0 and np.all(_dense(self.table[:, :1]) == 1))

    def take(self, rows: Ints | Flags | slice) -> Design:
        blocks = tuple(b[rows] if sparse.issparse(b) else np.asfortranarray(b[rows]) for b in self.blocks)
        return replace(self, cell=self.cell[rows], blocks=blocks)

    def with_columns(self, columns: Floats) -> Design:
        """X with `columns`, of shape (rows, k), on its right. X itself is not copied."""
        position = np.r_[self.position, self.width + np.arange(columns.shape[1])]
        return replace(self, blocks=(*self.blocks, columns), position=position)

    def dot(self, coefficients: Floats) -> Floats:
        """X b, of shape (rows,)."""
        first, *rest = self._split(coefficients)
        result = (self.table @ first).take(self.cell)
        for block, part in zip(self.blocks, rest, strict=True):
            result += block @ part if len(part) > 1 or sparse.issparse(block) else block[:, 0] * part[0]
        return result

    def transpose_dot(self, values: Floats) -> Floats:
        """X' v, of shape (width,)."""
        parts = [self.table.T @ self._by_cell(values), *(block.T @ values for block in self.blocks)]
        return self._arrange(np.concatenate(parts))

    def gram(self, weights: Floats) -> Floats:
        """X' diag(w) X, of shape (width, width)."""
        cells, edges = self.table.shape[0], self._edges
        gram = np.zeros((self.width, self.width))
        gram[: edges[1], : edges[1]] = _dense(self.table.T @ _scale_rows(self.table, self._by_cell(weights)))
        for number, block in enumerate(self.blocks, start=1):
            weighted = _scale_rows(block, weights)
            products = [self.table.T @ _totals(weighted, self.cell, cells)]
            products += [other.T @ weighted for other in self.blocks[:number]]
            own, upper = slice(edges[number], edges[number + 1]), np.vstack([_dense(part) for part in products])
            gram[: own.stop, own], gram[own, : own.start] = upper, upper[: own.start].T
        return self._arrange(self._arrange(gram).T)

    def totals(self, weights: Floats, index: Ints, size: int) -> Floats:
        """The weighted sum of the rows of X for each `index` in ``range(size)``, of shape (size, width)."""
        by_cell = sparse.coo_array((weights, (index, self.cell)), shape=(size, self.table.shape[0]))
        parts = [by_cell @ self.table, *(_totals(_scale_rows(block, weights), index, size) for block in self.blocks)]
        return self._arrange(np.hstack([_dense(part).reshape(size, -1) for part in parts]))

    def dense(self) -> Floats:
        """X in full. For small problems only."""
        return self._arrange(np.hstack([_dense(self.table[self.cell]), *map(_dense, self.blocks)]))

    def ranges(self) -> tuple[Floats, Floats]:
        """The smallest and the largest value of each column."""
        matrices = [matrix for matrix in (self.table, *self.blocks) if matrix.shape[1]]
        low = np.concatenate([_dense(matrix.min(axis=0)).ravel() for matrix in matrices])
        high = np.concatenate([_dense(matrix.max(axis=0)).ravel() for matrix in matrices])
        return self._arrange(low), self._arrange(high)

    def minus(self, shift: Floats) -> Design:
        """X less `shift` in each row. `shift` must be zero for a column that holds zeros."""
        table, *blocks = map(_minus, (self.table, *self.blocks), self._split(shift))
        return replace(self, table=table, blocks=tuple(blocks))

    def _by_cell(self, values: Floats) -> Floats:
        return sum_by(self.cell, values, self.table.shape[0])

    def _split(self, values: Floats) -> list[Floats]:
        stored = values[self.position]
        return [stored[start:stop] for start, stop in pairwise(self._edges)]

    @property
    def _edges(self) -> list[int]:
        """Where the columns of the table and of each block start and stop, in storage order."""
        return [*accumulate((matrix.shape[1] for matrix in (self.table, *self.blocks)), initial=0)]

    def _arrange(self, values: Floats) -> Floats:
        """Reorder the last axis from storage order to the order of X."""
        if np.all(self.position[1:] > self.position[:-1]):
            return values
        return values[..., np.argsort(self.position)]


def _dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def _scale_rows(matrix: Matrix, weights: Floats) -> Matrix:
    if sparse.issparse(matrix):
        data = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
        return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    return matrix * weights[:, None]


def _totals(matrix: Matrix, index: Ints, size: int) -> Matrix:
    if sparse.issparse(matrix):
        rows = len(index)
        return sparse.csc_array((np.ones(rows), index, np.arange(rows + 1)), shape=(size, rows)) @ matrix
    return np.stack([sum_by(index, column, size) for column in matrix.T], axis=1)


def _minus(matrix: Matrix, shift: Floats) -> Matrix:
    if not shift.any():
        return matrix
    if sparse.issparse(matrix):
        return sparse.csr_array((matrix.data - shift[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)
    return matrix - shift
