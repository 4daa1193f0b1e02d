"""A book's recorded levels against the rules that are said to move them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.internal import named_states
from bmsfit.scales.scale import Scale

_MOVE = ["level", "claims", "by_the_rules", "recorded"]


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """A renewal counts if both its contracts have a level, and the claims of the first are known."""

    rules: str  # the name of the scale
    column: str
    renewals: int
    on_scale: int  # those at which both levels are the scale's
    unmoved: int  # those of `parted` at which the level stayed
    parted: pd.DataFrame  # by policy: the new contract's period, and the columns of `_MOVE`

    @classmethod
    def of(cls, panel: Panel, name: str, rules: str, scale: Scale, counts: Sequence[str]) -> Reconciliation:
        """`name` is the column of levels, and `counts` are those whose sum moves them.

        A level may hide a state, such as the years since the last claim. A move is right if any of its states makes it.
        """
        layout, recorded = panel.internal.layout, LevelsInForce.read(panel, name, every_row=True)
        names, states = named_states(scale)
        state = np.append(np.append(states, -1)[recorded._find(names)], -1)  # of each label
        code = np.maximum.reduceat(layout.sort(recorded.codes), np.flatnonzero(layout.opening))
        claims = layout.by_contract(layout.sort(np.sum([panel.internal.numbers(panel.resolve(c)) for c in counts], 0)))

        renews = np.diff(layout.policy[layout.opening]) == 0
        old = np.flatnonzero(renews & (code[:-1] >= 0) & (code[1:] >= 0) & (claims[:-1] >= 0))
        before, after = state[code[old]], state[code[old + 1]]
        column = np.minimum(claims[old], scale.rule.shape[1] - 1).astype(np.intp)
        levels, known = scale.state_levels, (before >= 0) & (after >= 0)
        possible = np.zeros((len(scale.levels), scale.rule.shape[1], len(scale.levels)), dtype=bool)
        possible[levels[:, None], np.arange(scale.rule.shape[1]), levels[scale.rule]] = True
        wrong = ~(known & possible[levels[before], column, levels[after]])

        labels, due = _spelt(recorded.labels), _spelt(scale.levels)
        due[levels[state[:-1][state[:-1] >= 0]]] = labels[state[:-1] >= 0]  # as the column spells them, if it has them
        opened = np.flatnonzero(layout.opening)[old + 1]
        table = {
            "period": panel.frame[panel.period].iloc[layout.user_rows(opened)].convert_dtypes().array,
            "level": labels[code[old]],
            "claims": claims[old].astype(int),
            "by_the_rules": np.where(before >= 0, due[levels[scale.rule[before, column]]], "not a level"),
            "recorded": labels[code[old + 1]],
        }
        parted = pd.DataFrame(table, panel.policies[layout.policy[opened]])[wrong]
        return cls(
            rules, recorded.name, len(old), int(known.sum()), int((code[old] == code[old + 1])[wrong].sum()), parted
        )

    @property
    def share(self) -> float:
        """Of the renewals at which the levels part from the rules."""
        return len(self.parted) / max(self.renewals, 1)

    @property
    def moves(self) -> pd.DataFrame:
        """The number of ``renewals`` of each kind in `parted`, the commonest first."""
        kinds = Counter(self.parted[_MOVE].itertuples(index=False)).most_common()
        table = pd.DataFrame([kind for kind, _ in kinds], columns=_MOVE, dtype=object)
        return table.assign(renewals=[times for _, times in kinds]).set_index("level")

    def in_words(self) -> str:
        if self.parted.empty:
            return (
                f"The levels in {self.column!r} follow the rules of {self.rules!r} at all {self.renewals:,} renewals."
            )
        level, claims, due, recorded, times = next(self.moves.itertuples())
        text = (
            f"The levels in {self.column!r} part from the rules of {self.rules!r} at {len(self.parted):,} of "
            f"{self.renewals:,} renewals ({self.share:.1%})."
        )
        text += f" At {self.unmoved:,} of those the level did not move." * bool(self.unmoved)
        after = "no claim" if not claims else f"{claims} claim{'s' * (claims > 1)}"
        rule = f"{level} is not on the scale" if due == "not a level" else f"the rules give {due}"
        return f"{text} Most often ({times:,}), level {level} with {after} became {recorded}, where {rule}."


def _spelt(labels: Sequence[Hashable]) -> np.ndarray:
    """A number that is whole but for rounding has no decimals."""
    rounded = (round(own, 9) if isinstance(own, float) else own for own in labels)
    return np.array([int(own) if isinstance(own, float) and own.is_integer() else own for own in rounded], dtype=object)
