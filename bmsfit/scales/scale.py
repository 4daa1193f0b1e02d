"""A bonus-malus scale: its levels, its transition rule and, if it has them, its relativities.

This is the public face. Tables are read and written in ``table.py``, and the chain is worked out in ``behaviour.py``.
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import check_choice, first_few, warn
from bmsfit.scales import checks
from bmsfit.scales.levels import Levels
from bmsfit.scales.portfolio import behaviour
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.transitions import rules, table
from bmsfit.scales.transitions.named import NAMED, belgium
from bmsfit.scales.transitions.states import States


@dataclass(frozen=True, eq=False, repr=False)
class Scale(States):
    """A bonus-malus scale. Make one with `step`, `from_table` or `named`.

    A policy is in a state, and pays by that state's level. A rule that looks back more than one year has several
    states to a level. Otherwise states and levels are the same.

    Attributes
    ----------
    levels : tuple
        The levels' labels. Numbers ascend, and text keeps the order of its table.
    states : tuple
        The states' labels.
    rule : ndarray (states, counts)
        The position of the next state after 0, 1, ... claims. The last column stands for that many or more.
    state_levels : ndarray (states,)
        The position in `levels` of each state's level.
    moves_on : str or None
        For a fitted scale, the count that moves it. A portfolio of another count gives a warning.
    source : str or None
        For a named scale, where it is published.

    Examples
    --------
    >>> import bmsfit as bf
    >>> scale = bf.Scale.step(top=20, up=2, penalty=2, entry=10)
    >>> scale.trace([0, 0, 2, 1, 0, 0, 0])
    [10, 9, 8, 12, 14, 14, 14, 13]
    """

    @classmethod
    def step(
        cls,
        top: int,
        up: int,
        *,
        penalty: int = 0,
        entry: int | None = None,
        relativities: Any = None,
        bottom: int = 0,
    ) -> Scale:
        """The -1/+h/pen scale of Ahn et al., equation (9), on the levels `bottom` to `top`.

        Parameters
        ----------
        top : int
            The highest level, z.
        up : int
            The levels climbed for each claim, h.
        penalty : int
            The claim-free years after a claim that earn no step down, pen. State ``(l)a`` has ``a`` of them to go.
        entry : int, optional
            The level of a new policy, who has no years to wait. The default is `bottom`.
        relativities : list, mapping or function, optional
            One for each level.
        bottom : int
            The lowest level.
        """
        bottom = checks.whole("bottom", bottom)
        top, penalty = checks.whole("top", top, bottom), checks.whole("penalty", penalty, 0)
        rule, level, wait = rules.step_rule(top - bottom, checks.whole("up", up, 1), penalty)
        levels = tuple(range(bottom, top + 1))
        start = 0 if entry is None else checks.position("entry", entry, levels)
        return cls._from_states(
            rule,
            level,
            levels,
            entry_state=int(np.searchsorted(level, start)),
            relativities=relativities,
            states=[f"({levels[at]}){years}" for at, years in zip(level, wait, strict=True)] if penalty else None,
        )

    @classmethod
    def named(cls, name: str, *, special_rule: bool = False) -> Scale:
        """A published scale with its relativities. Its `source` says where it is published.

        Parameters
        ----------
        name : {"belgium", "brazil", "france", "ireland", "italy", "korea", "malaysia", "singapore", "switzerland"}
            The levels of France are its coefficients, from 0.5 to 3.5.
        special_rule : bool
            For Belgium: no policy is above level 14 after four claim-free years in a row.

        Examples
        --------
        >>> import bmsfit as bf
        >>> bf.Scale.named("france").trace([0, 2, 0, 0])
        [1, 0.95, 1.48, 1.4, 1]
        """
        name = str(name).strip().lower()
        check_choice("scale", name, NAMED)
        if special_rule and name != "belgium":
            raise ValueError(f"Only the scale of Belgium has a special rule to turn on. Leave it out for {name!r}.")
        published = belgium(special_rule=True) if special_rule else NAMED[name]()
        scale = cls._from_states(
            published.rule,
            published.state_levels,
            published.levels,
            entry_state=published.entry,
            relativities=np.divide(published.percent, 100),
            states=published.states,
        )
        return replace(scale, source=published.source)

    @classmethod
    def from_table(
        cls,
        source: pd.DataFrame | str | os.PathLike[str],
        *,
        entry: Hashable | None = None,
        percent: bool | None = None,
        **reading: Any,
    ) -> Scale:
        """A scale from any rule table, in a frame or a file. It keeps its own level labels.

        Parameters
        ----------
        source : DataFrame or path
            The column ``level``, and ``0``, ``1``, ... for the level after that many claims, the last meaning that
            many or more. Optional columns: ``relativity``; ``entry``, with a mark in one row; and ``state``, for a
            rule with memory, whose claim columns then name states.
        entry : optional
            The level or state of a new policy, in place of any that the table marks.
        percent : bool, optional
            Whether relativities are percentages. By default they are if the header or the cell has a percent sign.
        **reading
            Options for reading a file, such as ``sheet``, ``encoding`` or ``decimal``.

        Raises
        ------
        DataError
            If a row is missing or repeated, a cell is empty, or a target is not a level.

        Warns
        -----
        BmsfitWarning
            If a level cannot be reached.
        """
        scale = cls._from_states(**vars(table.parse(table.read(source, reading), entry, percent)))
        if scale.unreachable:
            origin = "any other level" if scale.entry is None else f"the entry level {scale.entry}"
            warn(f"Level {first_few(scale.unreachable)} cannot be reached from {origin}. Check the scale's table.")
        return scale

    @classmethod
    def _from_states(
        cls,
        rule: ArrayLike,
        state_levels: ArrayLike,
        levels: Iterable[Hashable],
        *,
        entry_state: int | None,
        relativities: Any = None,
        states: Sequence[Hashable] | None = None,
        moves_on: str | None = None,
    ) -> Scale:
        """A scale from raw arrays, which hold positions. A level's states are named ``(l)0, (l)1, ...`` by default."""
        rule, state_levels = np.array(rule, dtype=np.intp), np.array(state_levels, dtype=np.intp)
        rules.check_size(len(rule))
        labels = Levels.declare(levels).labels
        if rule.ndim != 2 or rule.shape[1] < 2 or rule.min() < 0 or rule.max() >= len(rule):
            raise ValueError("A rule needs a row for each state and two or more columns, all positions of states.")
        if state_levels.shape != (len(rule),) or set(state_levels.tolist()) != set(range(len(labels))):
            raise ValueError("Every state needs a level, and every level a state.")
        if states is None and len(rule) == len(labels):
            states = [labels[at] for at in state_levels]
        elif states is None:
            states = [f"({labels[at]}){np.sum(state_levels[:state] == at)}" for state, at in enumerate(state_levels)]
        rule.flags.writeable = state_levels.flags.writeable = False
        scale = cls(labels, tuple(states), rule, state_levels, entry_state, None, moves_on)
        return scale.with_relativities(relativities)

    def with_relativities(self, relativities: Any) -> Scale:
        """This scale with other relativities: a list in the order of `levels`, a mapping, a function, or None."""
        if relativities is not None:
            relativities = checks.vector("relativities", checks.by_level("relativities", relativities, self.levels))
        return replace(self, _relativities=relativities)

    @property
    def relativities(self) -> pd.Series | None:
        """The premium at each level as a multiple of the base premium, or None."""
        if self._relativities is None:
            return None
        return pd.Series(self._relativities, index=self._index, name="relativity", copy=True)

    @property
    def unreachable(self) -> tuple[Hashable, ...]:
        """The levels that no claim history leads to from the entry level or, with no entry level, from any other."""
        reached = set(self.state_levels[rules.reachable(self.rule, self._entry_state)].tolist())
        return tuple(level for place, level in enumerate(self.levels) if place not in reached)

    def trace(self, claims: Iterable[int], *, start: Hashable | None = None, states: bool = False) -> list[Hashable]:
        """The level in the first year, and after each year of `claims`. With `states`, the state instead.

        The policy begins at `start`, a level or a state. The default is the entry level.
        """
        path = [self._start(start)]
        for count in claims:
            path.append(self.rule[path[-1], min(checks.whole("A claim count", count, 0), self.rule.shape[1] - 1)])
        return [self.states[state] if states else self.levels[self.state_levels[state]] for state in path]

    def to_frame(self) -> pd.DataFrame:
        """The rule table, in the form that `from_table` reads."""
        return table.to_frame(self)

    def transition_matrix(self, rate: float, *, dispersion: float = 0.0) -> pd.DataFrame:
        """The chance of moving from each state (rows) to each (columns) in a year, at a claim rate.

        Here and below, claim counts have variance ``rate + dispersion * rate**2``: Poisson, or negative binomial.
        """
        matrix = self._chain.matrix(behaviour.claim_counts(self, rate, dispersion))
        return pd.DataFrame(matrix, index=pd.Index(self.states, name="from"), columns=pd.Index(self.states, name="to"))

    def stationary(self, risk: float | Portfolio, *, dispersion: float = 0.0, states: bool = False) -> pd.Series:
        """The long-run distribution over levels (or `states`), for one claim rate or over a portfolio.

        Parameters
        ----------
        risk : float or Portfolio
            One claim rate, or a portfolio to average over. A portfolio has its own `dispersion`.
        dispersion : float
            Counts with mean ``m`` have variance ``m + dispersion * m**2``.
        states : bool
            Give the distribution by state, not by level.

        Returns
        -------
        Series
            The probabilities, which sum to one.
        """
        return behaviour.steady(self, risk, None, dispersion, states)

    def age_corrected(
        self, risk: float | Portfolio, sojourn: Sojourn, *, dispersion: float = 0.0, states: bool = False
    ) -> pd.Series:
        """The distribution among policies that come and go: equation (4) of Asmussen.

        Parameters
        ----------
        risk, dispersion, states
            As for `stationary`.
        sojourn : Sojourn
            How long policies stay.

        Returns
        -------
        Series
            The probabilities, which sum to one.
        """
        return behaviour.steady(self, risk, sojourn, dispersion, states)

    def distribution(
        self,
        risk: float | Portfolio,
        years: int | Iterable[int],
        *,
        start: Hashable | None = None,
        dispersion: float = 0.0,
        states: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The distribution `years` years after `start`, the entry by default. Several years give a row for each.

        Parameters
        ----------
        risk, dispersion, states
            As for `stationary`.
        years : int or several
            Year 0 is the year of entry.
        start : optional
            A level or a state.

        Returns
        -------
        Series or DataFrame
            The probabilities.
        """
        return behaviour.transient(self, risk, years, self._start(start), dispersion, states)

    def distance_to_stationarity(
        self, risk: float | Portfolio, years: int = 30, *, start: Hashable | None = None, dispersion: float = 0.0
    ) -> pd.Series:
        """By year, the summed absolute gaps to the stationary distribution of levels: equation (2) of Asmussen.

        It runs from 0 to 2, twice the usual total variation. For a portfolio it is the mean of each policy's distance.

        Parameters
        ----------
        risk, start, dispersion
            As for `distribution`.
        years : int
            The last year to give.

        Returns
        -------
        Series
            The distance, by year from 0.
        """
        return behaviour.distances(self, risk, years, self._start(start), dispersion)

    def convergence_rate(self, rate: float, *, dispersion: float = 0.0) -> float:
        """The factor by which that distance shrinks each year in the end: the second largest eigenvalue's modulus."""
        return behaviour.second_eigenvalue(self, behaviour.claim_counts(self, rate, dispersion))

    def average_premium(
        self, rates: ArrayLike, *, sojourn: Sojourn | None = None, dispersion: float = 0.0
    ) -> float | pd.Series:
        """The mean relativity paid at one claim rate, or at each of several: equations (1) and (10) of Asmussen.

        Parameters
        ----------
        rates : float or several
            The claims a year of one policy.
        sojourn : Sojourn, optional
            How long policies stay. By default the levels are stationary.
        dispersion : float
            Counts with mean ``m`` have variance ``m + dispersion * m**2``.

        Returns
        -------
        float or Series
            One value for each rate.
        """
        return behaviour.average_premium(self, rates, sojourn, dispersion)

    def efficiency(
        self, rates: ArrayLike, *, sojourn: Sojourn | None = None, dispersion: float = 0.0
    ) -> float | pd.Series:
        """Loimaranta's efficiency: the elasticity of `average_premium` to the claim rate. The ideal is 1.

        Parameters
        ----------
        rates : float or several
            The claims a year of one policy.
        sojourn : Sojourn, optional
            How long policies stay. By default the levels are stationary.
        dispersion : float
            Counts with mean ``m`` have variance ``m + dispersion * m**2``.

        Returns
        -------
        float or Series
            One value for each rate.
        """
        return behaviour.efficiency(self, rates, sojourn, dispersion)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scale) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def _repr_html_(self) -> str:
        return as_html("Scale: the next level after 0, 1, ... claims", self.to_frame())

    def __repr__(self) -> str:
        states = f" in {len(self.states)} states" if len(self.states) > len(self.levels) else ""
        priced = "no" if self._relativities is None else "with"
        return (
            f"<Scale: levels {self.levels[0]} to {self.levels[-1]}{states}, entry {self.entry}, {priced} relativities>"
        )

    @property
    def _key(self) -> Hashable:
        prices = None if self._relativities is None else self._relativities.tobytes()
        return self.levels, self.rule.tobytes(), self.state_levels.tobytes(), self._entry_state, prices
