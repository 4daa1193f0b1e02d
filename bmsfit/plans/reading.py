"""Reading a new book as a fit's own was read, so that next year's extract needs no options."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from bmsfit._files.reading import as_names, fold, option
from bmsfit.errors import DataError, first_few, suggest, warn
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.results import CountFit, Fit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.roles import ROLES, is_month_and_day
from bmsfit.panel.contracts.rules import KEYWORDS, ReadingRules
from bmsfit.panel.reading.carried import Carried
from bmsfit.panel.reading.read import read_by
from bmsfit.plans.claim_file import check_claim_file

_FILES = ("join", "claims", "holdout", "unmatched")
_DATES = ("contract_start", "contract_end")
_LEFT_OUT_BY = {  # how `Panel.preparation` starts each count, and the rule that it comes from
    "Rows left out for an empty": "drop_missing",
    "Rows left out by the filter": "where",
    "Rows left out as copies": "duplicates",
    "Rows left out for the": "duplicates",
    "Claim rows left out by the filter": "claim_where",
    "Claim rows left out as copies": "claim_duplicates",
    "Claims left out as closed without payment": "nil_claims",
}


class MissingRole(DataError):
    """A new book lacks the column that had this `role` in the fit. A command words the remedy with its own options."""

    def __init__(self, problem: str, role: str) -> None:
        super().__init__(problem, role)
        self.problem, self.role = problem, role

    def __str__(self) -> str:
        return f"{self.problem} The fit used it: name its column with {self.role}=, or pass {self.role}=None."


def read_for(fit: Fit, source: Any, *, covariates_only: bool = False, **options: Any) -> Panel:
    """The panel of `source`, read with the roles and rules of the fit's own.

    `options` are those of `read_panel`. One that is given replaces the fit's, and None or "" turns the fit's off. The
    error for a claim file or a file to join that is not given is raised when one of its columns is used.

    With `covariates_only` the rows are not rated, so they need neither exposure nor a sound history.
    """
    if unknown := [key for key in options if key not in (*ROLES, *KEYWORDS, *_FILES)]:
        raise TypeError(f"Unknown option {unknown[0]!r}. {suggest(unknown[0], [*ROLES, *KEYWORDS, *_FILES])}")
    stated = {key: value for key, value in options.items() if not (value is None or _is_empty(value))}
    given = ReadingRules.of(**{key: stated[key] for key in KEYWORDS if key in stated})
    needed, optional = _roles(fit, options, covariates_only)
    roles = needed | {key: stated[key] for key in ROLES if key in stated}
    rules = _carried_rules(fit, options, roles | optional)
    if covariates_only and given.over(rules).duplicates not in ("first", "last"):
        roles.setdefault("segments", True)
    try:
        panel = read_by(source, roles, given, Carried(rules, optional), **{key: stated.get(key) for key in _FILES})
    except DataError as error:
        raise _explained(error, needed, rules, stated) from None

    _note_absent_files(panel, rules, stated)
    _tell_left_out(panel, rules)
    fitted = fit._source.rules
    if fitted is not None and _comparable(fitted, panel.internal.rules):
        for doubt in _claim_doubts(fitted, given.over(rules)):
            warn(doubt)
    for doubt in _derived_doubts(fitted, given):
        warn(doubt)
    if "claims" in stated and isinstance(fit, CountFit) and not covariates_only:
        check_claim_file(fit._source, panel)
    return panel


def reading_doubts(source: Source, panel: Panel) -> list[str]:
    """Warnings for a `panel` that was read under other claim rules or contract roles than those of a fit's `source`.

    There are none for a panel that was made from a frame, since nothing is known of how its claims were counted.
    """
    rules, ours, theirs = panel.internal.rules, source.roles, panel.internal.roles
    if rules is None:
        return []
    doubts = _claim_doubts(source.rules, rules) if source.rules and _comparable(source.rules, rules) else []
    doubts += _derived_doubts(source.rules, rules)
    if ours.renewal_months not in (None, theirs.renewal_months) and fold(ours.period) == fold(theirs.period):
        doubts.append(
            f"The fit's rows formed contracts with renewal_months={ours.renewal_months}, and this panel has "
            f"renewal_months={theirs.renewal_months}, so its levels may move at other times. Read it as the fit's was."
        )
    for role in _DATES:
        name = ours.keywords[role]
        unused = name is not None and theirs.keywords[role] is None and fold(name) != fold(theirs.period)
        if unused and (panel.internal.has(name) or (is_month_and_day(role, name) and not panel.internal.layout.dated)):
            doubts.append(
                f"The fit had {role}={name!r}, and this panel was read without it, so other policies may be in force "
                f"and claims may fall on other contracts. Read it with {role}={name!r}."
            )
    return doubts


def text_columns(fit: Fit) -> list[str]:
    """The columns that were text in the fit, dates aside. They are text again, even if they look like numbers."""
    return [
        name
        for encoder in fit._encoders
        for name, form in encoder.forms.items()
        if form.kind == "text" and not all(re.match(r"\d{4}-\d\d-\d\d", str(label)) for label in form.labels or [""])
    ]


def _is_empty(value: Any) -> bool:
    return isinstance(value, str | tuple | list | dict) and not value


def _roles(fit: Fit, options: dict[str, Any], covariates_only: bool) -> tuple[dict[str, Any], dict[str, str]]:
    """The fit's roles that `options` leave open: those that the new book must have, and those that it may."""
    fitted = fit._source.roles
    needed: dict[str, Any] = {"id": fitted.id, "period": fitted.period}
    same_period = fold(options.get("period") or fitted.period) == fold(fitted.period)
    if same_period and not options.keys() & {"segments", "renewal_months"}:
        needed |= {"segments": fitted.segments or None, "renewal_months": fitted.renewal_months}
    artificial_past = isinstance(fit, ClaimScoreFit) and fit.model.history.method != "none"
    columns = {
        "exposure": fitted.exposure if isinstance(fit, CountFit) else None,
        "first_period": fitted.first_period if fitted.renewal_months or artificial_past else None,
    }
    dates = {role: fitted.keywords[role] for role in _DATES}
    if not same_period and is_month_and_day("contract_start", fitted.contract_start):
        del dates["contract_start"]
    needed, optional = (needed, columns) if covariates_only else (needed | columns, dates)

    def left_open(roles: dict[str, Any]) -> dict[str, Any]:
        kept = {role for role in roles if role not in options or (role in ("id", "period") and not options[role])}
        return {role: name for role, name in roles.items() if name is not None and role in kept}

    return left_open(needed), left_open(optional)


