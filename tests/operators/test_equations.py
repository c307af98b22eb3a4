"""Equations on grids, with and without the multilevel frame, against closed forms and SciPy."""

import grids
import jax
import numpy as np
import pennylane as qp
import pytest
import qiskit.qasm2
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit_aer import AerSimulator
from scipy.sparse.linalg import spsolve
from sparse_states import run

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.problem.quantities import problem_of

DD, DN, ND, NN = grids.ENDS
CHECKS, WELL, REGION = [[1, 10], [10, 1]], [[0, 0, 0], [0, 1, 0], [0, 0, 0]], [[0, 1], [0, 0]]
METHODS = [ph.PsiHHL(), ph.HHL(), ph.Balanced(), ph.Spectral(), ph.QSVT(), ph.Filter(), ph.Amplified(ph.HHL(), 2)]


def flow(shape, k=CHECKS, period=4, boundary=(DN, DD), shift=0.0):
    """Return the system of a well in a material, the mean over a region, and that mean by SciPy."""
    A = ops.Diffusion(shape, ops.Field(k, shape, period), boundary=list(boundary))
    b, region = grids.field(WELL, shape).ravel(), grids.field(REGION, shape).ravel()
    matrix = grids.diffusion(grids.field(k, shape, period), [1, 1], boundary) + shift * scipy.sparse.eye_array(b.size)
    system = ph.LinearSystem(A + shift * ops.Identity(b.size) if shift else A, ops.Field(WELL, shape))
    return system, ph.Overlap(ops.Field(REGION, shape)), region @ spsolve(matrix.tocsc(), b.astype(float))


def assert_within_bias(result, truth, tolerance=5e-3):
    assert np.linalg.norm(result.value - truth) <= result.bias_bound <= tolerance * np.linalg.norm(truth)


