"""What a user must be told about the scale that a search chose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bmsfit.errors import first_few
from bmsfit.models.claim_score.columns import NOT_POSITIVE
from bmsfit.models.claim_score.levels import OTHER_ENTRY, numbering_doubt
from bmsfit.models.claim_score.search.fitter import Centre, Fitter
from bmsfit.models.claim_score.search.grid import BOUNDS, lowest_jump


def diagnose(fitter: Fitter, winner: Centre, scope: tuple[str, ...]) -> list[str]:
    grid, structure, solution = fitter.grid, fitter.grid[fitter.best], winner.solution
    notes, idle = [], []
    for name, outward, side in (("level_min", -1, "below"), ("level_max", 1, "above")):
        level = getattr(structure, name)
        if np.array_equal(
            replace(structure, **{name: level + outward}).offsets(fitter.experience), winner.columns[:, 0]
        ):
            idle.append(name)
            notes.append(
                f"{name} = {level} never binds: no contract would have gone {side} it, so the data cannot tell it "
                "from a wider limit. Set it by judgement, or use a longer history."
            )
    if structure.rule.run_bonus == 0:
        idle.append("run_length")
    place = np.unravel_index(fitter.best, grid.shape)
    for name, setting, axis, index in zip(grid.names(scope), grid.settings, grid.axes, place, strict=True):
        value, (lowest, highest) = axis[index], BOUNDS[setting]
        lowest = lowest_jump(len(scope)) if setting == "jump" else lowest
        on_edge = lowest < value == min(axis) or highest > value == max(axis)
        if len(axis) > 1 and on_edge and name not in idle:
            notes.append(
                f"{name} = {value} is on the edge of the grid ({min(axis)} to {max(axis)}), so a better scale may lie "
                f"beyond it. Widen the range of {name}."
            )
    origin = fitter.experience.tree.origin
    if doubt := numbering_doubt(origin):
        notes.append(doubt)
    elif len(beyond := origin[(origin < structure.level_min) | (origin > structure.level_max)]):
        notes.append(
            f"The levels in force {first_few(beyond.astype(int).tolist())} lie beyond this scale, from "
            f"{structure.level_min} to {structure.level_max}, and count as its nearer limit. {OTHER_ENTRY}"
        )
    if (gamma0 := solution.coefficients[-1]) <= 0:
        notes.append(NOT_POSITIVE.format(gamma0))
    if (unlimited := fitter.kappa_n.solution.llf) > solution.llf + fitter.tolerance:
        notes.append(
            f"Kappa-N fits better than this scale (log-likelihood {unlimited:,.2f} against {solution.llf:,.2f}): the "
            "limits or the whole-number jump cost fit. Compare the two with KappaN before you adopt it."
        )
    if fitter.failures:
        notes.append(f"The fits of {fitter.failures} candidates did not converge, so the best scale may be among them.")
    return notes