def _carried_rules(fit: Fit, options: dict[str, Any], roles: dict[str, Any]) -> ReadingRules:
    """The fit's rules that `options` leave open. Columns of `text` add up, and so do those of `derive`."""
    rules = fit._source.rules or ReadingRules()
    replaced = options.keys() & set(KEYWORDS) - {"text"}
    if options.get("derive"):
        replaced.remove("derive")
    if replaced & {"decimal", "thousands"}:  # one implies the other
        replaced |= {"decimal", "thousands"}
    if roles.get("segments") and rules.duplicates in ("first", "last"):
        replaced.add("duplicates")
    times = {fold(roles.get(role)) for role in ("period", "first_period", *_DATES)}
    text = [*as_names(rules.text), *(name for name in text_columns(fit) if fold(name) not in times)]
    return replace(rules.without(replaced), text=tuple(dict.fromkeys(text)) or None)


def _explained(error: DataError, needed: dict[str, Any], rules: ReadingRules, stated: dict[str, Any]) -> DataError:
    """The `error`, with its cause where that lies in what the fit carried over."""
    text = str(error)
    for column in () if "join" in stated else rules.joined_columns or ():
        if f"no column {column!r}".casefold() in text.casefold():
            return DataError(_needs_file(column, "join"))
    for role in ("exposure", "first_period"):
        if role in needed and f"no column {needed[role]!r}" in text:
            return MissingRole(text, role)
    if text.startswith("No row of") and (keys := rules.only(["where", "drop_missing"])):
        return DataError(f"{text} {_how_to_lift(list(keys))}")
    return error


