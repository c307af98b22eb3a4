import numpy as np
import pennylane as qp
import pytest
import scipy.linalg

import psihhl_pl as ph
from psihhl_pl import operators as ops


class Circulant(ops.Operator):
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


class Hypercube(ops.Operator):
    """A mass, less the mean over the neighbours on a hypercube."""

    def __init__(self, qubits, mass):
        self.qubits, self.mass, self.shape = qubits, mass, (2**qubits, 2**qubits)

    def parameters(self):
        return (self.mass,)

    def times(self, vector, *, adjoint=False):
        corners = np.arange(self.shape[0])
        return self.mass * vector - sum(vector[corners ^ 1 << bit] for bit in range(self.qubits)) / self.qubits

    def spectral_facts(self):
        return ops.SpectralFacts(eigenvalues=(self.mass - 1, self.mass + 1))

    def block_encoding(self):
        flips = qp.dot([1 / self.qubits] * self.qubits, [qp.X(wire) for wire in range(self.qubits)])
        work = [f"work {i}" for i in range((self.qubits - 1).bit_length())]
        return self.mass * ops.Identity(self.shape[0]) - ops.Encoded(qp.PrepSelPrep(flips, work), work)


def test_an_operator_with_its_own_product_bounds_and_gates_gets_every_verb():
    system = ph.LinearSystem(Hypercube(2, 2.0), [1, 0, 0, 0])
    exact, clock = (1 + 2 / 2 + 1 / 3) / 4, ph.WalkClock(tolerance=0.02)  # the mean of 1/λ over λ = 1, 2, 2, 3
    best = ph.tune(system, ph.Overlap(), ph.PsiHHL(), clock=clock)
    for method, device in (best, None), (ph.QSVT(0.02), ph.gate_by_gate("lightning.qubit")):
        result = ph.estimate(system, ph.Overlap(), method, device=device)
        assert abs(result.value - exact) <= result.bias_bound < 0.02
    texts, cost = ph.plan(system, ph.Overlap(), best).to_openqasm(), ph.resources(system, ph.Overlap(), best)
    assert max(text.count("\ncx ") for text in texts) == cost.cnots
    assert not cost.diagonalised
    assert ph.resources(ph.LinearSystem(Hypercube(25, 2.0)), ph.Overlap(), ph.QSVT()).toffolis > cost.qubits


@pytest.mark.parametrize(
    ("member", "value", "message"),
    [
        ("block_encoding", ops.Laplacian(4), "do not hold the same matrix"),
        ("spectral_facts", ops.SpectralFacts(eigenvalues=(1.5, 3)), "singular values reach from 1 to 3"),
        ("spectral_facts", ops.SpectralFacts(eigenvalues=(-3, -1)), "not definite"),
    ],
)
def test_gates_or_bounds_that_differ_from_the_product_are_refused(member, value, message):
    faulty = type("Faulty", (Hypercube,), {member: lambda self: value})
    with pytest.raises(ph.InputError, match=message):
        ph.estimate(ph.LinearSystem(faulty(2, 2.0), [1, 0, 0, 0]), ph.Overlap())
