"""What went wrong in a sampler's run, in plain words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bmsfit.errors import first_few
from bmsfit.models.storage.chains import Chains
from bmsfit.panel.arrays import Flags, Floats

MAX_R_HAT, MIN_ESS = 1.01, 400


def sampler_notes(chains: Chains, diagnostics: Mapping[str, Floats]) -> list[str]:
    def named(flags: Flags) -> str:
        return first_few([repr(chains.names[column]) for column in np.flatnonzero(flags)], most=3)

    r_hat = np.nan_to_num(diagnostics["r_hat"], nan=np.inf, posinf=np.inf)
    ess = np.nan_to_num(np.minimum(diagnostics["ess_bulk"], diagnostics["ess_tail"]))
    notes = []
    if chains.divergences:
        notes.append(
            f"{chains.divergences:,} of {len(chains.pooled):,} draws diverged: the sampler could not follow part of "
            "the posterior, so the estimates may be biased. Sample again with target_accept=0.95 or more. If that "
            "does not help, give tighter priors or use fewer terms."
        )
    if r_hat.max() >= MAX_R_HAT:
        notes.append(
            f"The chains disagree about {named(r_hat >= MAX_R_HAT)}: R-hat reaches {r_hat.max():.3f}, and should be "
            f"below {MAX_R_HAT}. Do not use these estimates yet. Sample again with more draws and a longer tune."
        )
    if ess.min() <= MIN_ESS:
        notes.append(
            f"There is too little information about {named(ess <= MIN_ESS)}: the draws are worth as few as "
            f"{ess.min():.0f} independent ones, and intervals need more than {MIN_ESS}. Sample again with more draws."
        )
    return notes
