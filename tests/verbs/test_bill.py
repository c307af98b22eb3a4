"""Gate counts against built circuits, the model of a grid, and physical qubits."""

import dataclasses
import json
import os
import sys

import numpy as np
import pennylane as qp
import pytest
import scipy.fft
from oracle import t_gates_and_rotations

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.cli import main
from psihhl_pl.gates.arithmetic import And
from psihhl_pl.gates.controlled import AlmostAnd, AlmostToffoli
from psihhl_pl.gates.lowering import gate_counts, lower
from psihhl_pl.gates.operation import Part
from psihhl_pl.inverters.phase_estimation import parts, rotation

OVERLAP, SIDE = ph.Overlap(), 2**20
HUGE = ph.LinearSystem(ops.Laplacian((SIDE, SIDE)))
KINDS = [
    ops.Laplacian(3) + ops.Identity(3),
    ops.Banded(3, {0: 4, 1: [1, -1]}),
    ops.encode([[3, 1], [1, 4]]),
    ops.kron(ops.Identity(2), ops.Laplacian(2)) @ ops.Banded(4, {0: [1, 1, 1.2, 1.1]}),
    ops.Encoded(qp.PrepSelPrep(2 * qp.Z(1) + 0.5 * qp.X(1), [0]), [0], 2.5),
]
METHODS = [ph.PsiHHL(), ph.QSVT(0.2), ph.Filter(0.2), ph.Amplified(ph.HHL(), 1), ph.Mitigated(ph.QSVT(0.2), (1, 3))]


def toffolis_in(gates):
    """Count the Toffolis, the ends of ANDs among them, and their unitary T gates, in the circuit written out."""
    found = np.zeros(3, int)
    for gate in gates:
        while isinstance(gate, qp.ops.Adjoint):
            gate = gate.base
        if isinstance(gate, qp.Toffoli | And | AlmostToffoli):
            found += 1, isinstance(gate, And | AlmostAnd), 4 if isinstance(gate, AlmostToffoli) else 7
        elif isinstance(gate, Part):
            found += toffolis_in(gate.decomposition())
        else:
            counts = gate_counts([gate])
            found += counts["Toffoli"], counts["AND"], counts["T in Toffolis"]
    return found


# Two pairings of every kind with every method. The benchmark has them all.
@pytest.mark.filterwarnings("ignore::psihhl_pl.PsiHHLWarning")
@pytest.mark.parametrize(("kind", "method"), [(i, (i + k) % 5) for i in range(5) for k in (0, 3)])
def test_the_counts_are_those_of_the_built_circuit(kind, method):
    check_counts(KINDS[kind], METHODS[method])


def test_the_counts_of_fields_in_the_frame_are_those_of_the_built_circuit():
    system = ph.LinearSystem(ops.Diffusion(63, ops.Field([1, 2], 63, period=6)), ops.Field([1, 0, 2], 63))
    check_counts(system.preconditioned("multilevel"), ph.QSVT(0.5, readout="uncompute"))


def check_counts(problem, method):
    system = problem if isinstance(problem, ph.LinearSystem) else ph.LinearSystem(problem)
    arguments, clock = (system, OVERLAP, method), ph.WalkClock(3)
    cost, steps = ph.resources(*arguments, clock=clock), ph.plan(*arguments, clock=clock)
    circuits = [each.gates() for each in steps._estimator.experiments]
    lowered = [[gate for gate in lower(gates) if gate.name != "Barrier"] for gates in circuits]
    assert cost.cnots == max(sum(gate.name == "CNOT" for gate in gates) for gates in lowered)
    unitary_t_gates, rotations = np.transpose(list(map(t_gates_and_rotations, lowered)))
    assert cost.rotations == rotations.max()
    assert cost.qubits >= 1 + max(wire for gates in lowered for gate in gates for wire in gate.wires)
    assert cost.depth == max(map(depth, lowered))
    if not isinstance(method, ph.Mitigated):  # whose circuits are lowered before they are folded
        toffolis, ends, their_t_gates = np.transpose(list(map(toffolis_in, circuits)))
        assert cost.toffolis == max(toffolis - ends / 2)
        assert cost.t_gates == max(unitary_t_gates - their_t_gates + 4 * (toffolis - ends / 2))
    assert not cost.diagonalised
    for unit in "toffolis", "rotations", "t_gates", "cnots":
        assert sum(part[unit] for part in cost.parts.values()) == getattr(cost, unit)


