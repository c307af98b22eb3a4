"""Tuning against a device's bias as well as its shot noise."""

import itertools

import numpy as np
import optax
import pennylane as qp
import pytest
from noise_models import noisy
from oracle import TOY_B

import psihhl_pl as ph


@pytest.mark.filterwarnings("ignore:the error bar covers")
def test_it_beats_plain_hhl_and_the_noiseless_tuning_on_another_right_hand_side():
    toy, quantity, clock, device = ph.examples.toy(4), ph.Overlap(), ph.TextbookClock(4), noisy(1e-3)
    quiet = ph.tune(toy, quantity, ph.PsiHHL(), clock=clock, device="model")
    tuned = ph.tune(toy, quantity, ph.PsiHHL(), shots=10**6, fixed="gamma", steps=3, clock=clock, device=device)
    for b in np.array(TOY_B), TOY_B * np.array([1.1, 0.8, 1.2, 0.9]):
        system, truth = ph.LinearSystem(toy.A, b), b @ np.linalg.solve(toy.A, b)
        options, errors = {"clock": clock, "device": device}, []
        for method in tuned, quiet, ph.HHL():
            bias = ph.estimate(system, quantity, method, **options).value - truth
            errors.append(bias**2 + float(ph.variance(system, quantity, method, **options)) / 10**6)
        assert errors[0] < errors[1] < errors[2]


def test_a_failure_of_the_device_is_not_blamed_on_the_optimizer(monkeypatch):
    device, runs = qp.device("lightning.qubit"), itertools.count()
    execute = device.execute
    monkeypatch.setattr(device, "execute", lambda *x: execute(*x) if next(runs) < 4 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ph.tune(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), optimizer=optax.lbfgs(), device=device)
