"""The roles of a panel's columns, as one value.

`Panel`, `ParquetPanel`, saved fits, the commands and study files all take the roles from here. This module imports
nothing heavy, so that the commands can list their options quickly.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from bmsfit import limits


def _role(kind: Any, words: str, metavar: str | None = "COL") -> dict[str, Any]:
    """How the commands offer a role: the type of its option, its help, and the stand-in for its value."""
    return {"kind": kind, "help": words, "metavar": metavar}


@dataclass(frozen=True)
class Roles:
    """Which column plays which part. Each field is a keyword of `Panel`."""

    id: tuple[str, ...] = field(metadata=_role(list[str], "The policy's column. For several, repeat it or use commas."))
    period: str = field(metadata=_role(str, "The contract's year or start date."))
    exposure: str | None = field(default=None, metadata=_role(str, "The time insured, in years. With none, each is 1."))
    first_period: str | None = field(
        default=None, metadata=_role(str, "The period in which the policy was first insured.")
    )

    segments: bool = field(default=False, metadata=_role(bool, "Rows of one policy and period are one contract.", None))
    renewal_months: int | None = field(
        default=None, metadata=_role(int, "Dated rows are segments of contracts that renew after N months.", "N")
    )
    contract_start: str | None = field(
        default=None, metadata=_role(str, "The row's first day of cover, or a day such as 04-01. Default: --period.")
    )
    contract_end: str | None = field(default=None, metadata=_role(str, "The row's last day of cover."))

    def __post_init__(self) -> None:
        if self.segments not in (True, False):
            raise ValueError(f"segments is True or False, not {self.segments!r}.")
        object.__setattr__(self, "segments", bool(self.segments))
        if (months := self.renewal_months) is not None:
            if isinstance(months, bool) or months not in range(1, limits.RENEWAL_MONTHS.most + 1):
                most = limits.RENEWAL_MONTHS.most
                raise ValueError(f"renewal_months must be a whole number from 1 to {most}, such as 12, not {months!r}.")
            object.__setattr__(self, "renewal_months", int(months))

    @classmethod
    def of(cls, resolve: Callable[[str], str], *, id: str | Sequence[str], period: str, **others: Any) -> Roles:
        """The roles that a user's keywords mean. `resolve` takes a name as it was typed to its column."""
        ids = tuple(map(resolve, [id] if isinstance(id, str) or not isinstance(id, Sequence) else id))
        if not ids:
            raise ValueError("id names no column. Give the column that identifies a policy.")
        named = {role: others[role] for role in OPTIONAL_COLUMNS if others.get(role) is not None}
        columns = {role: resolve(name) for role, name in named.items() if not is_month_and_day(role, name)}
        roles: dict[str, Any] = others | columns
        return cls(ids, resolve(period), **roles)

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that give another panel these roles."""
        return {role.name: getattr(self, role.name) for role in fields(self)}

    @property
    def columns(self) -> list[str]:
        """Every column that has a role, once."""
        given = self.keywords
        optional = [given[role] for role in OPTIONAL_COLUMNS if not is_month_and_day(role, given[role])]
        names = [*self.id, self.period, *optional]
        return [name for name in dict.fromkeys(names) if name is not None]


def is_month_and_day(role: str, name: object) -> bool:
    """Whether `name` is no column, but the day on which all contracts start, such as 04-01."""
    return role == "contract_start" and isinstance(name, str) and re.fullmatch(r"\d\d-\d\d", name) is not None


ROLES = {role.name: role.metadata for role in fields(Roles)}
OPTIONAL_COLUMNS = tuple(
    role.name for role in fields(Roles) if role.default is None and role.metadata["metavar"] == "COL"
)


class HasRoles:
    """The roles as the attributes of a panel."""

    _roles: Roles

    @property
    def id(self) -> tuple[str, ...]:
        """The columns that identify a policy."""
        return self._roles.id

    @property
    def period(self) -> str:
        """The column that orders a policy's contracts."""
        return self._roles.period

    @property
    def exposure(self) -> str | None:
        """The column of insured time, or None if each contract counts as one year."""
        return self._roles.exposure

    @property
    def first_period(self) -> str | None:
        """The column of each policy's first insured period, or None."""
        return self._roles.first_period

    @property
    def segments(self) -> bool:
        """Whether the rows of one policy and period are one contract."""
        return self._roles.segments

    @property
    def renewal_months(self) -> int | None:
        """The months from one renewal to the next, where dated rows are segments of contracts, or None."""
        return self._roles.renewal_months

    @property
    def contract_start(self) -> str | None:
        """The column of each row's first day of cover, or the month and day on which all start, or None."""
        return self._roles.contract_start

    @property
    def contract_end(self) -> str | None:
        """The column of each row's last day of cover, or None."""
        return self._roles.contract_end
