"""Whatever is known against an error bar makes its result not reliable, and a noisy device is mitigated unasked."""

import warnings

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noise_models import aer_noise, line, noisy
from oracle import Plain, covers
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeJakartaV2

import psihhl_pl as ph

S, X, OVERLAP = ph.LinearSystem([[2, 1], [1, 3]], [1, 2]), np.array([0.2, 0.6]), ph.Overlap()  # its overlap is 1.4
CLOCK = ph.Clock(4, tolerance=0.01)
quietly = pytest.mark.filterwarnings("ignore::psihhl_pl.errors.PsiHHLWarning")


def counts_of(plan, device=None, shots=10**6):
    rng = np.random.default_rng(0)
    found = [np.maximum(np.array(qnode(), float), 0) for qnode in plan.qnodes(device)]
    return [dict(enumerate(rng.multinomial(n, p / p.sum()))) for n, p in zip(plan.allocate(shots), found, strict=True)]


@quietly
@pytest.mark.parametrize("shots", [None, 10**6])
def test_a_noisy_simulator_is_mitigated_unasked(shots):
    mild, strong = (ph.estimate(S, OVERLAP, shots=shots, seed=0, device=noisy(rate)) for rate in (1e-3, 0.05))
    assert mild.method == strong.method == ph.Mitigated(ph.Spectral(), calibrate=True)
    assert mild.reliable and covers(mild, 1.4) and mild.value == pytest.approx(1.4, rel=0.01)
    assert not strong.reliable and "not reliable" in str(strong)


def test_every_verb_takes_the_same_default():
    options = {"device": noisy(3e-4), "clock": CLOCK}
    result = ph.solve(S.A, S.b, **options)
    assert result.method == ph.resources(S, ph.Solution(), **options).method == ph.Mitigated(ph.HHL(), calibrate=True)
    assert result.reliable and covers(result, X).all()
    assert np.asarray(ph.linalg.solve(S.A, S.b, **options)) == pytest.approx(result.value, rel=1e-6)


def test_a_transform_that_cancels_folds_is_not_mitigated():
    result = ph.estimate(S, OVERLAP, clock=CLOCK, device=qp.transforms.cancel_inverses(qp.device("default.qubit")))
    assert result.method == ph.Spectral() and result.reliable and covers(result, 1.4)


class Overturning(Plain):
    """A plugin whose noise no tape shows: each CNOT turns its control a little."""

    def execute(self, circuits, execution_config=None):
        def turned(gate):
            return [gate, qp.RY(0.1, gate.wires[0])] if gate.name == "CNOT" else [gate]

        tapes = [tape.copy(operations=[x for gate in tape.operations for x in turned(gate)]) for tape in circuits]
        return super().execute(tapes, execution_config)


@quietly
def test_noise_that_a_plugin_hides():
    options = {"clock": ph.Clock(3, tolerance=0.1), "device": Overturning(seed=0)}
    assert isinstance(ph.estimate(S, OVERLAP, **options).method, ph.Mitigated)
    result = ph.estimate(S, OVERLAP, ph.Spectral(), shots=10**5, seed=0, **options)
    assert not result.reliable and "without noise" in str(result)


@pytest.mark.parametrize("method", [ph.Spectral(), ph.HHL()])
@pytest.mark.parametrize("device", [noisy(0.01), FakeJakartaV2()], ids=["default.mixed", "chip"])
def test_a_named_method_runs_as_it_is_and_is_not_reliable(method, device):
    with pytest.warns(ph.PsiHHLWarning) as caught:
        result = ph.estimate(S, OVERLAP, method, shots=2000, seed=0, clock=CLOCK, device=device)
    assert any("not the device's noise" in str(each.message) for each in caught)
    assert result.method == method and not result.reliable


@quietly
def test_faint_noise_matters_only_beside_a_small_error_bar():
    few, many = (ph.estimate(S, OVERLAP, ph.Spectral(), shots=n, seed=0, device=noisy(1e-5)) for n in (10**3, 10**9))
    assert few.reliable and covers(few, 1.4, 0.999)
    assert not many.reliable


