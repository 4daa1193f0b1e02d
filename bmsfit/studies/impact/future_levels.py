"""The levels of some policies in the years to come, integrated over each policy's true claim rate.

Given its true claims a contract m, a policy moves on the scale's Markov chain. So the book is held as its weight in
each state at each m of a grid, and each year is one step of the chain at every m, which those that lapse do not take.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.scales.scale import Scale

_LEAST = 1e-6  # the first rate of the grid above zero
_STEP = 0.1  # of the grid, in log m
_NARROWEST = 1 / _STEP**2  # the largest gamma shape that the trapezoid rule integrates to eight digits
_CHUNK = 10_000  # policies


@dataclass(frozen=True, eq=False)
class Book:
    """Arrays are by policy, for the contract in force."""

    state: Ints
    claims: Ints  # so far
    left: Floats  # the share of the contract that is still to run
    is_new: Flags  # whether it is the policy's first
    mean: Floats  # of the true claims a contract
    shape: Floats
    band: Ints  # from 0; the policies of a band share their relativities


def future_levels(scale: Scale, book: Book, weights: Floats, stay: Floats, years: int) -> tuple[Floats, Floats]:
    """The totals of each kind of `weights` (kinds, policies) over the policies that stay, from the next renewal on.

    `stay` (2, levels, 2) is the chance of renewing a later or a first contract, with no claim or with some. Returns
    (years, kinds, bands, levels) the totals, and (years, kinds) those of the weights times the true claims.
    """
    stay = stay[:, scale.state_levels]
    shape = np.minimum(book.shape, _NARROWEST)
    highest = np.max(book.mean * (1 + 8 / np.sqrt(shape) + 30 / shape))
    grid = np.r_[0.0, np.exp(np.arange(np.log(_LEAST), np.log(max(highest, 1.0)) + _STEP, _STEP))]
    (states, counts), bands = scale.rule.shape, book.band.max() + 1

    # The first renewal follows the claims so far, and those of the rest of the contract.
    mass = np.zeros((len(weights), bands * states, len(grid)))
    for start in range(0, len(shape), _CHUNK):
        rows = slice(start, start + _CHUNK)
        posterior = _gamma_masses(grid, book.mean[rows], shape[rows])
        to_come = counts if book.left[rows].any() else 1
        for more, chance in enumerate(_poisson(np.outer(book.left[rows], grid), to_come)):
            target = (
                book.band[rows] * states
                + scale.rule[book.state[rows], np.minimum(book.claims[rows] + more, counts - 1)]
            )
            renews = stay[1 * book.is_new[rows], book.state[rows], np.minimum(book.claims[rows] + more, 1)]
            joint, place = posterior * chance * renews[:, None], (target, np.arange(len(target)))
            for total, weight in zip(mass, weights, strict=True):
                total += sparse.csr_array((weight[rows], place), shape=(bands * states, len(target))) @ joint

    mass = mass.reshape(len(weights), bands, states, len(grid))
    chances, levels = list(_poisson(grid, counts)), np.zeros((years, len(weights), bands, len(scale.levels)))
    claims = np.zeros((years, len(weights)))
    for year in range(years):
        claims[year] = mass.sum(axis=(1, 2)) @ grid
        levels[year] = mass.sum(axis=-1) @ np.eye(len(scale.levels))[scale.state_levels]
        moved = np.zeros_like(mass)
        for count, (targets, chance) in enumerate(zip(scale.rule.T, chances, strict=True)):
            for state, target in enumerate(targets):
                moved[:, :, target] += mass[:, :, state] * (chance * stay[0, state, min(count, 1)])
        mass = moved
    return levels, claims


def _gamma_masses(grid: Floats, mean: Floats, shape: Floats) -> Floats:
    """(policies, grid) the trapezoid rule's masses in log m. What lies below the grid stands at zero."""
    a, z = shape[:, None], np.outer(shape / mean, grid[1:])
    masses = _STEP * np.exp(a * np.log(z) - z - gammaln(a))
    return np.column_stack([1 - masses.sum(axis=1), masses])


def _poisson(mean: Floats, counts: int) -> Iterator[Floats]:
    """The chance of 0, 1, ... claims. The last of `counts` stands for that many or more."""
    chance, rest = np.exp(-mean), np.ones_like(mean)
    for count in range(1, counts):
        yield chance
        rest = rest - chance
        chance = chance * mean / count
    yield rest
