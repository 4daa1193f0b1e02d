"""Two public panels. They are other people's data, so they are fetched from their sources and not shipped."""

from __future__ import annotations

from bmsfit._files.tables import read_table
from bmsfit.datasets.download import RemoteFile, fetch
from bmsfit.panel.panel import Panel

LGPIF = RemoteFile(
    "PropertyFundInsample.csv",
    "https://raw.githubusercontent.com/OpenActTexts/LDAVer2/9bd887a6dacea28e7787bfcb808ec178f038a182/Data",
    "436cc782e87b401e34d00c4d5e7cf801c683f7063c5018fc2d067c104e0b1c96",
)
FRENCH_MOTOR = RemoteFile(
    "fremotor2freq9907b.rda",
    "https://raw.githubusercontent.com/dutangc/CASdatasets/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data",
    "096ba2486120bf22fb6347efb7d451c8c720fd33cdaf4439f4a35ff8ee6afd3e",
)
_ENTITY_TYPES = ("City", "County", "Misc", "School", "Town", "Village")


def lgpif() -> Panel:
    """Wisconsin's Local Government Property Insurance Fund: building and contents cover, 2006 to 2010.

    5,639 contracts of 1,227 entities, from Frees, Lee and Yang (2016) by way of the Open Actuarial Textbooks project
    (CC BY 4.0). The file is read from the folder ``BMSFIT_DATA`` if it is there, or else downloaded once and cached.

    Returns
    -------
    Panel
        By ``PolicyNum`` and ``Year``, with all of the file's columns: ``Freq`` counts the claims and ``y`` totals
        them. ``EntityType`` is added, a category made from the six ``Type...`` dummies.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.lgpif()
    <Panel: 5,639 contracts of 1,227 policies, 2006 to 2010>
    """
    frame = read_table(fetch(LGPIF)).reset_index(drop=True)
    dummies = frame[[f"Type{entity}" for entity in _ENTITY_TYPES]].set_axis(_ENTITY_TYPES, axis=1)
    frame["EntityType"] = dummies.idxmax(axis=1).astype("category")
    return Panel(frame, id="PolicyNum", period="Year")


def french_motor() -> Panel:
    """French private motor insurance, 1999 to 2007.

    366,354 contracts of 72,749 policies, from the R package CASdatasets of Dutang and Charpentier (GPL 2 or later).
    The file is read from the folder ``BMSFIT_DATA`` if it is there, or else downloaded once and cached.

    Returns
    -------
    Panel
        By ``IDpol`` and ``Year``, with the exposure ``Expo``, the count ``NbClaim`` and the categories ``Usage``,
        ``VehType`` and ``VehPower``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.french_motor()
    <Panel: 366,354 contracts of 72,749 policies, 1999 to 2007>
    """
    frame = read_table(fetch(FRENCH_MOTOR)).reset_index(drop=True)
    return Panel(frame.astype({"Year": int, "NbClaim": int}), id="IDpol", period="Year", exposure="Expo")
