"""What a release offers: public names with their parameters, command flags, and a study's tables and columns.

``python -m tests.release.surface tests/release/offered/NAME.json`` records the working tree's surface, once, when it is
released. A recorded file is never edited: it stands for the programs that were written against that release.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import typer

import bmsfit as bf
from bmsfit.cli import build_app

STUDY = next(Path(__file__).parents[1].rglob("format_1/study.toml"))
NOT_OFFERED = {"internal", "initialize"}  # the package's own interface, and a method of statsmodels that never worked


def parameters(function):
    """Each parameter as its name, its kind and its default, which is None where it has none."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]


def members(kind):
    """The public attributes of a class: parameters for a method, and None for a value."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = {}
    for name in {*dir(kind), *fields} - NOT_OFFERED:
        if not name.startswith("_") and not (issubclass(kind, BaseException) and hasattr(Exception, name)):
            value = getattr(kind, name, None)
            found[name] = parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
    return dict(sorted(found.items()))


def names():
    found = {}
    for prefix, module in {"": bf, "datasets.": bf.datasets, "plots.": bf.plots}.items():
        for name in module.__all__:
            value = getattr(module, name)
            plain = inspect.ismodule(value) or (inspect.isclass(value) and issubclass(value, BaseException))
            signature = None if plain else parameters(value)
            made_here = signature is not None and any(own.startswith("_") for own, _, _ in signature)
            found[prefix + name] = None if made_here else signature
            if inspect.isclass(value):
                found |= {f"{name}.{member}": value for member, value in members(value).items()}
    return found


def commands():
    """The flags and arguments of each command."""
    root = typer.main.get_command(build_app())
    return {
        name: [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
        for name, command in {"bmsfit": root, **root.commands}.items()
    }


def study(folder):
    """The files that the frozen study writes, and its workbook's sheets. A table comes with its columns."""
    with warnings.catch_warnings(action="ignore", category=bf.BmsfitWarning):
        bf.run_study(STUDY, output=folder, workers=1, progress=False)
    found = {}
    for file in sorted(path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")):
        name = file.relative_to(folder).as_posix()
        found[name] = list(pd.read_csv(file, nrows=0)) if file.suffix == ".csv" else []
        if file.suffix == ".xlsx":
            for sheet in openpyxl.load_workbook(file):
                found[f"{name}:{sheet.title}"] = [str(cell.value) for cell in sheet[1]]
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, open(sys.argv[1], "x", encoding="utf-8") as record:
        surface = {"names": names(), "commands": commands(), "study": study(Path(scratch) / "results")}
        parts = [
            f'"{part}": {{\n'
            + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in own.items())
            + "\n}"
            for part, own in surface.items()
        ]
        record.write("{\n" + ",\n".join(parts) + "\n}\n")
