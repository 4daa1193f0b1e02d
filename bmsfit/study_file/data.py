"""The section [data]: a file of contracts, a public data set or a simulator."""

from __future__ import annotations

import os
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bmsfit import datasets
from bmsfit._files.reading import as_names
from bmsfit._files.text import as_sources, existing_file
from bmsfit._files.writing.spreadsheets import check_suffix, write_frame
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.reading.claim_files import JoinedPanel
from bmsfit.panel.reading.deriving import Deriving
from bmsfit.panel.reading.read import read_panel
from bmsfit.study_file.keys import NAMES, SECTION, TEXT, WHOLE, Keys, keywords_of

DATASETS = {
    "french_motor": "French private motor insurance, from the R package CASdatasets of Dutang and Charpentier",
    "lgpif": "Wisconsin's Local Government Property Insurance Fund, from Frees, Lee and Yang (2016)",
    "simulate_bms": "A synthetic panel of farms, from a known bonus-malus model",
    "simulate_book": "A synthetic motor book in force, whose claims come from a known random effect",
    "simulate_lgpif": "A synthetic panel of local governments, from a known frequency-severity model",
    "simulate_drivers": "A synthetic panel of drivers who keep their small losses to themselves",
}

_INPUTS = ("file", "join", "claims")
_KINDS = {**dict.fromkeys(_INPUTS, NAMES), "fill_missing": (dict, *NAMES), "derive": SECTION}
_TAKE_EXPRESSIONS = ("where", "claim_where", "holdout", "exposure")  # keys of [data] that may be given one


@dataclass(frozen=True)
class DataPlan:
    keys: Keys
    dataset: str | None
    options: dict[str, Any]

    @classmethod
    def of(cls, keys: Keys, seed: int, elsewhere: dict[str, str]) -> DataPlan:
        if keys.get("dataset") is None:
            keys = keys.checked({"dataset": TEXT, **keywords_of(read_panel), **_KINDS}, elsewhere)
            _check_derive(keys, keywords_of(read_panel))
            for key, example in {"file": '"contracts.csv"', "id": '"policy"', "period": '"year"'}.items():
                keys.require(key, example)
            paths: dict[str, Any] = {key: _paths(keys, key) for key in keys.only(_INPUTS)}
            paths |= {key: keys.path(key) for key in keys.only(["unmatched"])}
            with keys.blamed():
                for key, path in paths.items():
                    for each in [path] if key == "unmatched" else as_sources(path):
                        (check_suffix if key == "unmatched" else existing_file)(each)
            if "unmatched" in paths:
                keys.require("claims", '"claims.csv"')
            return cls(keys, None, keys.values | paths)

        name = keys.choice("dataset", str(keys.get("dataset")), DATASETS)
        simulated = name.startswith("simulate")
        kinds = {"dataset": TEXT, **keywords_of(getattr(datasets, name)), **({"seed": WHOLE} if simulated else {})}
        kinds["derive"] = SECTION
        remedy = f"That is for a file. Remove it, or put file in the place of dataset = {name!r}."
        keys = keys.checked(kinds, elsewhere | dict.fromkeys(["file", *keywords_of(read_panel)], remedy))
        _check_derive(keys, kinds)
        options = keys.only(kinds.keys() - {"dataset"})
        return cls(keys, name, options | ({"seed": keys.whole("seed", seed, 0)} if simulated else {}))

    @property
    def files(self) -> dict[str, Path]:
        """The files that are read, by the names that the study gives them."""
        files = {}
        for key in filter(self.options.__contains__, _INPUTS):
            for written, path in zip(as_names(self.keys.values[key]), self.options[key], strict=True):
                for file in as_sources(path):
                    files[written if file == path else os.path.relpath(file, self.keys.file.parent)] = file
        return files

    @property
    def description(self) -> str:
        if self.dataset is not None:
            return DATASETS[self.dataset]
        return "Read from " + " and ".join(path.name for path in self.files.values()).replace(
            " and ", ", ", max(len(self.files) - 2, 0)
        )

    def read(self) -> Panel:
        """The panel. Nothing is written: see `write_unmatched`."""
        with self.keys.blamed():
            if self.dataset is not None:
                return self._data_set(self.dataset)
            options = {key: value for key, value in self.options.items() if key not in ("file", "unmatched")}
            return read_panel(self.options["file"], **options)

    def _data_set(self, name: str) -> Panel:
        options = dict(self.options)
        deriving = Deriving.of_option(options.pop("derive", None))
        panel = getattr(datasets, name)(**options)
        if deriving.rules:
            panel._steps = ((f"Rows read from {name}", len(panel)), ("Rows in the panel", len(panel)))
        return deriving.finish(panel)

    def write_unmatched(self, panel: Panel, path: Path) -> None:
        """Write the claims that found no contract to `path`, and to the study's own ``unmatched`` if it has one."""
        if isinstance(panel, JoinedPanel):
            for target in filter(None, [path, self.options.get("unmatched")]):
                write_frame(panel.unmatched, target)


def _check_derive(keys: Keys, own: Container[str]) -> None:
    """Check [data.derive] without the data. TOML gives it any of [data]'s `own` keys that is written below it."""
    if "derive" not in keys.values:
        return
    section = keys.inner("derive")
    for name, text in section.values.items():
        computed = isinstance(text, str) and re.search(r"[+*/(<>=]| - ", text)
        if name in own and name not in keys.values and (name in _TAKE_EXPRESSIONS or not computed):
            raise section.fault(
                f"{name} is a key of [data], but it stands in this section. Move the line above "
                "[data.derive] or, if it is to derive a column, give that another name."
            )
    with section.blamed():
        Deriving.of_option(section.values)


def _paths(keys: Keys, key: str) -> list[Path]:
    return [replace(keys, values={key: written}).path(key) for written in as_names(keys.values[key])]
