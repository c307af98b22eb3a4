import numpy as np
import pytest
import scipy.linalg

import psihhl_pl as ph
from psihhl_pl.operators import Operator


class Circulant(Operator):
    def __init__(self, column):
        self.column, self.shape = column, (len(column), len(column))

    def matrix(self):
        return scipy.linalg.circulant(self.column)


def test_a_new_kind_of_matrix_is_one_class():
    A, b = Circulant([3.0, -1, 0, -1]), np.array([1.0, 2, 0, 1])
    system, exact = ph.LinearSystem(A, b), b @ np.linalg.solve(A.matrix(), b)
    best = ph.tune(system, ph.Overlap(), ph.PsiHHL())
    assert ph.estimate(system, ph.Overlap(), best).value == pytest.approx(exact, rel=1e-3)
    texts = ph.plan(system, ph.Overlap(), best).to_openqasm()
    assert max(text.count("\ncx ") for text in texts) == ph.resources(system, ph.Overlap(), best).cnots