def _needs_file(column: str, keyword: str) -> str:
    origin = "counted it from a claim file" if keyword == "claims" else "joined it from a second file"
    return (
        f"There is no column {column!r} in the contracts. The fit {origin}: give the present one as in "
        f"{option(keyword, f'{keyword}.csv')}. The fit's rules for that file then apply."
    )


def _note_absent_files(panel: Panel, rules: ReadingRules, stated: dict[str, Any]) -> None:
    """Leave an error behind each column of a file that is not given. Which are needed shows only in their use."""
    has = panel.internal.has
    absent: dict[str, str] = {}
    for keyword, columns in {"join": rules.joined_columns, "claims": rules.counted_columns}.items():
        if keyword not in stated:
            absent |= {fold(column): _needs_file(column, keyword) for column in columns or () if not has(column)}
    for derived, error in panel.frame.attrs.get("absent", {}).items():
        causes = (cause for column, cause in absent.items() if f"no column {column!r}" in fold(error))
        absent[derived] = next(causes, error)
    if absent:
        panel.frame.attrs["absent"] = absent
    if "claims" not in stated and (held := [repr(column) for column in rules.counted_columns or () if has(column)]):
        stating = [f"{key}={value!r}" for key, value in _counting(rules).items() if value is not None]
        warn(
            f"The fit counted its claims from a claim file, and none is given, so its claim rules could not be applied"
            f"{': ' * bool(stating)}{', '.join(stating)}. The contracts' own {first_few(held)} is taken as it is. "
            f"Check that it counts the same claims, or remove it and give {option('claims', 'claims.csv')}."
        )


def _tell_left_out(panel: Panel, rules: ReadingRules) -> None:
    """Say what the rules that the user did not repeat have left out."""
    counts, keys = [], []
    for step, count in panel.preparation.items():
        key = next((key for start, key in _LEFT_OUT_BY.items() if str(step).startswith(start)), None)
        if count and key in rules.given:
            counts.append(f"{step}: {count:,}")
            keys += [key] if str(step).startswith("Rows") else []
    if counts:
        warn(f"The book was read by the fit's rules. {'. '.join(counts)}. {_how_to_lift(keys)}".strip())


def _how_to_lift(keys: list[str]) -> str:
    lifts = " or ".join(option(key, "") for key in dict.fromkeys(keys))
    return f"Those rows are not rated. To take them, replace the fit's rule, or lift it with {lifts}." if keys else ""


def _comparable(fitted: ReadingRules, rules: ReadingRules | None) -> bool:
    """Counts that came with the contracts were made by unknown rules, so they do not compare with a claim file's."""
    return rules is not None and bool(fitted.counted_columns) == bool(rules.counted_columns)


def _counting(rules: ReadingRules) -> dict[str, str | None]:
    """The rules that decide which claims count, with None for each default."""
    values = {key: vars(rules)[key] for key in ("claim_where", "nil_claims", "claim_duplicates", "claims_per_row")}
    return {key: None if value in ("keep", "1") else value for key, value in values.items()}


def _plain(rule: object) -> str:
    return re.sub(r"\s", "", str(rule or "")).replace('"', "'")


def _derived_doubts(fitted: ReadingRules | None, rules: ReadingRules) -> list[str]:
    theirs = {fold(name): text for name, text in rules.derive or ()}
    return [
        f"The fit derived {name!r} as {text}, and this book as {theirs[fold(name)]}. Check that they mean the same."
        for name, text in (fitted and fitted.derive) or ()
        if _plain(theirs.get(fold(name), text)) != _plain(text)
    ]


def _claim_doubts(fitted: ReadingRules, rules: ReadingRules) -> list[str]:
    ours, theirs = _counting(fitted), _counting(rules)
    if ours["nil_claims"] and theirs["nil_claims"]:
        ours["claim_amount"], theirs["claim_amount"] = fold(fitted.claim_amount), fold(rules.claim_amount)
    return [
        f"The fit counted claims with {key}={value!r}, and this book with {key}={theirs[key]!r}. If other claims "
        "count, the levels and premiums are not those that were fitted."
        for key, value in ours.items()
        if _plain(value) != _plain(theirs[key])
    ]
