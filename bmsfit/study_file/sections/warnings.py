"""Each warning of the run once, with those that bear on the decision first."""

from __future__ import annotations

import re
from itertools import accumulate

from bmsfit.report.document import Block, Points, Section, Text
from bmsfit.report.estimates import in_plain_words
from bmsfit.study_file.findings import Findings

_REPEATED = " The commonest: "  # how a study of many fits quotes one of their warnings
_LISTED_ROWS = re.compile(r"(\n  .*){3,}")  # tables/warnings.csv keeps them
_ROOM, _LINE = 2600, 100  # characters: those for warnings beside the decision, and those of a printed line


def distinct(findings: Findings) -> list[tuple[bool, str, str]]:
    """Whether each warning bears on the decision, its subjects, and its text.

    A fault of the data draws the same warning from every model, and a fault of a model the same from every fold.
    """
    bearing = _bearing(findings)
    notes = sorted(findings.log.notes, key=lambda note: [*bearing, note[0]].index(note[0]))
    alike: dict[str, list[tuple[str, str]]] = {}
    shapes = {_shape(message) for _, message in notes}
    folds: dict[str, str] = {}
    for subject, message in notes:
        opening, _, quoted = message.partition(_REPEATED)
        if quoted and _shape(quoted) in shapes:
            folds[_shape(quoted)] = f"{folds.get(_shape(quoted), '')} {subject}: {opening} This is the commonest kind."
        else:
            alike.setdefault(_shape(message), []).append((subject, message))
    found = []
    for shape, ((subject, message), *others) in alike.items():
        same = [subject, *(name for name, text in others if text == message)]
        if differing := list(dict.fromkeys(name for name, text in others if text != message)):
            message += f" Likewise for {', '.join(differing)}, with the figures in tables/warnings.csv."
        found.append((subject in bearing, ", ".join(same), in_plain_words(message + folds.get(shape, ""))))
    return found


def sections(findings: Findings) -> tuple[int, list[Section], list[Section]]:
    """How many warnings bear on the decision, its section with as many as it has room for, and that of the rest."""
    found = distinct(findings)
    bearing, others = ([(subjects, text) for flag, subjects, text in found if flag == own] for own in (True, False))
    brief = [(subjects, _LISTED_ROWS.sub("", text)) for subjects, text in bearing]
    ends = accumulate(max(len(text), 4 * len(subjects)) + _LINE * (1 + text.count("\n")) for subjects, text in brief)
    room = sum(end <= _ROOM for end in ends)
    more = len(bearing[room:])
    first = _listed("These bear on the decision.", brief[:room])
    first += [Text(f"The appendix of report.html has {more} more that bear on the decision.")] * bool(more)
    later = _listed("These too bear on the decision.", bearing[room:])
    later += _listed("These concern other parts of the study.", others)
    return len(bearing), [Section("Warnings", first)] * bool(first), [Section("More warnings", later)] * bool(later)


def _listed(text: str, points: list[tuple[str, str]]) -> list[Block]:
    return [Text(text), Points(points, alert=True)] if points else []


def _bearing(findings: Findings) -> list[str]:
    """The subjects that the decision rests on, in the order of their weight."""
    plan, subjects = findings.plan, ["Decision", "Levels", "Data", "Study file"]
    for label in filter(None, (findings.recommendation.chosen, plan.decision.current)):
        candidate = plan.decision.candidates[label]
        models = plan.scales[candidate.section].models if candidate.is_scale else [candidate.section]
        subjects += [f"Scale {candidate.section}"] * candidate.is_scale + [f"Model {name}" for name in models]
    subjects += [f"Model {name}" for name in filter(None, [findings.recommendation.severity])]
    return [*subjects, "Validation", "Checks"]


def _shape(message: str) -> str:
    """The message without its figures."""
    return re.sub(r"(?<![\w'])-?\d[\d,.]*", "#", message)
