"""A result says what made its outcomes, and a user's own gates really run."""

import json
from dataclasses import dataclass

import numpy as np
import pennylane as qp
import pytest
from noise_models import noisy
from own_stages import HALF, Lookup, Undo, method_of

import psihhl_pl as ph
from psihhl_pl.cli import main

S = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])
CLOCK, OVERLAP = ph.Clock(4, tolerance=0.01), ph.Overlap()
METHODS = [
    ph.HHL(),
    ph.PsiHHL(0.5, 0.9, "optimal"),
    ph.Balanced(0.2, 0.7),
    ph.Spectral(),
    ph.QSVT(0.02),
    ph.Filter(0.02),
    ph.Amplified(ph.HHL(), 2),
    ph.Mitigated(ph.Spectral()),
]


def tracked(device, whole, *arguments, **options):
    with qp.Tracker(device) as tracker:
        result = ph.estimate(*arguments, device=ph.gate_by_gate(device) if whole else device, **options)
    return result, tracker.totals


@pytest.mark.parametrize(
    ("quantity", "method"), [*((OVERLAP, each) for each in METHODS), (OVERLAP, None), (ph.Expectation(qp.X(0)), None)]
)
def test_gate_by_gate_runs_every_circuit_and_shot(quantity, method):
    if method is None:
        method = ph.tune(S, quantity, ph.PsiHHL(0.4), fixed="alpha", clock=CLOCK).method
    circuits = ph.plan(S, quantity, method, clock=CLOCK).circuits
    assert any(each.stage == "cross_term" for each in circuits) == (quantity is not OVERLAP)
    exact, totals = tracked(qp.device("lightning.qubit"), True, S, quantity, method, clock=CLOCK)
    assert (exact.route, totals["executions"]) == ("gates", len(circuits))
    assert exact.value == pytest.approx(ph.estimate(S, quantity, method, clock=CLOCK).value, abs=1e-9)
    options = {"clock": CLOCK, "shots": 40_000, "seed": 0}
    sampled, totals = tracked(qp.device("lightning.qubit"), True, S, quantity, method, **options)
    assert totals["shots"] == sampled.total_shots
    assert totals["executions"] == len(circuits) or sampled.pilot_shots
    assert abs(sampled.value - exact.value) < 4 * sampled.stderr
    assert "gates on lightning.qubit" in str(sampled)


def test_gate_by_gate_follows_the_seed_and_serves_every_verb():
    device, method = ph.gate_by_gate("lightning.qubit"), ph.PsiHHL(0.5, 0.9)
    options = {"clock": CLOCK, "device": device}
    first, same, other = (ph.estimate(S, OVERLAP, method, shots=9999, seed=s, **options).value for s in (0, 0, 1))
    assert first == same != other
    for verb in (
        lambda **given: float(ph.variance(S, OVERLAP, method, **given)),
        lambda **given: ph.tune(S, OVERLAP, method, steps=1, **given).variance,
        lambda **given: ph.compare(S, OVERLAP, [ph.Spectral()], **given).rows[0].shots,
        lambda **given: ph.postselection(S, method, **given),
        lambda **given: ph.resources(S, OVERLAP, method, **given).shots,
        lambda **given: ph.plan(S, OVERLAP, method, **given).qnodes()[0](),
        lambda **given: ph.sweep([S], OVERLAP, [ph.Spectral()], **given).rows[0].value,
        lambda **given: np.asarray(ph.linalg.solve(S.A, S.b, **given)),
    ):
        assert verb(**options) == pytest.approx(verb(clock=CLOCK), rel=1e-5)
    with pytest.raises(ph.InputError, match="runs no gates"):
        ph.gate_by_gate("model")


