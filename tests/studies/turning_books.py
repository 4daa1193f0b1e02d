"""Synthetic books whose policies come and go, simulated on into the future that a projection has to foresee."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bmsfit as bf

FORMULA = "claims ~ offset(log(rate))"
AHEAD = 5


def moved(level, claims, jump=2, low=96, high=105):
    return np.clip(level + np.where(claims > 0, jump * claims, -1), low, high)


@dataclass(frozen=True)
class Simulation:
    """Steps are contracts. The panel shows `shown` of them, after `hidden` earlier ones."""

    size: int = 8000  # at the first hidden step
    joiners: float = 0  # at each step
    growth: float = 0  # of that number
    lapse: tuple[float, float] = (0, 0)  # after no claim, and after some
    first_lapse: float = 0  # added for a policy's first contract
    hidden: int = 25
    shown: int = 4
    months: int | None = None  # of a dated contract
    transfers: bool = False  # whether new policies bring the level of three years with another insurer
    away: float = 0  # the chance that a policy misses a term

    def frame(self, seed):
        """Every contract from the panel's first step to five steps after its last."""
        rng, steps, term = np.random.default_rng(seed), self.hidden + self.shown + AHEAD, (self.months or 12) / 12
        numbers = np.r_[self.size, rng.poisson(self.joiners * (1 + self.growth) ** np.arange(1, steps))]
        joins = np.repeat(np.arange(steps), numbers)
        size = len(joins)
        rate, day = rng.choice([0.1, 0.2, 0.4], size), rng.integers(0, 28 * (self.months or 1), size)
        risk, level, here, parts = rate * rng.gamma(1, 1, size), np.full(size, 100), np.zeros(size, bool), []
        for _ in range(3 * self.transfers):
            level = moved(level, rng.poisson(risk))
        for step in range(steps):
            here |= joins == step
            at = np.flatnonzero(here & (rng.random(size) >= self.away))
            claims = rng.poisson(risk[at] * term)
            if step >= self.hidden:
                row = {"policy": at, "step": step - self.hidden, "rate": rate[at], "risk": risk[at], "day": day[at]}
                parts.append(pd.DataFrame(row | {"level": level[at], "claims": claims, "exposure": term}))
            level[at] = moved(level[at], claims)
            here[at] = rng.random(len(at)) >= np.take(self.lapse, claims > 0) + self.first_lapse * (joins[at] == step)
        return pd.concat(parts, ignore_index=True)

    def panel(self, frame):
        """A dated book is extracted at the end of its last step, so its last contracts are still running."""
        past = frame[frame["step"] < self.shown]
        if self.months is None:
            return bf.Panel(past.assign(year=2015 + past["step"]), id="policy", period="year", exposure="exposure")
        month = np.datetime64("2015-01") + (self.months * past["step"] + past["day"] // 28).to_numpy()
        start, due = (
            (month + later).astype("datetime64[D]") + past["day"].to_numpy() % 28 for later in (0, self.months)
        )
        extract = (np.datetime64("2015-01") + self.months * self.shown).astype("datetime64[D]")
        share = (np.minimum(due, extract) - start) / (due - start)
        claims = np.random.default_rng(0).binomial(past["claims"], share)
        dated = past.assign(start=start, exposure=past["exposure"] * share, claims=claims)
        return bf.Panel(dated, id="policy", period="start", exposure="exposure", renewal_months=self.months)

    def future(self, frame, relativities):
        """What comes to pass, with the columns of a projection, for each contract's relativity."""
        own = frame.assign(relativity=relativities, income=relativities * frame["rate"])
        totals = own[own["step"] >= self.shown - 1].groupby("step")
        table = totals.agg(policies=("rate", "size"), mean_relativity=("relativity", "mean"), income=("income", "sum"))
        return table.assign(balance=table["income"] / totals["risk"].sum()).reset_index(drop=True)
