"""Where an estimate's shots came from, which tells whether two estimates are independent."""

import hashlib
from dataclasses import dataclass, field
from uuid import uuid4

import numpy as np


@dataclass(frozen=True)
class Origin:
    """One call of a verb. `seed` is a digest of its generator's first state, or None for counts from elsewhere."""

    seed: str | None = None
    call: int = field(default_factory=lambda: uuid4().int)


def origin_of(rng: np.random.Generator) -> Origin:
    """Return the origin of a call that is about to draw from `rng`."""
    return Origin(hashlib.sha256(repr(rng.bit_generator.state).encode()).hexdigest())
