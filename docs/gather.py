"""Gather the site's pages in build/manual: the guides, the README, the reports, and the two generated references."""

import inspect
import re
import shutil
from pathlib import Path

import typer

import bmsfit as bf
from bmsfit.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build" / "manual"
MODULES = {"bf": bf, "bf.datasets": bf.datasets, "bf.plots": bf.plots}


def public_names():
    """Each module's functions and classes, by the name that a user types."""
    for prefix, module in MODULES.items():
        for name in sorted(module.__all__, key=str.casefold):
            if callable(public := getattr(module, name)):
                yield f"{prefix}.{name}", public


def page_of(name, public):
    """A class and a function may differ in case alone, which some file systems do not tell apart."""
    return f"reference/{'class' if inspect.isclass(public) else 'function'}/{name}.md"


def gather():
    shutil.rmtree(PAGES, ignore_errors=True)
    code = shutil.ignore_patterns("*.py", "scripts", "__pycache__")
    shutil.copytree(ROOT / "docs", PAGES, ignore=code)
    shutil.copytree(ROOT / "reports", PAGES / "reports", ignore=code)
    shutil.copytree(ROOT / "data", PAGES / "data", ignore=shutil.ignore_patterns("*.py", "*.md", "__pycache__"))

    # Links are written for the repository, where the README and the reports stand beside docs/.
    write("index.md", read(ROOT / "README.md").replace("](docs/", "]("))
    for page in (ROOT / "reports").glob("*.md"):
        text = read(page).replace("](../docs/", "](../").replace("<details>", '<details markdown="1">')
        write(f"reports/{page.name}", text)
    generated = {"reference.md": index_of_names(), "commands.md": commands()}
    for page in (ROOT / "docs").glob("*.md"):
        write(page.name, re.sub(r"\]\(\.\./(reports|data)/", r"](\1/", read(page)) + generated.get(page.name, ""))

    for name, public in public_names():
        write(page_of(name, public), reference_page(name, public))


def read(path):
    return path.read_text("utf-8")


def write(name, text):
    (PAGES / name).parent.mkdir(parents=True, exist_ok=True)
    (PAGES / name).write_text(text, "utf-8")


def reference_page(name, public):
    signature = ""
    if "\nParameters\n" in inspect.getdoc(public) and inspect.isclass(public):
        bare = [each.replace(annotation=each.empty) for each in inspect.signature(public).parameters.values()]
        signature = f"```python\n{name}{inspect.Signature(bare)}\n```\n\n"
    return f"# {name}\n\n{signature}::: {public.__module__}.{public.__qualname__}\n"


def index_of_names():
    rows = [
        f"| [`{name}`]({page_of(name, public)}) | {inspect.getdoc(public).splitlines()[0]} |"
        for name, public in public_names()
    ]
    return "\n".join(["\n", "| Name | Purpose |", "| --- | --- |", *rows])


def commands():
    group = typer.main.get_command(build_app())
    sections = []
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"bmsfit {name}", terminal_width=88)
        sections.append(f"\n\n## bmsfit {name}\n\n```text\n{command.get_help(context)}\n```")
    return "".join(sections)


if __name__ == "__main__":
    gather()
