"""From a file of contracts to a panel."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from bmsfit._files.periods import time_column
from bmsfit._files.reading import as_names, find_column, match_name, option, usable_column
from bmsfit._files.tables import read_table, table_name
from bmsfit._files.writing.outputs import check_outputs
from bmsfit.panel.claim_files import join_claims
from bmsfit.panel.panel import Panel
from bmsfit.panel.roles import Roles
from bmsfit.panel.wide import looks_wide, to_long


def read_panel(
    source: Any,
    *,
    id: str | Sequence[str],
    period: str,
    exposure: str | None = None,
    first_period: str | None = None,
    wide: bool | str | Sequence[str] = False,
    claims: Any = None,
    claim_id: str | Sequence[str] | None = None,
    claim_date: str | None = None,
    claim_amount: str | None = None,
    claim_type: str | None = None,
    claim_count: str | None = None,
    claim_sheet: str | None = None,
    contract_start: str | None = None,
    contract_end: str | None = None,
    unmatched: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    text: str | Sequence[str] | None = None,
    merge_labels: bool | None = None,
) -> Panel:
    r"""Read a panel of contracts from a file, as it was saved.

    The format, encoding, separator, header, and the spelling of numbers and dates are found from the file. The options
    from `sheet` on are needed only where it leaves a doubt, and the error then names the one to give. A doubt about a
    column is raised when that column is used.

    Parameters
    ----------
    source
        The path of a CSV, Excel, Parquet, Feather, RData, RDS, SAS or Stata file, or a pandas or Polars frame.
    id, period, exposure, first_period
        As for `Panel`. Letter case and outer spaces in a name do not count.
    wide
        True for a file with one row a policy and columns such as ``claims2023``; or the names of such columns without
        their period. `period` then names the new column of periods. Periods with no exposure are left out.
    claims
        A file or frame with one row a claim, to count into the contracts with `join_claims`.
    claim_id, claim_date, claim_amount, claim_type, claim_count, contract_start, contract_end, unmatched
        As for `join_claims`.
    claim_sheet
        The sheet of the claim file. Of the options below, all but `sheet`, `header` and `text` apply to that file too.
    sheet
        The name of the Excel sheet, or of the data frame in an RData file.
    header
        The line that holds the column names, counted from 1.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    separator
        What parts the cells of a text file, such as ``";"`` or ``"tab"``.
    decimal, thousands
        The decimal mark, ``"."`` or ``","``, or the mark between thousands. One implies the other.
    dayfirst
        Whether 01/02/2024 is 1 February.
    text
        Columns to keep as written, and so as categories, though they look like numbers or dates.
    merge_labels
        True gives labels and ids that differ only in case or spaces their commonest spelling. False keeps them apart.

    Returns
    -------
    Panel
        From a text or Excel file, the index of its frame is each contract's line in the file.

    Raises
    ------
    DataError
        If the file cannot be read, leaves a doubt about the id, period or exposure, or is not a valid panel.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from pathlib import Path
    >>> _ = Path("contracts.csv").write_text("Policy;Year;Expo\nA;2023;1\nA;2024;0,5\n")
    >>> bf.read_panel("contracts.csv", id="policy", period="year", exposure="expo").frame["Expo"].tolist()
    [1.0, 0.5]
    """
    joining: dict[str, Any] = {
        "claim_id": claim_id,
        "claim_date": claim_date,
        "claim_amount": claim_amount,
        "claim_type": claim_type,
        "claim_count": claim_count,
        "claim_sheet": claim_sheet,
        "contract_start": contract_start,
        "contract_end": contract_end,
        "unmatched": unmatched,
    }
    joining = {key: value for key, value in joining.items() if value is not None}
    if joining and claims is None:
        raise ValueError(f"{next(iter(joining))} needs a claim file. Give it as in {option('claims', 'claims.csv')}.")
    check_outputs({"unmatched": unmatched}, [source, claims])
    spelling: dict[str, Any] = {
        "encoding": encoding,
        "separator": separator,
        "decimal": decimal,
        "thousands": thousands,
        "dayfirst": dayfirst,
        "merge_labels": merge_labels,
    }
    name, ids = table_name(source), [str(column) for column in as_names(id)]
    expect = ids if wide else [*ids, period, *as_names(exposure)]
    frame = read_table(source, expect=expect, ids=ids, sheet=sheet, header=header, text=text, **spelling)
    ids = [find_column(frame, column, name) for column in ids]
    if wide:
        frame = to_long(frame, wide, period, exposure)
    is_wide = not match_name(period, frame.columns) and looks_wide(frame.columns)
    period = find_column(frame, period, name, f"For a column a year, pass {option('wide', True)}." * is_wide)
    roles = Roles.of(
        lambda column: find_column(frame, column, name),
        id=ids,
        period=period,
        exposure=exposure or None,
        first_period=first_period or None,
    )
    for column in ids:
        usable_column(frame, column)
    for column in filter(None, (roles.period, roles.first_period)):
        frame[column] = time_column(frame, column, dayfirst)
    panel = Panel(frame, **roles.keywords)
    if claims is None:
        return panel
    return join_claims(panel, claims, sheet=joining.pop("claim_sheet", None), **joining, **spelling)
