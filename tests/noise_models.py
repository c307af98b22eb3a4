"""Noisy devices, and many runs on one of them for the price of one simulation."""

import numpy as np
import pennylane as qp
from qiskit.circuit.library import RZXGate
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator, noise

import psihhl_pl as ph
from psihhl_pl.backends.select import backend_for
from psihhl_pl.inference.result import conclude
from psihhl_pl.inference.sampling import circuit_shares, sample
from psihhl_pl.inference.summary import Summary, exact_summary
from psihhl_pl.methods.estimator import estimator_for
from psihhl_pl.problem.quantities import problem_of
from psihhl_pl.tuning.default import default_method

CHAIN = ph.LinearSystem(2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), [1, 0.5, 0.2, 0.1])
_PAULIS = [qp.matrix(gate(0)) for gate in (qp.I, qp.X, qp.Y, qp.Z)]


def noisy(rate, kind="each", **options):
    """After every CNOT, `each` wire depolarises, or the `pair` does as one, or each has amplitude `damping`."""
    words = [np.kron(a, b) for a in _PAULIS for b in _PAULIS]
    kraus = [np.sqrt(1 - rate) * words[0], *(np.sqrt(rate / 15) * word for word in words[1:])]
    pairs = {}

    def channel(gate, **_):
        if kind == "pair":
            if gate.wires not in pairs:  # making one checks it, which is slow
                with qp.QueuingManager.stop_recording():
                    pairs[gate.wires] = qp.QubitChannel(kraus, gate.wires)
            qp.apply(pairs[gate.wires])
        else:
            for wire in gate.wires:
                (qp.AmplitudeDamping if kind == "damping" else qp.DepolarizingChannel)(rate, wire)

    return qp.add_noise(qp.device("default.mixed", **options), qp.NoiseModel({qp.noise.op_eq(qp.CNOT): channel}))


def aer_noise(rate, kind="pair", misread=0.0):
    """After every CNOT the `pair` depolarises, or it `turns` too far by that angle, or each qubit has `damping`."""
    model = noise.NoiseModel()
    if kind == "pair":
        error = noise.depolarizing_error(rate, 2)
    elif kind == "turns":
        error = noise.coherent_unitary_error(RZXGate(rate).to_matrix())
    else:
        error = noise.amplitude_damping_error(rate).tensor(noise.amplitude_damping_error(rate))
    model.add_all_qubit_quantum_error(error, "cx")
    if misread:
        model.add_all_qubit_readout_error([[1 - misread / 2, misread / 2], [misread, 1 - misread]])
    return model


def line(model, qubits=6):
    """A simulator whose qubits are each connected to their two neighbours alone."""
    return AerSimulator(noise_model=model, coupling_map=CouplingMap.from_line(qubits), method="density_matrix")


def runs(system, quantity, method, clock, device, shots, repeats):
    """What `estimate` gives with exact probabilities, and then with the seeds 0, 1, 2, … for each number of `shots`."""
    problem, backend = problem_of(system, quantity), backend_for(device, [])
    estimator = estimator_for(problem, method or default_method(problem, clock, backend), clock)
    backend = backend_for(device, estimator.experiments)
    exact = exact_summary(estimator, backend)
    shares = circuit_shares(estimator, exact)
    drawn = [
        sample(estimator, backend, shares, n, np.random.default_rng(seed))
        for n in np.ravel(shots).tolist()
        for seed in range(repeats)
    ]
    summaries = [exact, *(Summary(estimator, outcomes, True, backend.rounding) for outcomes in drawn)]
    noise_report = backend.noise_report(estimator.experiments, np.random.default_rng(0))
    return [
        conclude(x, device=backend.name, route=backend.route, noisy=backend.noisy, noise_report=noise_report)
        for x in summaries
    ]


def noise_interval(result, noiseless):
    """The 95% interval less the clock's bias bound, which has no part in covering the noiseless value."""
    return np.array(result.interval()) + noiseless.bias_bound * np.array([1, -1])
