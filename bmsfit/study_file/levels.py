"""A study's levels in force, before anything is fitted: who starts from them, and whether they can be trusted."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bmsfit._files.reading import match_name
from bmsfit.errors import BmsfitWarning, DataError, first_few
from bmsfit.models.bms import BMS
from bmsfit.models.claim_score.levels import ENTRY
from bmsfit.models.claim_score.model import ClaimScoreModel
from bmsfit.models.count_glm import CountGLM
from bmsfit.models.effects.start.problem import FirstLevels
from bmsfit.models.table_bms import TableBMS
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.states import first_states, read_conversion
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.scale import Scale
from bmsfit.studies.hindsight import start_fault
from bmsfit.studies.reconciliation import Reconciliation
from bmsfit.study_file.file_names import PARTED
from bmsfit.study_file.log import Log
from bmsfit.study_file.models import ModelPlan
from bmsfit.study_file.plan import Plan
from bmsfit.study_file.scales import ScalePlan

_OF_THIS_SCALE = 0.9  # the share of the renewals at its levels


class Rules(NamedTuple):
    """A rule table that a section states, the column of levels that it may have moved, and the counts that move it."""

    section: str
    scale: Scale
    column: str
    counts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class StudyLevels:
    """Tariffs go by the labels of their candidates."""

    column: str | None  # that which tells the policies apart at their first rows, if the study has a sound one
    without: list[str]  # the tariffs that rate a policy's past, and do not start from those levels
    leaking: dict[str, str]  # those that start from a column which knew the outcome, and what it knew
    reconciled: Reconciliation | None

    @classmethod
    def of(cls, plan: Plan, panel: Panel, log: Log) -> tuple[Plan, StudyLevels]:
        """The plan, in which today's scale starts from today's levels, and what was found."""
        _check_readable(plan, panel, log)
        starts = {label: _start(plan, label) for label in plan.decision.candidates}
        named = dict.fromkeys(map(panel.resolve, filter(None, [plan.decision.keys.get("level"), *starts.values()])))
        counts = plan.counts
        faults = {name: start_fault(panel, name, counts) for name in named}
        leaking = {label: fault for label, name in starts.items() if name and (fault := faults[panel.resolve(name)])}
        for fault in dict.fromkeys(leaking.values()):
            log.note("Levels", f"{fault} No tariff that starts from it can be judged. Give each row its own level.")

        def tells_the_past(name: str) -> bool:
            levels = LevelsInForce.read(panel, name)
            is_start = name in map(panel.resolve, filter(None, starts.values()))
            return faults[name] is None and len(levels.labels) > 1 and (is_start or not levels.doubts([counts]))

        column, without = next(filter(tells_the_past, named), None), []
        if column is not None:
            plan = _with_todays_start(plan, panel, column)
            without = [label for label in starts if _start(plan, label) is None and _is_ranked_on_past(plan, label)]
        if without:
            log.note(
                "Levels",
                f"The levels in {column!r} tell of claims before the panel, and {first_few(without, most=8)} "
                f"{'does' if len(without) == 1 else 'do'} not start from them. So the tariffs are not on equal terms. "
                f'Add start = "{column}" to each section that takes it.',
            )
        return plan, cls(column, without, leaking, _reconciled(plan, panel, log))


def _start(plan: Plan, label: str) -> str | None:
    candidate = plan.decision.candidates[label]
    if candidate.is_scale:
        return plan.scales[candidate.section].as_model(plan.models, None)._start
    return plan.models[candidate.section].model._start


def _is_ranked_on_past(plan: Plan, label: str) -> bool:
    """Whether the tariff is validated, and takes notice of a policy's past."""
    if plan.validation is None or plan.decision.candidates[label].is_scale:
        return plan.validation is not None
    return label in plan.validation.models and not isinstance(plan.models[label].model._count_model, CountGLM)


