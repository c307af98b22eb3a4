"""What the methods with no clock share."""

from dataclasses import dataclass

from ..inverters.block import as_tolerance
from .base import Method, static


@dataclass(frozen=True)
class BlockMethod(Method):
    """A polynomial of a block encoding, whose length follows from its own `tolerance`."""

    tolerance: float = static(1e-3)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", as_tolerance(self.tolerance))
        super().__post_init__()
