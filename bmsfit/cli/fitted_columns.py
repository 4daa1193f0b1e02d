"""What a saved fit says about how to read a new file."""

from __future__ import annotations

import re
from typing import Any


def text_columns(fit: Any) -> list[str]:
    """The columns that were text in the fit, dates aside. They are text here too, even if they look like numbers."""
    names = []
    for encoder in fit._encoders:
        for name, form in encoder.forms.items():
            labels = form.labels or [""]
            if form.kind == "text" and not all(re.match(r"\d{4}-\d\d-\d\d", str(label)) for label in labels):
                names.append(name)
    return names
