"""Quantities as people write them: "10 ms", "10%", "1Mbit/s".

A refusal gives the cause only; the caller knows the place.
"""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real

from topologies.errors import InputError, quoted

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(\D*)", re.ASCII)
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SECONDS = {
    unit: Decimal(seconds)
    for seconds, units in {
        "1e-9": "ns nanosecond nanoseconds",
        "1e-6": "us μs usec microsecond microseconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "m min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    }.items()
    for unit in units.split()
}
_RATE = re.compile(r"(?i:([kmgt]i?)?)(?:((?i:bits?|bytes?))(?i:/s|/sec|ps)?|([bB])(?i:/s|/sec|ps))")


def duration(value: object) -> float:
    """Seconds, from a string with a unit."""
    example = 'such as "250us", "10ms", "2s", "10min" or "1h"'
    amount, unit = _split(value, f"a duration. Write a number and a unit, {example}")
    if not unit:
        raise InputError(f"{quoted(value)} has no unit. Write a duration with its unit, {example}.")
    if unit.lower() not in _SECONDS:
        raise InputError(f"{quoted(value)} has an unknown unit. Write a duration {example}.")
    seconds = float(amount * _SECONDS[unit.lower()])
    if seconds < 0 or math.isinf(seconds):
        raise InputError(f"{quoted(value)} is out of range. A duration is finite, and zero or more.")
    return abs(seconds)


def probability(value: object) -> float:
    """A number from 0 to 1, from such a number or from a percentage."""
    wanted = 'a probability. Write a number from 0 to 1, or a percentage such as "10%"'
    amount, unit = _split(value, wanted)
    share = amount / 100 if unit == "%" else amount
    if unit not in ("", "%") or not 0 <= share <= 1:
        raise InputError(f"{quoted(value)} is not {wanted}.")
    return abs(float(share))


def bandwidth(value: object) -> float:
    """Bits a second, from a string with a unit, in which b is a bit and B a byte."""
    example = 'such as "1Mbit/s", "64kbps" or "2MB/s"'
    amount, unit = _split(value, f"a bandwidth. Write a number and a unit, {example}")
    match = _RATE.fullmatch(unit.replace(" ", ""))
    if amount == 0 and not unit:
        return 0.0
    if not match:
        fault = "an unknown unit" if unit else "no unit"
        raise InputError(f"{quoted(value)} has {fault}. Write a bandwidth with its unit, {example}.")
    prefix = (match[1] or "").lower()
    scale = (1024 if prefix.endswith("i") else 1000) ** ("kmgt".index(prefix[0]) + 1) if prefix else 1
    in_bytes = match[3] == "B" or (match[2] or "").lower().startswith("byte")
    rate = float(amount * scale * (8 if in_bytes else 1))
    if not (rate == 0 or 1 <= rate < math.inf):
        raise InputError(
            f"{quoted(value)} is out of range. Give a finite rate of at least 1 bit/s, or 0 for an outage."
        )
    return rate


def format_duration(seconds: float) -> str:
    """A string that `duration` reads back to exactly the same float."""
    exact = Decimal(repr(float(seconds)))
    unit = "s" if exact == 0 or exact >= 1 else "ms" if exact >= _SECONDS["ms"] else "us"
    return f"{(exact / _SECONDS[unit]).normalize():f}{unit}"


def _split(value: object, wanted: str) -> tuple[Decimal, str]:
    """The amount and the unit. Decimal arithmetic makes "0.1s" and "100ms" the same float."""
    written = str(value) if isinstance(value, str | Real) else ""
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", written).replace("−", "-").strip())
    if not match:
        raise InputError(f"{quoted(value)} is not {wanted}.")
    if _THOUSANDS_OR_DECIMAL.fullmatch(match[1]):
        raise InputError(f"the comma in {quoted(value)} could mark thousands or decimals. Drop it, or write a point.")
    return Decimal(match[1].replace(",", ".")), match[2]
