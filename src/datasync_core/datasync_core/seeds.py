"""Random streams that are the same in every process."""

from __future__ import annotations

import hashlib

import numpy as np


def stream(seed: int, *labels: str | int) -> np.random.Generator:
    """A generator that depends on the seed and the labels only; Python's `hash` would not."""
    key = "/".join(map(str, (seed, *labels))).encode()
    digest = hashlib.blake2b(key, digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))
