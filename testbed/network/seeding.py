"""The random stream of one direction of a link. A compiled install has `seeding.pyx` here, which starts it sooner."""

from __future__ import annotations

import numpy as np

from protocols.seeds import stream_of


def link_stream(seed: int, source: str, target: str) -> np.random.Generator:
    return stream_of(seed, source, target)
