"""Seeds: every random stream is a named descendant of the one seed that the user gave."""

import numpy as np

from .errors import whole

Seed = int | np.random.SeedSequence | None


def root(seed: Seed) -> np.random.SeedSequence:
    """The seed as a sequence; `None` draws fresh entropy."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else whole("seed", seed, 0))


def child(seed: Seed, *path: int) -> np.random.SeedSequence:
    """What `spawn` would give at this position, without its counter, so order cannot matter."""
    parent = root(seed)
    return np.random.SeedSequence(parent.entropy, spawn_key=(*parent.spawn_key, *path))


def generator(seed: Seed, *path: int) -> np.random.Generator:
    return np.random.default_rng(child(seed, *path))