def _check_readable(plan: Plan, panel: Panel, log: Log) -> None:
    """Read each column of first levels as its tariff will. A scale that cannot is an error if the decision names it."""
    for name, section in plan.models.items():
        model = section.model._count_model
        with log.step(f"Model {name}"), section.keys.blamed():
            if isinstance(model, ClaimScoreModel) and model.start is not None:
                model._levels_in_force(panel, model.start)
            elif model._start is not None:
                FirstLevels.by_policy(LevelsInForce.read(panel, model._start))
    needed = {
        plan.decision.candidates[label].section for label in (plan.decision.proposal, plan.decision.current) if label
    }
    for name, scale in plan.scales.items():
        try:
            with log.step(f"Scale {name}"), scale.keys.blamed():
                _read_first_levels(scale, panel, scale.keys.get("start"))
        except DataError as error:
            if plan.decision.keys.values and name in needed:
                raise
            log.note(f"Scale {name}", f"{error} This scale cannot rate the policies, so it is not ranked.")


def _read_first_levels(section: ScalePlan, panel: Panel, column: str | None) -> None:
    if isinstance(section.scale, Scale) and column is not None:
        conversion = section.keys.get("conversion")
        first_states(section.scale, panel, column, conversion and read_conversion(section.scale, conversion, column))


def _todays_section(plan: Plan) -> str:
    """That of the current tariff. Beside a column of premiums, a scale may still be called current."""
    current = plan.decision.candidates.get(plan.decision.current or "")
    return current.section if current else match_name("current", plan.scales) or ""


def _with_todays_start(plan: Plan, panel: Panel, column: str) -> Plan:
    """The policies stand at their levels on today's scale, whether or not its section says so."""
    section = plan.scales.get(name := _todays_section(plan))
    if section is None or not section.has_relativities or "start" in section.keys.values:
        return plan
    try:
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # its plan gives them
            _read_first_levels(section, panel, column)
    except DataError:  # they are those of another scale
        return plan
    keys = replace(section.keys, values=section.keys.values | {"start": column})
    return replace(plan, scales=plan.scales | {name: replace(section, keys=keys)})


def _reconciled(plan: Plan, panel: Panel, log: Log) -> Reconciliation | None:
    """By the rules of today's tariff. If the study does not name those, by the stated rules that come nearest."""
    stated = list(_stated_rules(plan))
    todays = [rules for rules in stated if rules.section == _todays_section(plan)]
    with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # each reader of the levels gives them
        found = [Reconciliation.of(panel, own.column, own.section, own.scale, own.counts) for own in todays or stated]
    found = [own for own in found if own.renewals and (todays or own.on_scale >= _OF_THIS_SCALE * own.renewals)]
    nearest = min(found, key=lambda own: own.share, default=None)
    if nearest is not None and len(nearest.parted):
        meaning = (
            "So these rules do not give the levels that are charged. Check them, and which claims count."
            if todays
            else "If these are today's rules, check them and which claims count. Else state those as [scales.current]."
        )
        log.note("Levels", f"{nearest.in_words()} {meaning} A run lists every such renewal in {PARTED}.")
    return nearest


def _stated_rules(plan: Plan) -> Iterator[Rules]:
    level = plan.decision.keys.get("level")
    for name, section in plan.scales.items():
        column, counts = section.keys.get("start", level), plan.models[section.driver or section.portfolio].counts
        if isinstance(section.scale, Scale) and column is not None and "conversion" not in section.keys.values:
            yield Rules(name, section.scale, column, (counts,))
    for name, own in plan.models.items():
        if (scale := _given_scale(own)) is not None and (column := own.model._start or level) is not None:
            yield Rules(name, scale, column, own.model._scope)


def _given_scale(section: ModelPlan) -> Scale | None:
    """The rules of a model that searches for none."""
    model = section.model._count_model
    if isinstance(model, TableBMS):
        return model.scale
    if not isinstance(model, BMS) or model.run_length is not None or model.limits == "final" or len(model._scope) > 1:
        return None
    jump, lowest, highest = model.jump, model.level_min, model.level_max
    if not all(isinstance(own, int | np.integer) for own in (jump, lowest, highest)):
        return None
    return Scale.step(highest, jump, bottom=lowest, entry=ENTRY)  # type: ignore[arg-type]
