"""One section of a study file, with its keys and the kinds of their values checked."""

from __future__ import annotations

import datetime
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bmsfit import limits
from bmsfit._files.reading import fold, match_name
from bmsfit.errors import ConvergenceError, DataError, suggest
from bmsfit.study_file.syntax import BACKSLASHES, in_toml

Kinds = tuple[type, ...]

TEXT: Kinds = (str,)
NAMES: Kinds = (str, list)
WHOLE: Kinds = (int,)
NUMBER: Kinds = (float, int)
FLAG: Kinds = (bool,)
SECTION: Kinds = (dict,)

_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list in square brackets",
    dict: "a section",
    datetime.date: "a date",
}
_ANNOTATIONS: dict[str, Kinds] = {
    "str": TEXT,
    "int": WHOLE,
    "float": NUMBER,
    "bool": FLAG,
    "Sequence": (list,),
    "tuple": (list,),
    "Any": TEXT,  # a table, which a study file gives by its path
}


@dataclass(frozen=True)
class Keys:
    """The keys of one section. Letter case, and a hyphen for an underscore, make no difference to a key."""

    values: dict[str, Any]
    file: Path
    section: str = ""

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Say, in any error that a user can mend, which section it comes from."""
        try:
            yield
        except (ValueError, OSError, ConvergenceError) as error:
            if str(error).startswith(self._place):
                raise
            kinds = (DataError, ConvergenceError, FileNotFoundError, OSError, ValueError)
            raise next(kind for kind in kinds if isinstance(error, kind))(self._place + in_toml(str(error))) from error

    def fault(self, message: str) -> ValueError:
        return ValueError(self._place + message)

    def checked(self, kinds: Mapping[str, Kinds], elsewhere: Mapping[str, str] | None = None) -> Keys:
        """These keys in their plain spelling. `elsewhere` has the remedy for a key that belongs in another place."""
        values: dict[str, Any] = {}
        for written, value in self.values.items():
            key = plain(written)
            if key not in kinds:
                remedy = (elsewhere or {}).get(key) or suggest(key, kinds)
                raise self.fault(f"Unknown {'section' if isinstance(value, dict) else 'key'} {written!r}. {remedy}")
            if key in values:
                raise self.fault(f"The key {key!r} is given twice, in two spellings. Remove one.")
            if type(value) not in kinds[key]:
                wanted = [_WORDS[kind] for kind in kinds[key] if kind is not int or float not in kinds[key]]
                shown = "a section" if isinstance(value, dict) else repr(value)
                if kinds[key] == SECTION and isinstance(value, list):
                    raise self.fault(f"Write [{key}] sections with single brackets, as the examples do.")
                quoted = isinstance(value, str) and re.fullmatch(r"[\d.]+|true|false", value)
                raise self.fault(
                    f"{key} must be {' or '.join(wanted)}, not {shown}.{' Remove the quotes.' if quoted else ''}"
                )
            if kinds[key] == NAMES and isinstance(value, list) and not (value and all(type(v) is str for v in value)):
                raise self.fault(f'{key} must list one or more names in quotes, as in ["a", "b"], not {value!r}.')
            values[key] = value
        return Keys(values, self.file, self.section)

    def get(self, key: str, default: Any = None) -> Any:
        """The value of `key`, also before the keys are checked."""
        return next((value for written, value in self.values.items() if plain(written) == key), default)

    def only(self, keys: Iterable[str]) -> dict[str, Any]:
        return {key: self.values[key] for key in keys if key in self.values}

    def require(self, key: str, example: str) -> Any:
        if key not in self.values:
            raise self.fault(f"The key {key} is missing. Add it, as in {key} = {example}.")
        return self.values[key]

    def whole(self, key: str, default: int, least: int) -> int:
        value = self.values.get(key, default)
        if value < least:
            raise self.fault(f"{key} must be at least {least}, not {value}.")
        return value

    def choice(self, key: str, value: str, choices: Iterable[str]) -> str:
        """The one of `choices` that `value` stands for."""
        choices = list(choices)
        found = match_name(value, choices) or match_name(plain(value), choices)
        if found is None:
            raise self.fault(f"{key} cannot be {value!r}. {suggest(value, choices)}")
        return found

    def path(self, key: str) -> Path:
        """A path, which is taken from the study file's folder."""
        text = self.values[key].strip(" ")
        if re.search(r"[\x00-\x1f]", text):
            raise self.fault(f"{key} reads as {text!r}, since a backslash in double quotes is an escape. {BACKSLASHES}")
        if not text:
            raise self.fault(f"{key} is empty. Give a path, or remove the line.")
        return self.file.parent / Path(text.replace("\\", "/")).expanduser()

    def inner(self, key: str) -> Keys:
        """The section `key` of this one."""
        name = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else f'"{key}"'
        return Keys(self.values[key], self.file, f"{self.section}.{name}".lstrip("."))

    def named_sections(self, example: str) -> dict[str, Keys]:
        """The sections of this one, by the names that the user gave them."""
        seen = set()
        for name, value in self.values.items():
            if not isinstance(value, dict):
                raise self.fault(
                    f"Give each its own name and section, such as [{self.section}.{example}], above {name}."
                )
            if not fold(name) or fold(name) in seen:
                raise self.fault(f"The name {name!r} is empty, or differs from another only in case or spaces.")
            if len(name) > limits.NAME.most:
                remedy = f"Use at most {limits.NAME.most} characters."
                raise self.fault(f"The name {name!r} is too long to head a column. {remedy}")
            seen.add(fold(name))
        return {name: self.inner(name) for name in self.values}

    @property
    def _place(self) -> str:
        return f"In [{self.section}] of {self.file.name}: " if self.section else f"In {self.file.name}: "


def plain(key: str) -> str:
    return re.sub(r"[- ]", "_", fold(key))


def keywords_of(function: Callable[..., Any]) -> dict[str, Kinds]:
    """The keyword-only parameters of `function` that TOML can give, with the kinds that their annotations name."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        words = re.findall(r"\w+", str(parameter.annotation))
        kinds = tuple(dict.fromkeys(kind for word in words for kind in _ANNOTATIONS.get(word, ())))
        if kinds and parameter.kind is parameter.KEYWORD_ONLY:
            found[name] = kinds
    return found
