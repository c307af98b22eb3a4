"""Wrappers as a user would write them, with public names alone; and fields whose names mean nothing to the library."""

from dataclasses import dataclass

import jax
import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph

SYSTEM, CLOCK = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2)
OPTIONS = {"clock": CLOCK}


@dataclass(frozen=True)
class Same(ph.Wrapper):
    def wrap(self, inner):
        return inner


def richardson(moments):
    return 2 * moments[0] - moments[1]


@dataclass(frozen=True)
class Twice(ph.Wrapper):
    """Each circuit runs as it is, and with its rotations merged."""

    def wrap(self, inner):
        return inner.pooled(
            lambda pool: ph.Pool([pool, pool.transformed(qp.transforms.merge_rotations)], richardson, (2, 1))
        )

    def review(self, measured):
        return ph.Review(bias=1e-3)


@pytest.mark.parametrize(("wrapper", "factor", "circuits"), [(Same, 1, 2), (Twice, 9, 4)])
def test_a_wrapper_gets_every_verb(wrapper, factor, circuits, tmp_path):
    inner, quantity = ph.PsiHHL(0.4, 0.9), ph.Overlap()
    method, exact = wrapper(inner), SYSTEM.exact(quantity)
    result = ph.estimate(SYSTEM, quantity, method, shots=10**5, seed=0, **OPTIONS)
    assert result.interval(0.999)[0] < exact < result.interval(0.999)[1]
    assert (result.bias_bound > 1e-3) == (wrapper is Twice)
    np.testing.assert_allclose(
        ph.solve(SYSTEM.A, SYSTEM.b, method=method, **OPTIONS).value, np.linalg.solve(SYSTEM.A, SYSTEM.b)
    )

    def variance(each):
        return ph.variance(SYSTEM, quantity, each, device="model", **OPTIONS)

    assert variance(method) == pytest.approx(factor * float(variance(inner)), rel=1e-5)
    assert jax.grad(variance)(method).method.alpha == pytest.approx(
        factor * float(jax.grad(variance)(inner).alpha), rel=1e-4
    )
    best = ph.tune(SYSTEM, quantity, method, device="model", **OPTIONS)
    best.save(tmp_path / "best.json")
    assert best.variance < variance(method) and ph.Tuning.load(tmp_path / "best.json").method == best.method
    assert (
        ph.compare(SYSTEM, quantity, [method], device="model", **OPTIONS).rows[0].name == f"{wrapper.__name__} PsiHHL"
    )
    cost, plain = (ph.resources(SYSTEM, quantity, each, **OPTIONS) for each in (method, inner))
    assert cost.shots == pytest.approx(factor * plain.shots, rel=1e-3) and cost.cnots == plain.cnots
    steps = ph.plan(SYSTEM, quantity, method, **OPTIONS)
    assert len(steps.to_openqasm()) == circuits
    assert steps.value([qnode() for qnode in steps.qnodes()]) == pytest.approx(exact, rel=1e-5)
    assert ph.postselection(SYSTEM, method, **OPTIONS) == ph.postselection(SYSTEM, inner, **OPTIONS)
    assert ph.sweep([SYSTEM], quantity, [method], device="model", **OPTIONS).rows[0].value == pytest.approx(exact)


@pytest.mark.parametrize(
    "method", [Twice(ph.Mitigated(ph.HHL())), ph.Mitigated(Twice(ph.HHL())), Twice(ph.Amplified(ph.HHL(), 1))]
)
def test_wrappers_nest(method):
    result = ph.estimate(SYSTEM, ph.Norm(), method, device="model", **OPTIONS)
    assert result.value == pytest.approx(SYSTEM.exact(ph.Norm()))


@dataclass(frozen=True)
class Named(ph.Method):
    rounds: int = 3
    tolerance: str = "loose"
    alpha: float = ph.parameter(0.5, low=0.1, high=0.9)  # which is its γ
    readout: int = 7

    def stages(self, problem, clock):
        return {"only": ph.Stage(ph.PhaseEstimation(problem.system, self.alpha, clock), "uncompute")}

    def combine(self, signals):
        return signals["only"]


@dataclass(frozen=True)
class Tilted(Same):
    alpha: float = ph.parameter(7.0, low=5, high=9)


def test_no_behaviour_follows_the_name_of_a_field():
    options = {"device": "model"}
    for method in Named(), ph.Amplified(Named(), 2):
        [row] = ph.compare(SYSTEM, ph.Overlap(), [method], cost="queries", **options)
        core = getattr(row.method, "method", row.method)
        assert (core.rounds, core.tolerance, core.readout) == (3, "loose", 7)
    assert "α" not in repr(ph.compare(SYSTEM, ph.Overlap(), [Named()], **options))
    assert ph.estimate(SYSTEM, ph.Overlap(), Named(), rtol=1e-5, seed=0, **options).method == Named()
    assert ph.postselection(SYSTEM, Named(), **options) == ph.postselection(SYSTEM, ph.HHL(0.5), **options)
    best = ph.tune(SYSTEM, ph.Overlap(), Tilted(Named()), **options).method
    assert (best.alpha, best.method.alpha) == (7, pytest.approx(0.9, abs=1e-3))


def test_faults_of_a_wrapper_are_named():
    @dataclass(frozen=True)
    class Faulty(ph.Wrapper):
        change: object = None

        def wrap(self, inner):
            return self.change and inner.pooled(self.change)

    for change, message in (
        (None, "returned no plan"),
        (lambda pool: [pool], "no Pool"),
        (lambda pool: ph.Pool([pool], shares=[0]), "positive"),
    ):
        with pytest.raises(ph.InputError, match=message):
            ph.estimate(SYSTEM, ph.Overlap(), Faulty(ph.HHL(), change))
