"""Numbers and names as they are shown to people."""

from __future__ import annotations

import unicodedata


def plain(text: str) -> str:
    """A user's text with its control characters spelt out, so that it cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def seconds(value: float | None) -> str:
    if value is None:
        return "-"
    for limit, unit, size in ((1e-3, "µs", 1e-6), (1, "ms", 1e-3), (600, "s", 1), (36_000, "min", 60)):
        if value < limit * 0.9995:
            return f"{value / size:.3g} {unit}" if value else "0 s"
    return f"{value / 3600:.0f} h"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def small(value: float | None) -> str:
    """An error or a residual."""
    return "-" if value is None or not value < float("inf") else f"{value:.1e}"