@pytest.mark.parametrize("name", ["lightning.qubit", "default.mixed"])
@pytest.mark.parametrize("method", METHODS[3:6])
def test_the_route_is_what_the_tracker_saw(name, method):
    result, totals = tracked(qp.device(name), False, S, OVERLAP, method, clock=CLOCK, shots=10**4, seed=0)
    assert result.route == ("shortcut" if totals else "formulas")
    assert bool(totals) == (name == "lightning.qubit" and method == ph.Spectral())
    assert ("no device ran" in str(result)) == (not totals)


@pytest.mark.filterwarnings("ignore:the error bar covers")
def test_a_noisy_device_is_tracked_when_it_runs():
    (ours, idle), (theirs, busy) = (
        tracked(noisy(0.01), whole, S, OVERLAP, ph.Spectral(), clock=CLOCK) for whole in (False, True)
    )
    assert (ours.route, idle, theirs.route, busy["executions"]) == ("formulas", {}, "gates", 1)
    assert ours.value == pytest.approx(theirs.value, abs=1e-10)


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize(("measured", "flip"), [(qp.counts, 0.03), (qp.probs, 0.0)])
def test_shots_have_the_noise_of_the_devices_own_counts(measured, flip):
    model = qp.NoiseModel({}, {qp.noise.meas_eq(measured): qp.noise.partial_wires(qp.BitFlip, 0.03)})
    device, options = qp.add_noise(qp.device("default.mixed"), model), {"clock": CLOCK}
    truth = ph.estimate(S, OVERLAP, ph.Spectral(), device=qp.device("default.mixed", readout_prob=flip), **options)
    for each in device, ph.gate_by_gate(device):
        result = ph.estimate(S, OVERLAP, ph.Spectral(), device=each, shots=10**5, seed=0, **options)
        assert abs(result.value - truth.value) < 4 * result.stderr


class Misturned(Undo):
    turn = 1.5


@pytest.mark.parametrize("device", ["lightning.qubit", "default.qubit", "default.mixed"])
def test_own_gates_decide_the_value(device):
    right = ph.estimate(HALF, OVERLAP, method_of(Lookup, Undo), device=device)
    assert right.value == pytest.approx(9) and right.reliable
    slipped = 10 * (np.sin(np.pi / 6 + 0.2) / 5 + 4 / 5)
    misturned = 10 * np.array([0.5, 2]) @ [np.cos(0.75), np.sin(0.75)] / 5**0.5
    for method, value in (method_of(lambda s: Lookup(s, slip=0.4)), slipped), (method_of(Lookup, Misturned), misturned):
        with pytest.warns(ph.PsiHHLWarning, match="gates and the closed form"):
            wrong = ph.estimate(HALF, OVERLAP, method, device=device)
        assert wrong.value == pytest.approx(value)
        assert wrong.bias_bound >= abs(value - 9) > 0.1
        assert ph.estimate(HALF, OVERLAP, method, device="model").value == pytest.approx(9)


@dataclass(frozen=True)
class Broken(ph.PhaseEstimation):
    def gates(self, wires, control=()):
        raise RuntimeError("no gates")


@dataclass(frozen=True)
class Vouched(Broken):
    def simulate(self, simulation, order=0):
        return super().simulate(simulation, order)


def test_only_a_simulate_of_ones_own_skips_the_gates():
    with pytest.raises(RuntimeError, match="no gates"):
        ph.estimate(HALF, OVERLAP, method_of(Broken))
    result = ph.estimate(HALF, OVERLAP, method_of(Vouched))
    assert (result.value, result.route) == (pytest.approx(9, rel=1e-3), "shortcut")


@pytest.mark.parametrize(
    ("flags", "route"), [([], "shortcut"), (["--gate-by-gate"], "gates"), (["--device", "model"], "formulas")]
)
def test_the_command_line_says_the_route(flags, route, tmp_path, capsys):
    (tmp_path / "A.csv").write_text("2,1\n1,3\n")
    command = ["estimate", str(tmp_path / "A.csv"), "--method", "spectral", *flags]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["route"] == route
    main(command)
    assert route in capsys.readouterr().out