@pytest.mark.parametrize(
    "device", [qp.device("default.mixed", readout_prob=0.05), line(aer_noise(1e-4, misread=0.05))], ids=["mixed", "aer"]
)
def test_misread_bits_are_covered_only_by_calibration(device):
    options = {"shots": 20_000, "seed": 0, "clock": CLOCK, "device": device}
    with pytest.warns(ph.PsiHHLWarning, match="calibrate=True"):
        assert not ph.estimate(S, OVERLAP, ph.Mitigated(ph.Spectral()), **options).reliable
    result = ph.estimate(S, OVERLAP, **options)
    assert result.reliable and covers(result, 1.4, 0.999)


@pytest.mark.parametrize("told", [True, False])
def test_noisy_counts_are_not_reliable_whether_or_not_the_plan_knows_the_device(told):
    device = noisy(0.01)
    plan = ph.plan(S, OVERLAP, ph.Spectral(), clock=CLOCK, device=device if told else None)
    with pytest.warns(ph.PsiHHLWarning, match="noise"):
        result = plan.estimate(counts_of(plan, device))
    assert not result.reliable and not covers(result, 1.4)


def test_a_chips_raw_counts_are_not_reliable():
    backend = FakeJakartaV2()
    plan = ph.plan(S, OVERLAP, ph.Spectral(), clock=CLOCK, device=backend)
    counts = backend.run(plan.to_qiskit(), shots=300, seed_simulator=0).result().get_counts()
    with pytest.warns(ph.PsiHHLWarning, match="not the device's noise"):
        assert not plan.estimate([counts], "qiskit").reliable


@pytest.mark.parametrize("wrap", [lambda x: x, ph.Mitigated, lambda x: ph.Mitigated(x, calibrate=True)])
def test_the_counts_of_another_plan_are_not_reliable(wrap):
    own, other = (ph.plan(S, OVERLAP, wrap(ph.PsiHHL(alpha, 0.9)), clock=CLOCK) for alpha in (0.5, 0.55))
    counts = counts_of(own)
    assert own.estimate(counts).reliable and covers(own.estimate(counts), 1.4, 0.999)
    with pytest.warns(ph.PsiHHLWarning, match="α = 0.50 and γ = 0.90"):
        assert not other.estimate(counts).reliable


def test_a_doubtful_bit_order_is_not_reliable():
    plan = ph.plan(S, OVERLAP, ph.Spectral())
    with pytest.warns(ph.PsiHHLWarning, match='bit_order="pennylane"'):
        assert not plan.estimate(counts_of(plan), "qiskit").reliable


@quietly
def test_linalg_gives_no_solution_that_noise_leaves_unreliable():
    with pytest.raises(ph.InputError, match=r"not reliable.*throw=False"):
        ph.linalg.solve(S.A, S.b, shots=500, seed=0, device=FakeGuadalupeV2())
    options = {"clock": CLOCK, "device": noisy(0.05)}
    assert np.isnan(ph.linalg.solve(S.A, S.b, throw=False, **options)).all()
    raw = ph.solve(S.A, S.b, method=ph.HHL(), **options).value
    assert np.asarray(ph.linalg.solve(S.A, S.b, ph.HHL(), **options)) == pytest.approx(raw, rel=1e-6)


@settings(max_examples=15)
@given(st.sampled_from([ph.HHL(), ph.Spectral()]), st.integers(3, 10**4), st.integers(2, 4), st.integers(0, 99))
def test_every_result_that_is_not_reliable_has_a_warning_that_is_in_its_notes(method, shots, qubits, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ph.estimate(S, OVERLAP, method, shots=shots, seed=seed, clock=ph.TextbookClock(qubits), device="model")
    said = {str(each.message) for each in caught if each.category is ph.PsiHHLWarning}
    assert said <= set(result.notes)
    assert result.reliable != any("too few shots" in text or "means nothing" in text for text in said)