def on_aer(plan):
    found = []
    for text in plan.to_openqasm():
        circuit = qiskit.qasm2.loads(text, custom_instructions=qiskit.qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        circuit.remove_final_measurements()
        circuit.save_probabilities(list(reversed(range(circuit.num_qubits))))
        found.append(AerSimulator().run(circuit).result().data()["probabilities"])
    return float(plan.value(found))


def test_a_layered_rod_meets_its_closed_form():
    """A unit source at the insulated end sends a unit flux through every edge, so their resistances add."""
    k = np.repeat([1.0, 8.0, 2.0], 20)
    A = ops.Diffusion(60, ops.Field([1, 8, 2], 60), boundary=[ND])
    resistance = (1 / k[1:] + 1 / k[:-1]).sum() / 2 + 1 / k[-1]
    system = ph.LinearSystem(A, np.eye(60)[0])
    for each in system, system.preconditioned("multilevel"):
        assert_within_bias(ph.estimate(each, ph.Overlap(), ph.HHL(), device="model"), resistance)


@pytest.mark.parametrize("framed", [False, True])
@pytest.mark.parametrize(("shape", "shift"), [((15, 10), 0.05), ((70, 63), 0)])
def test_the_mean_over_a_region_meets_scipy(shape, shift, framed):
    system, region, truth = flow(shape, shift=shift)
    system = system.preconditioned("multilevel") if framed else system
    assert system.exact(region) == pytest.approx(truth, rel=1e-6)
    assert_within_bias(ph.estimate(system, region, ph.HHL(), device="model"), truth, 0.05)


@pytest.mark.parametrize(
    ("k", "ends", "framed"), [([1.0, 2], ND, False), ([[1.0, 2], [2, 1]], DD, False), ([1.0, 1, 1], DD, True)]
)
def test_the_smallest_grids_gate_by_gate_and_on_aer(k, ends, framed):
    k = np.array(k)
    system = ph.LinearSystem(ops.Diffusion(k.shape, k, boundary=[ends] * k.ndim), np.arange(1.0, k.size + 1))
    system = system.preconditioned("multilevel") if framed else system
    truth = system.b @ np.linalg.solve(grids.diffusion(k, [1] * k.ndim, [ends] * k.ndim).toarray(), system.b)
    method, device = ph.QSVT(tolerance=0.01), ph.gate_by_gate(qp.device("lightning.qubit"))
    result = ph.estimate(system, ph.Overlap(), method, device=device)
    assert_within_bias(result, truth, 0.02)
    assert on_aer(ph.plan(system, ph.Overlap(), method)) == pytest.approx(result.value, rel=1e-5)


FIELDS = ph.LinearSystem(ops.Laplacian(80) + 8 * ops.Identity(80), ops.Field([1, 0, -2], 80))


@pytest.mark.parametrize(
    ("quantity", "method"),
    [
        (ph.Overlap(), ph.QSVT(tolerance=0.05, readout="uncompute")),
        (ph.Overlap(), ph.Amplified(ph.QSVT(tolerance=0.1), 1)),
        (ph.Overlap(), ph.Filter(tolerance=0.1)),
        (ph.Overlap(ops.Field([0, 1], 80, period=6)), ph.QSVT(tolerance=0.05)),
        (ph.Overlap(), ph.QSVT(tolerance=0.2, readout="swap")),
    ],
)
def test_circuits_that_prepare_fields_on_work_wires_give_the_models_outcomes(quantity, method):
    plan = ph.plan(FIELDS, quantity, method)
    model = ph.estimate(FIELDS, quantity, method, device="model")
    counts = []
    for experiment in plan._estimator.experiments:
        states, amplitudes = run(experiment.gates(), range(experiment.qubits), [0])
        shots = np.round(np.abs(amplitudes) ** 2 * 1e13).astype(int).tolist()
        counts.append({f"{state:0{experiment.qubits}b}": n for state, n in zip(states.tolist(), shots, strict=True)})
    assert plan.estimate(counts).value == pytest.approx(model.value, rel=1e-4)


@pytest.mark.parametrize(
    ("shape", "value"), [((255, 255), 0.03514251 * 256**4), ((31, 31, 31), 0.02005100 * 32**5)], ids=["2-D", "3-D"]
)
def test_poissons_known_values_in_the_frame(shape, value):
    system = ph.LinearSystem(ops.Laplacian(shape)).preconditioned("multilevel")
    assert_within_bias(ph.estimate(system, ph.Overlap(), device="model"), value)
    assert system.kappa == pytest.approx(2 * len(shape) * np.log2(shape[0] + 1), rel=0.06)


@pytest.mark.parametrize("method", [*METHODS, ph.Mitigated(ph.PsiHHL())], ids=repr)
def test_every_method_in_the_frame(method):
    system, region, _ = flow((70, 63), k=[[1, 2], [2, 1]])
    framed = system.preconditioned("multilevel")
    for quantity in [ph.Overlap()] if isinstance(method, ph.Spectral) else [ph.Overlap(), region]:
        result = ph.estimate(framed, quantity, method, shots=10**9, seed=0, device="model")
        assert abs(result.value - framed.exact(quantity)) < 4 * result.stderr + result.bias_bound
        assert result.stderr < 0.05 * result.value


@pytest.mark.parametrize("quantity", [ph.Solution(), ph.Norm(), ph.Expectation(np.diag(np.arange(42.0)), True)])
def test_the_other_quantities_in_the_frame(quantity):
    system, *_ = flow((7, 6))
    framed, truth = system.preconditioned("multilevel"), system.exact(quantity)
    assert_within_bias(ph.estimate(framed, quantity, ph.HHL(), device="model"), truth, 0.2)
    result = ph.estimate(framed, quantity, ph.HHL(), shots=10**10, seed=0, device="model")
    assert np.all(np.abs(result.value - truth) < 4.5 * result.stderr + 2e-3 * np.abs(truth).max())
    np.testing.assert_allclose(np.sqrt(np.diagonal(ph.covariance([result]))), result.stderr, rtol=1e-3)
    assert ph.resources(framed, quantity, ph.HHL()).toffolis > 0


@pytest.mark.parametrize("shape", [(7, 6), (70, 63)])
def test_a_function_of_quantities_in_the_frame(shape):
    system, region, _ = flow(shape, k=[[1, 2], [2, 1]])
    other = ph.Overlap() if shape[0] > 7 else ph.Solution()
    ratio = ph.Combined(lambda first, second: second.sum() / first, [region, other])
    result = ph.estimate(system.preconditioned("multilevel"), ratio, ph.HHL(), shots=10**10, seed=0, device="model")
    assert result.value == pytest.approx(system.exact(ratio), rel=0.01)


def test_solve_takes_a_field_as_one_right_hand_side():
    A, b = ops.Laplacian((3, 4)), ops.Field([[1, 0]], (3, 4))
    assert_within_bias(ph.solve(A, b, device="model"), spsolve(A.matrix().tocsc(), b.array().ravel()), 0.05)


def test_the_other_verbs_in_the_frame():
    system, region, _ = flow((7, 6))
    framed = system.preconditioned("multilevel")
    assert 0 < ph.postselection(framed, ph.PsiHHL(), device="model").p1 < 1
    assert ph.compare(framed, region, [ph.PsiHHL(), ph.QSVT()], device="model").rows[0].shots > 0

    def variance(alpha, gamma):
        return ph.variance(framed, region, ph.PsiHHL(alpha, gamma), device="model")

    with jax.enable_x64():
        slopes, h = jax.grad(variance, (0, 1))(0.5, 0.8), 1e-5
        steps = variance(0.5 + h, 0.8) - variance(0.5 - h, 0.8), variance(0.5, 0.8 + h) - variance(0.5, 0.8 - h)
        np.testing.assert_allclose(slopes, np.array(steps) / (2 * h), rtol=1e-5)


@pytest.mark.parametrize(("boundary", "shift"), [((DN, ND), 0), ((DD, DD), -0.008)])
def test_the_closed_form_model_with_fields_meets_scipy(boundary, shift):
    shape = (80, 66)
    _, region, truth = flow(shape, [[1]], None, boundary, shift)
    A = ops.Laplacian(shape, boundary=list(boundary)) + shift * ops.Identity(80 * 66)
    assert_within_bias(ph.estimate(ph.LinearSystem(A, ops.Field(WELL, shape)), region, device="model"), truth, 0.05)


def test_a_rod_of_2_to_the_40_points_has_a_model_and_a_clock_past_40_qubits():
    n = 2**40
    system = ph.LinearSystem(ops.Laplacian(n))
    assert_within_bias(ph.estimate(system, ph.Overlap(), ph.HHL(), device="model"), n * (n + 1) * (n + 2) / 12)
    assert ph.resources(system, ph.Overlap(), ph.HHL()).clock.qubits > 40


@pytest.mark.parametrize("framed", [False, True])
def test_past_the_model_there_is_a_forecast_but_no_value(framed):
    shape = (2**14 - 1,) * 2
    A = ops.Diffusion(shape, ops.Field([[1, 2], [2, 1]], shape, period=8))
    system = ph.LinearSystem(A).preconditioned("multilevel") if framed else ph.LinearSystem(A)
    cost = ph.resources(system, ph.Overlap(), ph.HHL())
    assert cost.shots_are_forecast and not cost.shots_are_bound and 1e3 < cost.shots < 1e6
    assert any("coarser grid of 25" in note for note in cost.notes)
    assert any("would cut κ" in note for note in cost.notes) != framed
    with pytest.raises(ph.TooLargeError, match="past the model's limits"):
        ph.estimate(system, ph.Overlap(), cost, device="model")


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([*grids.ENDS, "periodic"]), st.sampled_from([0.0, 0.01, -0.003, -7.0]))
def test_the_closed_form_model_is_within_its_own_error_for_any_fields(seed, ends, shift):
    rng, shape = np.random.default_rng(seed), (67, 64)
    fields = [ops.Field(rng.normal(size=(2, 3)), shape, int(rng.choice([2, 3, 9, 67]))) for _ in range(2)]
    b, state = (field.array().ravel() for field in fields)
    A = ops.Laplacian(shape, boundary=[ends, DD]) + shift * ops.Identity(b.size)
    x = spsolve(scipy.sparse.csc_array(A.matrix()), b)
    problem = problem_of(ph.LinearSystem(A, fields[0]), ph.Overlap(fields[1]))
    embedding = problem.embedding
    found = np.vdot(embedding.in_eigenbasis(problem.reference), embedding.modelled_solution) / embedding.spectrum.high
    error = abs(found * embedding.spectrum.sign * fields[0].norm - state @ x / fields[1].norm)
    assert embedding.model.states and error <= embedding.modes.rounding * np.linalg.norm(x)


