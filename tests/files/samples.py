"""One system, and the helpers that the tests of every format share."""

import io
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

from psihhl_pl.errors import InputError, TooLargeError
from psihhl_pl.files.read import read_system

A = np.array([[2.5, -1.0, 0.0], [0.25, 4.0, 3.0], [7.0, 0.5, -6.0]])
B = np.array([1.5, -2.0, 0.25])
C = A + 1j * A.T
ROWS = "2.5,-1,0\n0.25,4,3\n7,0.5,-6\n"


def read(*sources, **options):
    matrix, b = read_system(*sources, **options)
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, b


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def refusal(*paths, kind=InputError, **options):
    with pytest.raises(kind) as caught:
        read_system(*paths, **options)
    message = str(caught.value)
    assert message.startswith(tuple(map(str, paths))) and "\n" not in message
    return message


def refused_in_little_memory(path, kind=TooLargeError, text_bytes=0):
    tracemalloc.start()
    try:
        refusal(path, kind=kind)
        assert tracemalloc.get_traced_memory()[1] < 2**24 + 2 * text_bytes
    finally:
        tracemalloc.stop()
