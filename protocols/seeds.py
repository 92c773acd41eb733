"""Random streams that depend only on the run's seed and on names."""

from __future__ import annotations

from hashlib import blake2b

import numpy as np


def entropy_of(*parts: object) -> bytes:
    """Four little-endian words."""
    return blake2b("\0".join(map(str, parts)).encode(errors="surrogatepass"), digest_size=16).digest()[::-1]


def stream_of(*parts: object) -> np.random.Generator:
    words = np.frombuffer(entropy_of(*parts), "<u4")  # numpy is slow to split an integer
    return np.random.Generator(np.random.PCG64(words))