def test_a_small_source_in_3d_is_forecast_from_a_grid_that_holds_it():
    shape, well = (4095,) * 3, np.zeros((16,) * 3)
    well[5, 6, 7] = 1
    source = ops.Field(well, shape)
    assert (source / source.norm).norm == pytest.approx(1)
    system = ph.LinearSystem(ops.Laplacian(shape), source).preconditioned("multilevel")
    assert any("63×63×63" in note for note in ph.resources(system, ph.Overlap(), ph.HHL()).notes)


def test_a_checkerboard_takes_the_root_of_kappa_in_queries_and_no_more_rotations_on_a_finer_grid():
    def counted(side):
        system = ph.LinearSystem(ops.Diffusion((side, side), ops.Field(CHECKS, (side, side), period=8)))
        cost = ph.resources(system, ph.Overlap(), ph.PsiHHL())
        queries = [part for name, part in cost.parts.items() if name.startswith("queries of A")]
        assert cost.queries <= 64 * system.kappa**0.5 and cost.toffolis <= 1000 * cost.queries
        return sum(part["rotations"] for part in queries) / cost.queries

    assert 0 < counted(2**20) <= counted(2**10)


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (np.eye(3), "not one Laplacian or Diffusion"),
        (ops.Laplacian(7) - 0.1 * ops.Identity(7), "negative multiple of the identity"),
        (-ops.Laplacian(7), "Negate both"),
        (ops.Laplacian(8, boundary="periodic") + ops.Identity(8), "periodic axis"),
        (ops.Laplacian(8, boundary="neumann"), "singular"),
        (ops.Laplacian((3, 3, 3, 3)), "three at most"),
        (ops.Laplacian((10**6, 2**20)), r"nearest such grid is \(1048575, 1048576\)"),
    ],
)
def test_the_frame_is_refused_with_the_nearest_case_that_works(A, message):
    with pytest.raises(ph.InputError, match=message):
        ph.LinearSystem(A).preconditioned("multilevel")
