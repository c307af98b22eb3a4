"""Matrices that are made of gates, and never diagonalised for their circuits. ``LinearSystem`` takes one as ``A``.

Operators add and multiply. Each knows its product with a vector, its bounds where they follow from its parts, and its
block encoding.
"""

from .banded import Banded, Identity
from .base import Operator
from .diffusion import Diffusion
from .encoded import Encoded
from .facts import SpectralFacts
from .field import Field
from .kronecker import kron
from .laplacian import Laplacian
from .reading import encode

__all__ = [
    "Banded",
    "Diffusion",
    "Encoded",
    "Field",
    "Identity",
    "Laplacian",
    "Operator",
    "SpectralFacts",
    "encode",
    "kron",
]
