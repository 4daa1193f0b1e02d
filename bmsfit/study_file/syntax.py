"""TOML from a file as people save it, and its syntax errors in plain words."""

from __future__ import annotations

import ast
import json
import re
import tomllib
from itertools import accumulate
from typing import Any

from bmsfit import limits

# What a word processor or a web page puts in the place of a space.
_ODD_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ") | dict.fromkeys(map(ord, "\u200b\ufeff"))
_STRING_OR_OTHER = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|([^"'#]+)''')
_QUOTED = r"'[^'\\\n]*'"
_VALUE = rf"True|False|\d+|{_QUOTED}|\[{_QUOTED}\]|\{{{_QUOTED}: (?:\d+|{_QUOTED})\}}"
_KEYWORD = re.compile(r"(?<= )([a-z_]+)=(True|False|\d+)(?=[ ,]|\.(?!\d)|$)")  # one that is worded for Python alone
_OPTION = re.compile(rf"\b([a-z_]+)=({_VALUE}) \(--[a-z-]+(?: {_QUOTED}| [\w=]+)?\)")

BACKSLASHES = "Write a Windows path with forward slashes, or in single quotes."
_HINTS = (
    (r"^```", "Remove the lines of backticks, which came with text copied from a page."),
    (r"[=\[,]\s*[“”„‘’«]|[“”‘’»]\s*$", 'Use straight quotes, as in id = "policy", and not a word processor\'s.'),  # noqa: RUF001
    (r'"[^"]*\\', BACKSLASHES),
    (r"=\s*(?i:true|false|yes|no)\s*(#|$)", "Write true or false, in small letters."),
    (r"=\s*[+-]?[\d.]+[, ']\d", "Write a number with a decimal point and no mark between thousands, as in 1200.5."),
    (r"=\s*\d+\s*(-|\.\.|:)\s*\d+\s*(#|$)", 'Put a range in quotes, as in jump = "1-10".'),
    (r"=\s*\d+[/.]\d+[/.]\d+", "Write a date as year-month-day, as in 2024-03-31."),
    (r"^\s*[\w-]+\s*:", "Put = between a key and its value."),
    (r"^\s*(;|//)", "Start a comment with #."),
    (
        r"^\s*\[[^\]\"']*[^\w.\-\s\]\"'][^\]]*\]|^\s*\[.*(\w\s+\w|[^\x00-\x7f])",
        'Put such a name in quotes: [models."a b"].',
    ),
    (r"=\s*(#|$)", "Give the key a value, or remove the line."),
    (r"=\s*[^\s\"'\[{\d+-]", 'Put text in quotes, as in id = "policy".'),
)


def in_toml(message: str) -> str:
    """`message`, with each option that it words for Python and the command line worded for a study file."""

    def key_and_value(found: re.Match[str]) -> str:
        return f"{found[1]} = {json.dumps(ast.literal_eval(found[2]), ensure_ascii=False, separators=(', ', ' = '))}"

    return _KEYWORD.sub(key_and_value, _OPTION.sub(key_and_value, message))


def parse(text: str, name: str) -> dict[str, Any]:
    """The tables of the file `name`. An odd space counts as a plain one, unless it is in quotes."""
    text = _STRING_OR_OTHER.sub(lambda part: part[0].translate(_ODD_SPACES) if part[1] else part[0], text)
    text = text.removesuffix("\x1a")  # the end mark of some Windows tools
    limits.NESTING.check(_depth(text), f"{name} has brackets or keys nested {{}} deep")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
        lines = text.rstrip().split("\n")
        number = min(int(found[1]), len(lines)) if (found := re.match(r"line (\d+)", place)) else len(lines)
        line = lines[number - 1].strip()
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if "twice" in reason or "overwrite" in reason:
            hint = "Each key and each section may be given only once."
        shown = line if len(line) <= 100 and line.isprintable() else repr(line[:100])
        raise ValueError(f"Line {number} of {name} is not valid TOML ({reason}): {shown}\n{hint}".strip()) from None


def _depth(text: str) -> int:
    """How deep the brackets go, or the dots of a key."""
    bare = _STRING_OR_OTHER.sub(lambda part: part[1] or "", text)
    brackets = accumulate(1 if sign in "[{" else -1 for sign in re.findall(r"[\[\]{}]", bare))
    return max([0, *brackets, *(key.count(".") for key in re.split(r"[\n=,]", bare))])
