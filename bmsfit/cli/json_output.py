"""Tables as the plain values of JSON, which has no NaN or infinity."""

from __future__ import annotations

import math
from typing import Any


def nullable(values: Any) -> Any:
    """A Series or frame with None for each value that is undefined or infinite."""
    return values.astype(object).where(values.notna() & ~values.isin([math.inf, -math.inf]), None)


def records(frame: Any) -> list[dict[str, Any]]:
    """One object for each row, with the index in front."""
    return nullable(frame.reset_index()).to_dict("records")