def depth(gates):
    times = {}
    for gate in gates:
        times |= dict.fromkeys(gate.wires, 1 + max(times.get(wire, 0) for wire in gate.wires))
    return max(times.values())


def test_a_table_that_is_not_listed_has_the_same_cnots_and_depth(monkeypatch):
    def cost():
        found = ph.resources(ph.LinearSystem(ops.Laplacian(4)), OVERLAP, ph.HHL())
        return found.cnots, found.depth, found.rotations

    listed = cost()
    for module in parts, rotation:
        monkeypatch.setattr(module, "LISTED_WIRES", 3)
    assert cost()[:2] == listed[:2] and listed[2] <= cost()[2] <= 2 * listed[2]


@pytest.mark.parametrize("shape", [(2**10,), (2**5, 2**15), (2**13,) * 3, (1000,), (1000, 2**10), (100, 100, 100)])
def test_a_query_of_a_laplacian_takes_few_toffolis(shape):
    system = ph.LinearSystem(ops.Laplacian(shape))
    cost = ph.resources(system, OVERLAP, ph.HHL())
    assert cost.toffolis / cost.queries <= 2 * np.log2(system.shape[0]) + 15


def test_a_trillion_unknowns():
    for method in ph.PsiHHL(), ph.Amplified(ph.HHL(), 4):
        result, cost = ph.estimate(HUGE, OVERLAP, method, device="model"), ph.resources(HUGE, OVERLAP, method)
        truth = 0.03514425 * (SIDE + 1) ** 4
        assert abs(result.value - truth) <= result.bias_bound <= 1e-3 * truth
        assert not cost.shots_are_bound and cost.t_gates > cost.toffolis > cost.queries
    with pytest.raises(ph.TooLargeError, match="classical solution"):
        HUGE.exact(OVERLAP)


@pytest.mark.parametrize("quantity", [OVERLAP, ph.Norm()])
@pytest.mark.parametrize(
    "gates", [None, [qp.RY(0.3 * wire + 0.2, wire) for wire in range(13)]], ids=["ones", "product"]
)
def test_the_model_of_a_grid_agrees_with_the_general_one_and_the_sine_transform(quantity, gates):
    operator = ops.Laplacian((64, 128), (1, 2)) + 0.001 * ops.Identity(8192)
    system = ph.LinearSystem(operator, gates)
    general = ph.LinearSystem(ops.encode(operator.matrix()), system.b, system.A.bounds, definite="positive")
    own, other = (ph.estimate(each, quantity, ph.QSVT(), device="model") for each in (system, general))
    lines = [4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2 for n in (64, 128)]
    values, b = np.add.outer(lines[0], lines[1] / 4) + 0.001, scipy.fft.dstn(system.b.reshape(64, 128), 1, norm="ortho")
    truth = (b**2 / values).sum() if quantity is OVERLAP else np.linalg.norm(b / values)
    assert abs(own.value - truth) <= own.bias_bound <= 1e-3 * truth
    assert own.value == pytest.approx(other.value, rel=1e-3)


def test_past_the_model_the_shots_are_a_bound():
    slow = ops.Banded(2**22, {-1: -1, 0: 2, 1: -1}), ops.Banded(50_000, {0: 1.0003, 1: -1})  # for the Lanczos iteration
    for operator in ops.Banded(2**40, {0: 3, 1: -1}), *slow:
        cost = ph.resources(ph.LinearSystem(operator), ph.Norm(), ph.HHL())
        assert cost.shots_are_bound and cost.toffolis > cost.queries


