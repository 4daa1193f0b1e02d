"""How long policies stay in the portfolio: the sojourn A of Asmussen, with the extensions of his Appendix C."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.scales import checks
from bmsfit.scales.portfolio import tenures
from bmsfit.scales.portfolio.by_class import ByClass
from bmsfit.scales.portfolio.profiles import Profile, by_year_vector, widen
from bmsfit.scales.transitions.rules import Floats


@dataclass(frozen=True, repr=False)
class Sojourn:
    """The distribution of the whole years, one or more, that a policy stays. Make one with a class method.

    Years in the portfolio count from 0, the year of entry, so a policy with sojourn ``A`` is there in years 0 to
    ``A - 1``. A year is one step of the scale: with six-month contracts, count half-years.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.Sojourn.geometric(mean=10).to_frame(3)["survival"].round(2).tolist()
    [1.0, 0.9, 0.81]
    """

    _description: str
    _renewals: tuple[float, ...]  # the chance of renewing after each of the first years
    _ratio: float = 0.0  # after those, the further years are a sum of geometric variables with this ratio
    _order: int = 1  # and this many terms
    _lapses: tuple[Profile, ...] = ()
    _claims: tuple[Profile, ...] = ()
    _entries: ByClass | None = None
    _sojourns: ByClass | None = None

    @classmethod
    def negative_binomial(cls, mean: float, *, order: int = 3) -> Sojourn:
        """One year plus `order` geometric variables, with the given mean: equation (8) of Asmussen."""
        mean, order = checks.number("mean", mean, 1, limits.MEAN_SOJOURN.most), checks.whole("order", order, 1)
        limits.SOJOURN_ORDER.check(order, "order is {}")
        return cls(f"negative binomial of order {order}", (), (mean - 1) / (mean - 1 + order), order)

    @classmethod
    def geometric(cls, mean: float) -> Sojourn:
        """The same chance of lapsing, ``1 / mean``, at every renewal."""
        return cls("geometric", (), 1 - 1 / checks.number("mean", mean, 1, limits.MEAN_SOJOURN.most))

    @classmethod
    def uniform(cls, longest: int, *, shortest: int = 1) -> Sojourn:
        """Each whole number of years from `shortest` to `longest` is equally likely."""
        shortest = checks.whole("shortest", shortest, 1)
        longest = checks.years("longest", longest, shortest)
        table = cls.from_probabilities(dict.fromkeys(range(shortest, longest + 1), 1 / (longest - shortest + 1)))
        return replace(table, _description=f"uniform on {shortest} to {longest} years")

    @classmethod
    def from_probabilities(cls, probabilities: Any) -> Sojourn:
        """Any distribution: the chances of staying 1, 2, ... years, or a mapping or Series of them by years.

        They must sum to one within 0.001, and are scaled to do so exactly.
        """
        if isinstance(probabilities, Mapping | pd.Series):
            given = {checks.whole("A sojourn's years", years, 1): chance for years, chance in probabilities.items()}
            longest = checks.years("The longest sojourn", max(given, default=1))
            probabilities = [given.get(years, 0.0) for years in range(1, longest + 1)]
        chances = checks.vector("probabilities", probabilities, zero=True)
        checks.years("The longest sojourn", len(chances))
        if abs(chances.sum() - 1) > 1.000001e-3:
            raise ValueError(f"probabilities sum to {chances.sum():g}, not 1. If they are counts, divide by their sum.")
        survival = np.cumsum(np.trim_zeros(chances, "b")[::-1])[::-1]
        return cls("from a table", tuple((survival[1:] / survival[:-1]).tolist()))

    @classmethod
    def from_lapse_rates(cls, rates: Any) -> Sojourn:
        """From the chance of lapsing at the end of year 0, 1, ... The last holds for all later years."""
        lapses = by_year_vector("lapse rates", rates, most=1)
        if lapses[-1] < 1 / limits.MEAN_SOJOURN.most:
            raise ValueError("The last lapse rate holds for all later years, so it must be above zero.")
        return cls("from lapse rates", tuple((1 - lapses[:-1]).tolist()), float(1 - lapses[-1]))

    @classmethod
    def estimate(
        cls, years: Any, *, censored: Any = None, entry: Any = None, tail_lapse: float | None = None
    ) -> Sojourn:
        """Kaplan and Meier's estimate, from a panel or from each policy's years in the portfolio.

        Parameters
        ----------
        years : Panel or array_like (policies,)
            The years from each policy's first to its last seen, inclusive. A panel gives the next two as well.
        censored : array_like of bool (policies,)
            Whether the policy was in force when observation ended, so that its next renewal is unknown.
        entry : array_like (policies,), optional
            How many of its years lay before observation began.
        tail_lapse : float, optional
            The yearly lapse rate beyond the last renewal seen. The default pools the latest years that hold 30 lapses.

        Raises
        ------
        DataError
            If no lapse is seen, or some early renewal is seen for no policy.
        """
        lapses = tenures.lapse_rates(*tenures.read_tenures(years, censored, entry), tail_lapse)
        return replace(cls.from_lapse_rates(lapses), _description="estimated from tenures")

    def with_lapses(self, *, by_level: Any = None, by_year: Any = None, table: pd.DataFrame | None = None) -> Sojourn:
        """Add further chances of lapsing at the end of a year: Example 4 of Asmussen. Each acts independently.

        Parameters
        ----------
        by_level : list, mapping or function, optional
            By the level of the year that ends. Levels that a mapping leaves out have none.
        by_year : list, optional
            For year 0, 1, ... The last holds for all later years.
        table : DataFrame, optional
            By both: a row for each level, and the columns 0, 1, ... for years. The last holds for all later years.
        """
        return replace(self, _lapses=(*self._lapses, *Profile.each("lapses", 0.0, 1, by_level, by_year, table)))

    def with_claim_factors(
        self, *, by_level: Any = None, by_year: Any = None, table: pd.DataFrame | None = None
    ) -> Sojourn:
        """Multiply a policy's claim rate by factors: Examples 3 and 5 of Asmussen. Arguments as for `with_lapses`."""
        profiles = Profile.each("claim factors", 1.0, np.inf, by_level, by_year, table)
        return replace(self, _claims=(*self._claims, *profiles))

    def with_classes(self, *, entry: Any = None, sojourn: Any = None) -> Sojourn:
        """Give some classes of a portfolio their own entry level, their own stay, or both: Appendix C of Asmussen.

        Each argument is a list in the classes' order, or a mapping or Series by class name. For the classes of a fit, a
        part of the name will do, such as ``"type=City"``. Classes that are left out, or have None, keep the scale's
        entry level and this sojourn. This sojourn's added lapses and claim factors hold for all.

        Parameters
        ----------
        entry : list or mapping, optional
            The level or state of a new policy.
        sojourn : list or mapping, optional
            A `Sojourn`.

        Examples
        --------
        >>> import bmsfit as bf
        >>> portfolio = bf.Portfolio([0.2, 0.08], effect=bf.GammaEffect(1), names=["young", "older"])
        >>> brief = bf.Sojourn.geometric(3)
        >>> stay = bf.Sojourn.geometric(9).with_classes(entry={"young": 7}, sojourn={"young": brief})
        >>> bf.relativities(bf.Scale.step(9, 2, entry=4), portfolio, sojourn=stay).classes["weight"].round(2).tolist()
        [0.25, 0.75]
        """
        if entry is None and sojourn is None:
            raise ValueError("Give the classes' entry, their sojourn, or both.")
        sojourns = self._sojourns if sojourn is None else ByClass.of("sojourn", sojourn)
        for own in sojourns.values if sojourns else ():
            check_sojourn(own)
            if own is not None and own._by_class:
                raise ValueError("The sojourn of a class cannot have classes of its own.")
        return replace(
            self, _entries=self._entries if entry is None else ByClass.of("entry", entry), _sojourns=sojourns
        )

    @property
    def mean(self) -> float:
        """The mean years in the portfolio, mu_A, before any changes by `with_lapses` or `with_classes`."""
        survival = np.cumprod([1.0, *self._renewals])
        return float(survival.sum() + survival[-1] * self._order * self._ratio / (1 - self._ratio))

    def to_frame(self, years: int = 50) -> pd.DataFrame:
        """The first `years` years in the portfolio, before any lapses added by `with_lapses`.

        By year from 0: ``survival``, the chance of being there; ``probability``, that it is the policy's last;
        ``lapse``, that chance given the policy is there; and ``share``, the part of a steady portfolio that is in that
        year, Asmussen's equilibrium distribution.
        """
        years = checks.years("years", years, 1)
        renewals = self._unroll(years)[0][:years]
        survival = np.cumprod([1.0, *renewals[:-1]])
        columns = {
            "survival": survival,
            "probability": survival * (1 - renewals),
            "lapse": 1 - renewals,
            "share": survival / self.mean,
        }
        return pd.DataFrame(columns).rename_axis("year")

    def __repr__(self) -> str:
        extras = ", with added lapses" * bool(self._lapses) + ", with claim factors" * bool(self._claims)
        extras += ", with entry levels by class" * bool(self._entries) + ", with stays by class" * bool(self._sojourns)
        return f"<Sojourn: {self._description}, mean {self.mean:.4g} years{extras}>"

    @property
    def _by_class(self) -> bool:
        return bool(self._entries or self._sojourns)

    def _groups(self, names: pd.Index) -> dict[tuple[Hashable, Sojourn], list[int]]:
        """The positions of the classes with each entry, which is None for the scale's own, and each plain sojourn."""
        entries, sojourns = (
            each.spread(names) if each else [None] * len(names) for each in (self._entries, self._sojourns)
        )
        plain: dict[Sojourn | None, Sojourn] = {None: replace(self, _entries=None, _sojourns=None)}
        for own in filter(None, set(sojourns)):
            plain[own] = replace(own, _lapses=own._lapses + self._lapses, _claims=own._claims + self._claims)
        groups: dict[tuple[Hashable, Sojourn], list[int]] = {}
        for place, (entry, own) in enumerate(zip(entries, sojourns, strict=True)):
            groups.setdefault((checks.label(entry), plain[own]), []).append(place)
        return groups

    @property
    def _phase_moves(self) -> Floats:
        """The chance of renewing from one geometric term into the same or a later one."""
        skipped = np.arange(self._order) - np.arange(self._order)[:, None]
        return np.triu(self._ratio * (1 - self._ratio) ** np.abs(skipped))

    def _unroll(self, years: int) -> tuple[Floats, Floats]:
        """The chance of renewing after each of at least `years` years, and the geometric term that stayers are in."""
        renewals, phases, moves = list(self._renewals), np.eye(self._order)[0], self._phase_moves
        while len(renewals) < years:
            moved = phases @ moves
            renewals.append(float(moved.sum()))
            phases = moved / renewals[-1] if renewals[-1] else phases
        return np.array(renewals), phases

    def _grids(self, levels: Sequence[Hashable]) -> tuple[Floats, Floats]:
        """The chance of escaping the added lapses, and the claim factor, each (levels, years)."""
        lapses, claims = ([profile.grid(levels) for profile in group] for group in (self._lapses, self._claims))
        years = max((grid.shape[1] for grid in lapses + claims), default=1)
        staying, factors = np.ones((2, len(levels), years))
        for grid in lapses:
            staying *= 1 - widen(grid, years)
        for grid in claims:
            factors *= widen(grid, years)
        return staying, factors


def check_sojourn(sojourn: object) -> None:
    """Raise a `ValueError` unless `sojourn` is a `Sojourn` or None."""
    if sojourn is not None and not isinstance(sojourn, Sojourn):
        raise ValueError(f"sojourn must be a Sojourn, such as Sojourn.negative_binomial(mean=7), not {sojourn!r}.")
