"""Matrices that are made of gates, and never diagonalised for their circuits. ``LinearSystem`` takes one as ``A``.

They add and multiply, and each knows its product with a vector, its bounds where they follow, and its block encoding.
"""

from .banded import Banded, Identity
from .base import Operator
from .encoded import Encoded
from .kronecker import kron
from .laplacian import Laplacian
from .listed import encode

__all__ = ["Banded", "Encoded", "Identity", "Laplacian", "Operator", "encode", "kron"]
