"""The costs, intervals and speed of QSVT and the filter. Name any of the parts `costs`, `coverage` and `speed`."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pennylane as qp
import scipy.linalg
import scipy.sparse
from numpy.polynomial.chebyshev import cheb2poly, chebinterpolate

import psihhl_pl as ph
from psihhl_pl.inverters.qsvt.angles import phases_of
from psihhl_pl.inverters.qsvt.polynomial import InversePolynomial

sys.path.insert(0, str(Path(__file__).parent.parent))
from oracle import covers, random_matrix

warnings.simplefilter("ignore", ph.PsiHHLWarning)
REPEATS = 1000


def toy(n, b):
    return ph.LinearSystem(ph.examples.toy(n).A, b)


def dense(kind, size, kappa, complex_=False):
    rng = np.random.default_rng(0)
    return ph.LinearSystem(random_matrix(rng, kind, size, kappa=kappa, complex_=complex_), rng.normal(size=size))


def costs():
    print("Norm() of the toy with b = (0, 0, 0, 1): κ, then each method's shots for 1% and queries a shot over κ")
    for n in 3, 7, 13:
        system = toy(n, (0, 0, 0, 1))
        found = [ph.resources(system, ph.Norm(), method) for method in (ph.HHL(), ph.QSVT(), ph.Filter())]
        print(f"{system.kappa:6.0f}", *(f"{x.shots:10.2g}{x.queries / system.kappa:7.1f}" for x in found))
        result = ph.estimate(system, ph.Norm(), ph.Filter(), shots=30_000, seed=0)
        print(f"       the filter's 30,000 shots: {result.value:.4f} ± {result.stderr:.4f}, pilot {result.pilot_shots}")
    print("Overlap(): each method's qubits, CNOTs and CNOTs a query")
    systems = {f"dense 4×4, κ = 3, {kind}": dense(kind, 4, 3) for kind in ("definite", "general")}
    for size in 32, 1024:
        matrix = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
        systems[f"Poisson, {size} points"] = ph.LinearSystem(matrix)
    chain = 120 * qp.I(0) + qp.sum(*(qp.Z(i) @ qp.Z(i + 1) for i in range(39)), *(qp.X(i) for i in range(40)))
    systems["Ising chain, 40 qubits"] = ph.LinearSystem(chain, bounds=(41, 199), definite="positive")
    for name, system in systems.items():
        found = [ph.resources(system, ph.Overlap(), method) for method in (ph.QSVT(), ph.Filter())]
        print(f"{name:28}", *(f"{x.qubits:4}{x.cnots:15,}{x.cnots / x.queries:6.0f}" for x in found))


def coverage():
    print(f"The share of {REPEATS} intervals at 95% that hold the truth, with 30,000 shots")
    general = dense("general", 4, 64, complex_=True)
    problems = {
        "toy(10), Norm": (toy(10, (0.1, 0.01, 0.2, 1)), ph.Norm()),
        "definite, Overlap": (dense("definite", 4, 64), ph.Overlap()),
        "indefinite, Expectation": (dense("indefinite", 4, 64), ph.Expectation(qp.X(0) @ qp.Z(1))),
        "general, Overlap": (general, ph.Overlap()),
    }
    for name, (system, quantity) in problems.items():
        truth, norm = system.exact(quantity), system.exact(ph.Norm())
        methods = {"QSVT": ph.QSVT(), "pilot": ph.Filter()}
        methods |= {"guess/30": ph.Filter(norm=norm / 30), "guess·30": ph.Filter(norm=norm * 30)}
        for label, method in methods.items():
            rng = np.random.default_rng(0)
            results = (ph.estimate(system, quantity, method, shots=30_000, seed=rng) for _ in range(REPEATS))
            print(f"{name:26}{label:10}{np.mean([covers(result, truth) for result in results]):7.1%}", flush=True)


def timed(function, *arguments, repeats=1):
    times = []
    for _ in range(repeats):
        phases_of.cache_clear()
        start = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def fast(A, b):
    return ph.solve(A, b, method=ph.QSVT()).value


def by_pennylane(A, b):
    """The same polynomial. The block encoding is a matrix, since `qp.BlockEncode` would rescale A."""
    polynomial, wires = InversePolynomial.within(1 / np.linalg.cond(A), 5e-4), range(len(A).bit_length())
    coefficients = cheb2poly(chebinterpolate(polynomial, polynomial.degree) * (np.arange(polynomial.degree + 1) % 2))
    angles = qp.poly_to_angles(coefficients, "QSVT", angle_solver="iterative")
    values, vectors = scipy.linalg.eigh(A)
    rest = vectors * np.sqrt(np.maximum(1 - values**2, 0)) @ vectors.T
    block = qp.QubitUnitary(np.block([[A, rest], [rest, -A]]).astype(complex), wires)
    gates = [qp.StatePrep(b, wires[1:], normalize=True), qp.QSVT(block, [qp.PCPhase(x, len(A), wires) for x in angles])]
    state = qp.execute([qp.tape.QuantumScript(gates, [qp.state()])], qp.device("lightning.qubit", wires=wires))[0]
    return state[: len(A)].real * np.linalg.norm(b) / (polynomial.gain * polynomial.gap)


def by_real_gates(A, b):
    plan = ph.plan(ph.LinearSystem(A, b), ph.Solution(), ph.QSVT())
    return plan.value([qnode() for qnode in plan.qnodes()])


def speed():
    print("x of a 16×16 system from the arrays, angles included: seconds of CPU, and the relative error")
    for kappa, rival in (5, by_pennylane), (100, by_real_gates):
        small, system = dense("definite", 16, 1.5), dense("definite", 16, kappa)
        x, seconds = np.linalg.solve(system.A, system.b), []
        for function, repeats in (fast, 5), (rival, 1):
            function(small.A, small.b)
            taken, found = timed(function, system.A, system.b, repeats=repeats)
            seconds.append(taken)
            print(
                f"κ = {kappa:<4}{function.__name__:14}{taken:9.4f}{np.linalg.norm(found - x) / np.linalg.norm(x):9.1e}"
            )
        print(f"{seconds[1] / seconds[0]:,.0f} times as fast", flush=True)
    for kappa in 4096, 10**5:
        polynomial = InversePolynomial.within(1 / kappa, 5e-4)
        print(f"angles for κ = {kappa}, degree {polynomial.degree:,}: {timed(phases_of, polynomial)[0]:.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["costs", "coverage", "speed"]:
        {"costs": costs, "coverage": coverage, "speed": speed}[part]()
