"""Lists of numbers, as they are typed in an option."""

from __future__ import annotations

import re


def numbers(option: str, text: str | None) -> list[float] | None:
    """The numbers of ``0.1,0.5``."""
    if text is None:
        return None
    if re.search(r"\d,0\d", text):  # as in 1,000 or 0,05, which would be read as two numbers
        raise ValueError(
            f"In {option}, a comma parts one number from the next. Write {text!r} with decimal points and no mark "
            "between thousands, as in 0.05,1000."
        )
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} takes numbers parted by commas, such as 0.1,0.5, not {text!r}.") from None
