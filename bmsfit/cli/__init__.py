"""The ``bmsfit`` command.

Each module of ``commands/`` is one command: it is named after it, and defines a function ``command``. Those modules
import the library inside that function, so that ``bmsfit --help`` loads nothing heavy.
"""

from __future__ import annotations

import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import bmsfit
from bmsfit import old_words
from bmsfit.cli import commands
from bmsfit.cli.signatures import with_old_flags
from bmsfit.errors import BmsfitWarning, ConvergenceError

# Raised for what a user can mend: bad data or settings, a missing file or extra, a model the data cannot support.
_USER_MISTAKES = (ValueError, OSError, ModuleNotFoundError, ConvergenceError)
_NO_MEMORY = (
    "This machine has too little memory for that. Keep only the rows and columns that you need, use fewer workers, or "
    "fit a Parquet file with --out-of-core."
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bmsfit {bmsfit.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", is_eager=True, callback=_print_version)
    ] = False,
) -> None:
    """Experience rating for insurance: from a panel of contracts to a bonus-malus tariff."""


def build_app() -> typer.Typer:
    """The command with all its subcommands."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(with_old_flags(command, old_words.FLAGS.get(module.name, {})))
    return app


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _worded(error: Exception) -> str:
    """An error of the system comes with its number, and names no file if it is about standard output."""
    if isinstance(error, OSError) and error.errno is not None and error.strerror:
        return f"Cannot use {error.filename or 'the input or output'}: {error.strerror}."
    return str(error)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0, or 2 after a user's mistake."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label that the terminal cannot show must not end the command
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", BmsfitWarning)
        warnings.showwarning = _show_warning
        try:
            build_app()(args=arguments, prog_name="bmsfit")
        except SystemExit as stop:
            return int(stop.code or 0)
        except _USER_MISTAKES as error:
            print(f"Error: {_worded(error)}", file=sys.stderr)
            return 2
        except MemoryError:
            print(f"Error: {_NO_MEMORY}", file=sys.stderr)
            return 2
    return 0
