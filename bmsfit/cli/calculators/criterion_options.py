"""The options that say which table is wanted: the best under a criterion and its constraints, or a given one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from bmsfit.cli.options import option

_METHODS = "shared (default), norberg, full, individual, unbiased or none."


@dataclass(frozen=True)
class CriterionOptions:
    """The keywords of `bmsfit.relativities`, and the switch to `bmsfit.evaluate_tariff`."""

    method: Annotated[str | None, option("NAME", _METHODS)] = None
    monotone: Annotated[bool, option(None, "Never charge less at a worse level.", "--monotone")] = False
    linear: Annotated[bool, option(None, "Make the table a straight line in the level.", "--linear")] = False
    max_spread: Annotated[float | None, option("X", "The most that highest over lowest relativity may be.")] = None
    anchor_level: Annotated[str | None, option("LEVEL", "The level at which the full method's table is fixed.")] = None
    anchor_value: Annotated[float | None, option("X", "That level's relativity.")] = None
    evaluate: Annotated[bool, option(None, "Measure the scale's own relativities instead.", "--evaluate")] = False
    rebalance: Annotated[bool, option(None, "Scale the table so that income meets claims.", "--rebalance")] = False

    @property
    def optimum(self) -> dict[str, Any]:
        """The keywords that define the best table of any scale, as far as they are given."""
        switches = {"monotone": self.monotone or None, "linear": self.linear or None}
        given = {"method": self.method or None, **switches, "max_spread": self.max_spread}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def anchor(self) -> dict[str, Any]:
        """The keywords that fix the table of one scale."""
        return {"anchor_level": self.anchor_level, "anchor_value": self.anchor_value}
