"""A design matrix that keeps its categorical columns as codes, and the products that every fit needs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bmsfit.panel.arrays import Flags, Floats, Ints, changes, group_rows, sum_by
from bmsfit.panel.threads import in_threads

Matrix = Any  # a dense array or a SciPy CSR array

_DENSE = 8_000_000  # entries of a dense temporary
_THREADED = 100_000  # rows, from which sums by group repay a second thread
_COSTLY = 3_000_000  # rows times columns, from which X' W X costs far more than X' v


@dataclass(frozen=True, eq=False)
class Lookup:
    """Columns that depend on a few categories alone. Each distinct combination of them, a cell, is stored once."""

    table: Matrix  # (cells, columns)
    cell: Ints  # (rows,)
    labels: dict[str, Ints] = field(default_factory=dict)  # by factor, (cells,) the number of each cell's category

    @property
    def cells(self) -> int:
        return int(self.table.shape[0])


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix X, of shape (rows, width), never built in full.

    Terms in categories and few-valued numbers are in `lookups`. A few factors share one, and a full rating plan is
    spread over several, each of a few hundred cells. So a product of two such terms is a cross-tabulation of their
    codes: one pass over the rows, however many categories they have. The other terms are stored row by row in `blocks`.
    """

    rows: int
    lookups: tuple[Lookup, ...]
    blocks: tuple[Matrix, ...]  # each (rows, columns)
    position: Ints  # (width,) where the columns of each lookup, then of each block, stand in X

    @classmethod
    def numbered(cls, cell: Ints, cells: int = 0) -> Design:
        """A design with no columns, whose rows merge by `cell`."""
        return cls(len(cell), (Lookup(np.zeros((cells, 0)), cell),), (), np.zeros(0, dtype=np.intp))

    def __len__(self) -> int:
        return self.rows

    @property
    def width(self) -> int:
        return len(self.position)

    @cached_property
    def has_intercept(self) -> bool:
        """Whether the first column is all ones."""
        table = self.lookups[0].table
        return bool(table.shape[1] and self.position[0] == 0 and np.all(_dense(table[:, :1]) == 1))

    @property
    def is_costly(self) -> bool:
        """Whether an optimiser should spare its Hessians."""
        passes = len(self._filled) + sum(block.shape[1] for block in self.blocks)  # over the rows, for X' v
        if passes <= 2 and self.width < 200 and self.lookups[0].cells * self.width < self.rows:
            return False  # X' W X then takes hardly more
        return self.width > 30 and (self.rows + self.width**2 / 30) * self.width > _COSTLY

    @cached_property
    def cell(self) -> Ints:
        """(rows,) numbers that are equal where two rows agree in every lookup."""
        if len(self.lookups) == 1:
            return self.lookups[0].cell
        return group_rows((lookup.cell for lookup in self.lookups), self.rows)[0]

    @property
    def labels(self) -> dict[str, Ints]:
        """For each categorical factor, (rows,) the number of each row's category."""
        return {factor: codes[part.cell] for part in self.lookups for factor, codes in part.labels.items()}

    def take(self, rows: Ints | Flags | slice) -> Design:
        lookups = tuple(replace(lookup, cell=lookup.cell[rows]) for lookup in self.lookups)
        blocks = tuple(b[rows] if sparse.issparse(b) else np.asfortranarray(b[rows]) for b in self.blocks)
        return Design(len(lookups[0].cell), lookups, blocks, self.position)

    def distinct(self) -> tuple[Ints, Design]:
        """Each row's place in a shorter design, and that design. Equal neighbours, at the least, share a place."""
        if not self.blocks:
            place, example = group_rows([self.cell], self.rows)
            return place, self.take(example)
        new = np.logical_or.reduce([changes(lookup.cell) for lookup in self.lookups])
        for block in self.blocks:
            if sparse.issparse(block):
                new[1:] |= np.diff((block[1:] != block[:-1]).indptr) > 0
            else:
                for column in block.T:
                    new |= changes(column)
        return np.cumsum(new) - 1, self if new.all() else self.take(new)

    def kept_apart(self, number: Ints) -> Design:
        """The same X, whose rows merge only where they agree in `number` too. The last lookup holds it."""
        return replace(self, lookups=(*self.lookups, Lookup(np.zeros((int(number.max()) + 1, 0)), number)))

    def with_columns(self, columns: Matrix) -> Design:
        """X with `columns`, of shape (rows, k), on its right. X itself is not copied."""
        position = np.r_[self.position, self.width + np.arange(columns.shape[1])]
        return replace(self, blocks=(*self.blocks, columns), position=position)

    def with_lookup(self, table: Matrix, cell: Ints) -> Design:
        """X with the columns of ``table[cell]`` on its right."""
        place = self._edges[len(self.lookups)]
        position = np.insert(self.position, place, self.width + np.arange(table.shape[1]))
        return replace(self, lookups=(*self.lookups, Lookup(table, cell)), position=position)

    def dot(self, coefficients: Floats) -> Floats:
        """X b, of shape (rows,)."""
        parts = self._split(coefficients)
        first = (self.lookups[0].table @ parts[0]).take(self.lookups[0].cell)
        for lookup, part in zip(self.lookups[1:], parts[1:], strict=False):
            if len(part):
                first += (lookup.table @ part).take(lookup.cell)
        for block, part in zip(self.blocks, parts[len(self.lookups) :], strict=True):
            first += block @ part if len(part) > 1 or sparse.issparse(block) else block[:, 0] * part[0]
        return first

    def transpose_dot(self, values: Floats) -> Floats:
        """X' v, of shape (width,)."""
        parts = [lookup.table.T @ sum_by(lookup.cell, values, lookup.cells) for _, lookup in self._filled]
        return self._arrange(np.concatenate([*parts, *(block.T @ values for block in self.blocks)]))

    def gram(self, weights: Floats) -> Floats:
        """X' diag(w) X, of shape (width, width)."""
        gram, places = np.zeros((self.width, self.width)), self._split_positions

        def put(first: int, second: int, product: Matrix) -> None:
            left, right = places[first][:, None], places[second]
            if sparse.issparse(product):
                entries = sparse.coo_array(product)
                left, right, product = left[entries.row, 0], right[entries.col], entries.data
            gram[left, right] = product
            if first != second:
                gram[right, left] = product

        for place, (number, own) in enumerate(self._filled):
            put(number, number, own.table.T @ _scale_rows(own.table, sum_by(own.cell, weights, own.cells)))
            for earlier, other in self._filled[:place]:
                put(earlier, number, other.table.T @ _crosstab(weights, other, own) @ own.table)
        for number, block in enumerate(self.blocks, start=len(self.lookups)):
            weighted = _scale_rows(block, weights)
            for earlier, lookup in self._filled:
                put(earlier, number, lookup.table.T @ _totals(weighted, lookup.cell, lookup.cells))
            for earlier, matrix in enumerate(self.blocks[: number + 1 - len(self.lookups)], start=len(self.lookups)):
                put(earlier, number, matrix.T @ weighted)
        return gram

    @cached_property
    def plain_gram(self) -> Floats:
        """X' X."""
        return self.gram(np.ones(self.rows))

    def summed_times(self, weights: Floats, index: Ints, size: int, matrix: Floats) -> Floats:
        """`summed`, times `matrix`, as an array."""
        if len(self.lookups) == 1 and not self.blocks and self.lookups[0].cells < size:  # fewer rows to multiply
            lookup = replace(self.lookups[0], table=self.lookups[0].table @ matrix[self.position])
            return _by_cell(weights, index, size, lookup)
        sums = self.summed(weights, index, size)
        parts = zip(sums.blocks, sums._split_positions[1:], strict=True)
        return np.asarray(sum(block @ matrix[places] for block, places in parts))

    def summed(self, weights: Floats, index: Ints, size: int) -> Design:
        """The weighted sum of the rows of X for each `index` in ``range(size)``, as a design of `size` rows."""
        narrow, wide, places = [], [], self._split_positions
        sums = [_by_cell(weights, index, size, lookup) for lookup in self.lookups]
        sums += [_totals(_scale_rows(block, weights), index, size) for block in self.blocks]
        for part, place in zip(sums, places, strict=True):
            if sparse.issparse(part):
                wide.append((sparse.csr_array(part), place))
            else:
                narrow.append((np.reshape(part, (size, -1)), place))
        if narrow:
            wide.append((np.hstack([part for part, _ in narrow]), np.concatenate([place for _, place in narrow])))
        nothing = Lookup(np.zeros((1, 0)), np.zeros(size, dtype=np.intp))
        return Design(size, (nothing,), tuple(part for part, _ in wide), np.concatenate([place for _, place in wide]))

    def totals(self, weights: Floats, index: Ints, size: int) -> Floats:
        """`summed`, as an array of shape (size, width)."""
        return self.summed(weights, index, size).dense()

    def outer_sums(self, weights: Floats, group: Ints, factors: Floats, more: Floats | None = None) -> Floats:
        """The sum over groups of ``factor * s s'``, where s is the weighted sum of the group's rows of X.

        It is the Hessian of anything that a policy's or a contract's rows share, and the middle of a sandwich. `group`
        ascends from 0. `more`, of shape (groups, k), extends each s.
        """
        narrow = sum(matrix.shape[1] for matrix in self._matrices if not sparse.issparse(matrix))
        parts = max(-(-len(factors) * narrow // _DENSE), 2 if self.rows > _THREADED else 1)
        edges = np.unique(np.linspace(0, len(factors), parts + 1).astype(int))

        def of_groups(span: tuple[int, int]) -> Floats:
            groups, rows = slice(*span), slice(*np.searchsorted(group, span))
            design = self if parts == 1 else self.take(rows)
            sums = design.summed(weights[rows], group[rows] - span[0], span[1] - span[0])
            return (sums if more is None else sums.with_columns(more[groups])).gram(factors[groups])

        spans, total = list(pairwise(edges)), np.zeros((self.width + (0 if more is None else more.shape[1]),) * 2)
        for start in range(0, len(spans), 2):  # two at a time, as each gives a whole matrix
            total += sum(in_threads(of_groups, spans[start : start + 2], most=len(spans)))
        return total

    def dense(self) -> Floats:
        """X in full. For small problems only."""
        parts = [*(lookup.table[lookup.cell] for lookup in self.lookups), *self.blocks]
        return self._arrange(np.hstack([_dense(part) for part in parts]))

    def compressed(self) -> Matrix:
        """X in full, as a CSR array."""
        parts = [*(sparse.csr_array(lookup.table)[lookup.cell] for lookup in self.lookups), *self.blocks]
        return sparse.hstack([sparse.csr_array(part) for part in parts], "csr")[:, np.argsort(self.position)]

    def ranges(self) -> tuple[Floats, Floats]:
        """The smallest and the largest value of each column."""
        matrices = [matrix for matrix in self._matrices if matrix.shape[1]]
        low = np.concatenate([_dense(matrix.min(axis=0)).ravel() for matrix in matrices])
        high = np.concatenate([_dense(matrix.max(axis=0)).ravel() for matrix in matrices])
        return self._arrange(low), self._arrange(high)

    def minus(self, shift: Floats) -> Design:
        """X less `shift` in each row."""
        return self._mapped(list(map(_minus, self._matrices, self._split(shift))))

    def zeroed(self, columns: Flags) -> Design:
        """X with zeros in the flagged `columns`."""
        parts = zip(self._matrices, self._split(1.0 * ~columns), strict=True)
        return self._mapped([matrix @ sparse.diags_array(kept) if len(kept) else matrix for matrix, kept in parts])

    def squared(self) -> Design:
        """The square of each entry of X."""
        return self._mapped([matrix * matrix for matrix in self._matrices])

    def squared_deviations(self) -> Design:
        """The square of each entry's distance from its column's mean. Sparse and constant columns stay as they are."""
        low, high = self.ranges()
        means = self._split(np.where(low < high, self.transpose_dot(np.ones(self.rows)) / self.rows, 0.0))
        parts = zip(self._matrices, means, strict=True)
        return self._mapped([matrix if sparse.issparse(matrix) else matrix - mean for matrix, mean in parts]).squared()

    def _mapped(self, matrices: list[Matrix]) -> Design:
        lookups = tuple(replace(own, table=table) for own, table in zip(self.lookups, matrices, strict=False))
        return replace(self, lookups=lookups, blocks=tuple(matrices[len(lookups) :]))

    @cached_property
    def _filled(self) -> list[tuple[int, Lookup]]:
        """The lookups that have columns, with their numbers."""
        return [(number, lookup) for number, lookup in enumerate(self.lookups) if lookup.table.shape[1]]

    @property
    def _matrices(self) -> list[Matrix]:
        return [*(lookup.table for lookup in self.lookups), *self.blocks]

    @cached_property
    def _edges(self) -> list[int]:
        """Where the columns of each lookup and block start and stop, in storage order."""
        return [*accumulate((matrix.shape[1] for matrix in self._matrices), initial=0)]

    @cached_property
    def _split_positions(self) -> list[Ints]:
        return [self.position[start:stop] for start, stop in pairwise(self._edges)]

    def _split(self, values: Floats) -> list[Floats]:
        return [values[places] for places in self._split_positions]

    def _arrange(self, values: Floats) -> Floats:
        """Reorder the last axis from storage order to the order of X."""
        if np.all(self.position[1:] > self.position[:-1]):
            return values
        return values.take(np.argsort(self.position), axis=-1)


def _dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def _crosstab(weights: Floats, first: Lookup, second: Lookup) -> Matrix:
    """The total weight of each pair of cells."""
    pairs = sparse.coo_array((weights, (first.cell, second.cell)), (first.cells, second.cells))
    return pairs.toarray() if first.cells * second.cells <= _DENSE else pairs.tocsr()


def _scale_rows(matrix: Matrix, weights: Floats) -> Matrix:
    if sparse.issparse(matrix):
        data = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
        return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    return matrix * weights[:, None]


def _totals(matrix: Matrix, index: Ints, size: int) -> Matrix:
    """The sum of the rows of `matrix` for each `index`."""
    if sparse.issparse(matrix):
        places = np.repeat(index, np.diff(matrix.indptr)), matrix.indices
        totals = sparse.coo_array((matrix.data, places), (size, matrix.shape[1]))
        return totals.toarray() if size * matrix.shape[1] <= _DENSE // 8 else totals.tocsr()
    return np.stack([sum_by(index, column, size) for column in matrix.T], axis=1)


def _by_cell(weights: Floats, index: Ints, size: int, lookup: Lookup) -> Matrix:
    """The weighted sum of a lookup's rows for each `index`."""
    if not lookup.table.shape[1]:
        return np.zeros((size, 0))
    return sparse.coo_array((weights, (index, lookup.cell)), (size, lookup.cells)) @ lookup.table


def _minus(matrix: Matrix, shift: Floats) -> Matrix:
    if not shift.any():
        return matrix
    if sparse.issparse(matrix):
        return matrix - sparse.csr_array(np.ones((matrix.shape[0], 1))) @ sparse.csr_array(shift[None])
    return matrix - shift
