"""The public panels. They are other people's data, so they are fetched from their sources and not shipped."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit._files.tables import read_table
from bmsfit.datasets.download import RemoteFile, fetch
from bmsfit.datasets.synthetic_lgpif import TYPES
from bmsfit.panel.contracts.panel import Panel

LGPIF = RemoteFile(
    "PropertyFundInsample.csv",
    "https://raw.githubusercontent.com/OpenActTexts/LDAVer2/9bd887a6dacea28e7787bfcb808ec178f038a182/Data",
    "436cc782e87b401e34d00c4d5e7cf801c683f7063c5018fc2d067c104e0b1c96",
)
LGPIF_COVERS = RemoteFile(
    "LGPIF.rda",
    "https://raw.githubusercontent.com/jhlee1408/assessor/f25a700a6091379ba1bcb72df1cda2553bb4b75e/data",
    "6264458e488c90b037942654354a8cae69ef193973264264a4b86bf9063f9ebb",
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
    return Panel(frame.assign(EntityType=_entity_type(frame)), id="PolicyNum", period="Year")


def lgpif_covers() -> Panel:
    """The Wisconsin fund with all its six covers, 2006 to 2010.

    5,677 contracts, from Frees, Lee and Yang (2016) by way of the R package assessor of Yang and Lee (GPL 3 or later).
    The file is read from the folder ``BMSFIT_DATA`` if it is there, or else downloaded once and cached.

    Returns
    -------
    Panel
        By ``PolicyNum`` and ``Year``, with all of the file's columns and the category ``EntityType``. Each cover has a
        count ``Freq``, a total amount ``Claim`` and a ``Coverage``, which is zero where the entity does not hold it.
        Their suffixes are ``BC`` for buildings, ``IM`` for equipment, ``PN`` and ``PO`` for comprehensive cover of new
        and old vehicles, and ``CN`` and ``CO`` for their collision cover.

    Examples
    --------
    >>> import bmsfit as bf
    >>> fund = bf.datasets.lgpif_covers()
    >>> equipment = fund.select(fund.frame["CoverageIM"] > 0)
    >>> fit = bf.MVNB("FreqIM ~ EntityType + log(CoverageIM)").fit(equipment)
    """
    frame = read_table(fetch(LGPIF_COVERS)).reset_index(drop=True)
    frame = frame.astype(dict.fromkeys(["PolicyNum", "Year", *frame.filter(regex="^Freq")], int))
    return Panel(frame.assign(EntityType=_entity_type(frame)), id="PolicyNum", period="Year")


def lgpif_collision() -> Panel:
    """The Wisconsin fund's collision cover, which Ahn et al. and Oh et al. fit.

    These are the 2,075 contracts of `lgpif_covers` with collision cover for new or old vehicles, with the two summed.

    Returns
    -------
    Panel
        By ``entity`` and ``year``, with the columns of `simulate_lgpif`: the category ``type``, whose base is
        Miscellaneous; ``coverage``, from 1 to 3, the tertile of the entity's mean coverage; the count ``claims``; and
        their total ``amount``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.lgpif_collision()
    <Panel: 2,075 contracts of 497 policies, 2006 to 2010>
    """
    fund = lgpif_covers().frame
    fund = fund[fund["CoverageCN"] + fund["CoverageCO"] > 0].sort_values(["PolicyNum", "Year"], ignore_index=True)
    mean_coverage = (fund["CoverageCN"] + fund["CoverageCO"]).groupby(fund["PolicyNum"]).mean()
    tertile = pd.qcut(mean_coverage, 3, labels=False) + 1
    columns = {
        "entity": fund["PolicyNum"],
        "year": fund["Year"],
        "type": fund["EntityType"].cat.rename_categories({"Misc": "Miscellaneous"}).cat.reorder_categories(TYPES),
        "coverage": fund["PolicyNum"].map(tertile).astype(np.int64),
        "claims": fund["FreqCN"] + fund["FreqCO"],
        "amount": fund["ClaimCN"] + fund["ClaimCO"],
    }
    return Panel(pd.DataFrame(columns), id="entity", period="year")


def _entity_type(frame: pd.DataFrame) -> pd.Series:
    dummies = frame[[f"Type{entity}" for entity in _ENTITY_TYPES]].set_axis(_ENTITY_TYPES, axis=1)
    return dummies.idxmax(axis=1).astype("category")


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
