"""The roles of the fitted panel's columns, in a saved fit."""

from __future__ import annotations

from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.contracts.roles import Roles


def write_roles(roles: Roles) -> Record:
    columns = {"id": roles.id, "period": roles.period, "exposure": roles.exposure, "first_period": roles.first_period}
    dates = {"contract_start": roles.contract_start, "contract_end": roles.contract_end}
    return columns | {"segments": roles.segments, "renewal_months": roles.renewal_months} | dates


def read_roles(entry: Entry) -> Roles:
    entry["id"].require(entry["id"].items(), "must name a column")
    return Roles(
        id=tuple(item.label() for item in entry["id"].items()),
        period=entry["period"].label(),
        exposure=entry["exposure"].optional(Entry.label),
        first_period=entry["first_period"].optional(Entry.label),
        segments=entry.version > 1 and entry["segments"].flag(),
        renewal_months=entry["renewal_months"].optional(lambda own: own.whole(1, 120)) if entry.version > 1 else None,
        contract_start=entry["contract_start"].optional(Entry.label) if entry.version >= 3 else None,
        contract_end=entry["contract_end"].optional(Entry.label) if entry.version >= 3 else None,
    )