def test_the_precision_of_rotations():
    fine, coarse = (ph.resources(HUGE, OVERLAP, ph.QSVT(), precision=x) for x in (2**-40, 2**-10))
    assert fine.t_gates - coarse.t_gates == (27 - 11) * fine.rotations  # 0.53·log₂(1/ε) + 4.86
    default = ph.resources(HUGE, OVERLAP, ph.QSVT())
    assert default.t_gates == ph.resources(HUGE, OVERLAP, ph.QSVT(), precision=1e-3 / fine.rotations).t_gates
    with pytest.raises(ph.InputError, match="precision"):
        ph.resources(HUGE, OVERLAP, ph.QSVT(), precision=0)


def test_physical_equals_a_direct_call(tmp_path):
    cost = ph.resources(HUGE, OVERLAP, ph.QSVT())
    found = cost.physical(error_rate=1e-4, gate_time=1e-7)
    assert os.environ["QDK_PYTHON_TELEMETRY"] == "none"

    from qdk import estimator, qre
    from qdk.qre import application, models, property_keys

    counts = {"numQubits": cost.qubits, "measurementCount": cost.qubits, "cczCount": cost.toffolis}
    counts |= {"rotationCount": cost.rotations, "rotationDepth": found.rotation_depth}
    code = models.SurfaceCode.q(distance=list(range(3, 52, 2)))
    factories = models.RoundBasedFactory.q(code_query=code, cache_dir=tmp_path), models.Litinski19Factory.q()
    slower = qre.LatticeSurgery.q(slow_down_factor=[1.0, 1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 16.0])
    table = [
        entry
        for factory in (*factories, models.GSJ24Factory.q())
        for entry in qre.estimate(
            application.QSharpApplication(estimator.LogicalCounts(counts)),
            models.GateBased(error_rate=1e-4, gate_time=100, measurement_time=100),
            code * factory,
            qre.PSSPC.q(num_ts_per_rotation=list(range(5, 45))) * slower,
            max_error=1e-3,
        )
    ]
    points = {(entry.qubits, entry.runtime / 1e9) for entry in table}
    unbeaten = [(q, s) for q, s in sorted(points) if not any(a <= q and b <= s for a, b in points - {(q, s)})]
    assert [(machine.qubits, machine.seconds) for machine in found.frontier] == unbeaten and len(unbeaten) > 1
    assert (found.qubits, found.seconds) == min(points, key=np.prod)
    assert found.total_seconds == pytest.approx(found.seconds * cost.shots)
    # The fast layout has 2n + √(8n) + 1 patches of 2d² − 1 qubits, and the factories take the rest.
    patches = 2 * cost.qubits + np.ceil(np.sqrt(8 * cost.qubits)) + 1
    best = next(entry for entry in table if entry.qubits == found.qubits)
    assert patches * (2 * found.distance**2 - 1) == best.properties[property_keys.PHYSICAL_COMPUTE_QUBITS]


def test_physical_refuses_what_it_cannot_estimate(monkeypatch):
    cost = ph.resources(HUGE, OVERLAP, ph.QSVT())
    with pytest.raises(ph.TooLargeError, match="past the estimator's range"):
        ph.resources(HUGE, OVERLAP, ph.Filter()).physical()
    with pytest.raises(ph.TooLargeError, match="past the estimator's range"):
        cost.physical(gate_time=0.5)
    with pytest.raises(ph.TooLargeError, match="0015 or less"):
        cost.physical(error_rate=0.009)
    with pytest.raises(ph.InputError, match="gate_time, in seconds"):
        cost.physical(gate_time=50)
    monkeypatch.setitem(sys.modules, "qdk.qre", None)
    with pytest.raises(ImportError, match=r"\[physical\]"):
        cost.physical()


def test_the_command_line_prints_the_physical_cost(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("2,1\n1,3\n")
    arguments = ["resources", str(tmp_path / "a.csv"), "--clock", "walk", "--method", "qsvt", "--physical", "--json"]
    assert main(arguments) == 0
    record, cost = (
        json.loads(capsys.readouterr().out),
        ph.resources(ph.LinearSystem(ops.encode([[2, 1], [1, 3]])), OVERLAP, ph.QSVT()),
    )
    assert record["physical"] == json.loads(json.dumps(dataclasses.asdict(cost.physical())))
    assert (record["parts"], record["diagonalised"]) == (cost.parts, False)
