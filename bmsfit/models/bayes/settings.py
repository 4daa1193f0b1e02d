"""The sampler's settings, checked before anything heavy is imported."""

from __future__ import annotations

from dataclasses import dataclass

from bmsfit import limits
from bmsfit.scales import checks


@dataclass(frozen=True)
class Settings:
    """See `Sampled.sample`."""

    seed: int | None
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progress: bool

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "draws": 10, "tune": 10, "chains": 1, "cores": 1}.items():
            value = getattr(self, name)
            if value is not None or name not in ("seed", "cores"):
                object.__setattr__(self, name, checks.whole(name, value, least))
        limits.CHAINS.check(max(self.chains, self.cores or 1), "chains or cores is {}")
        steps = self.chains * (self.draws + self.tune)
        limits.POSTERIOR_DRAWS.check(steps, "The chains would take {} steps", "Lower draws, tune or chains.")
        if not 0 < checks.number("target_accept", self.target_accept, 0, 1) < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, such as 0.95, not {self.target_accept}.")
