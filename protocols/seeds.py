"""Random streams that depend only on the run's seed and on names."""

from __future__ import annotations

from hashlib import blake2b

import numpy as np


def stream_of(*parts: object) -> np.random.Generator:
    key = "\0".join(map(str, parts)).encode(errors="surrogatepass")
    return np.random.default_rng(int.from_bytes(blake2b(key, digest_size=16).digest()))
