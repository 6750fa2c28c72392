"""Random numbers that a user can repeat."""

import numpy as np

Seed = int | np.random.Generator | np.random.RandomState | None


def generator(rng: Seed) -> np.random.Generator:
    """Return a generator that leaves NumPy's global one alone."""
    if isinstance(rng, np.random.RandomState):
        rng = int(rng.randint(2**31))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a whole number from 0, a numpy.random.Generator or None, got {rng!r}."
        ) from None
