"""The figures of varying materials and the multilevel frame: python tests/benchmarks/equations.py [study ...]"""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
from speed import _peak

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.problem.quantities import problem_of
from psihhl_pl.spectra.forecast import forecast_model

CHECKS, REGION = [[1, 10], [10, 1]], [[0, 1], [0, 0]]


def checkerboard(shape):
    return ph.LinearSystem(ops.Diffusion(shape, ops.Field(CHECKS, shape, period=8)))


def problem(name):
    square, odd, overlap = (2**20,) * 2, (2**20 - 1,) * 2, ph.Overlap()
    if name == "checkerboard":
        return checkerboard(square), overlap
    if name == "region":
        return ph.LinearSystem(ops.Laplacian(square)), ph.Overlap(ops.Field(REGION, square))
    if name == "Helmholtz":  # the two lowest eigenvalues are 2 and 5 times (π/n)²
        return ph.LinearSystem(ops.Laplacian(square) - 3.5 * (np.pi / 2**20) ** 2 * ops.Identity(2**40)), overlap
    shape = (2**20 - 1,) * 3 if "3-D" in name else odd
    system = checkerboard(shape) if "checkerboard" in name else ph.LinearSystem(ops.Laplacian(shape))
    return system.preconditioned("multilevel"), overlap


def priced(name, cheapest):
    warnings.simplefilter("ignore", ph.PsiHHLWarning)
    start, (system, quantity) = time.process_time(), problem(name)
    cost = ph.compare(system, quantity, cost="seconds").rows[0] if cheapest else ph.resources(system, quantity)
    counts = f"{cost.queries:.4g} queries, {cost.toffolis:.3g} Toffolis, {cost.shots:.3g} shots {cost.shots_caveat}"
    spent, machine = time.process_time() - start, cost.physical()
    print(f"{name}, κ = {system.kappa:.3g}: {cost.name}, {cost.qubits} qubits, {counts}")
    print(f"  {cost.queries / system.kappa**0.5:.1f} √κ, {cost.toffolis / cost.queries:.0f} Toffolis a query")
    print(f"  {machine.qubits:.2g} physical qubits for {machine.total_seconds / 3600:.3g} hours")
    print(f"  counted in {spent:.1f} s of CPU time and {_peak():.0f} MiB", flush=True)


def in_new_processes(names, cheapest=False):
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(priced, name, cheapest).result()


def plain():
    in_new_processes(["checkerboard", "region", "Helmholtz"])


def frame():
    in_new_processes(["Poisson in the frame", "checkerboard in the frame", "3-D Poisson in the frame"])


def cheapest():
    in_new_processes(["Poisson in the frame", "checkerboard in the frame", "3-D Poisson in the frame"], cheapest=True)


def forecasts():
    """The shots that a coarser grid forecasts, over those from the grid's own model."""
    well = np.zeros((15, 15, 15))
    well[5, 5, 5] = 1  # two points wide on the coarser grid, which is the least that it allows
    small_source = ph.LinearSystem(ops.Laplacian((63, 63, 63)), ops.Field(well, (63, 63, 63)))
    for plain, framed, region in (
        (checkerboard((511, 511)), False, ops.Field(REGION, (511, 511))),
        (checkerboard((511, 511)), True, ops.Field(REGION, (511, 511))),
        (small_source, True, ops.Field([[[0]], [[1]]], (63, 63, 63))),
    ):
        for quantity in ph.Overlap(), ph.Overlap(region):
            system = plain.preconditioned("multilevel") if framed else plain
            own, method = problem_of(system, quantity), ph.PsiHHL(0.4)
            shots = ph.resources(system, quantity, method).shots
            states = (own.rhs,) if own.reference is own.rhs else (own.rhs, own.reference)
            model = forecast_model(system._given, system._solved, states)
            with patch.object(system._solved, "model", return_value=model), patch.dict(system._embeddings, clear=True):
                forecast = ph.resources(system, quantity, method)
            assert forecast.shots_are_forecast
            print(f"{system}, {len(states)} states: {shots:.3g} shots, forecast {forecast.shots / shots:.2f} times")


def coverage():
    """How often 95% intervals of tuned Psi-HHL in the frame hold the truth."""
    shape = (71, 63)
    for name, system in ("k = 1", ph.LinearSystem(ops.Laplacian(shape))), ("checkerboard", checkerboard(shape)):
        for quantity in ph.Overlap(), ph.Overlap(ops.Field(REGION, shape)):
            framed, truth = system.preconditioned("multilevel"), system.exact(quantity)
            best = ph.tune(framed, quantity, ph.PsiHHL(), device="model")
            for shots in 10**4, 10**6:
                runs = (ph.estimate(framed, quantity, best, shots=shots, seed=s, device="model") for s in range(400))
                covered = np.mean([low <= truth <= high for low, high in (each.interval() for each in runs)])
                print(f"{name}, {quantity.state or 'b'}, {shots:.0e} shots: {covered:.1%} of 400 cover", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.PsiHHLWarning)
    studies = {study.__name__: study for study in (plain, frame, cheapest, forecasts, coverage)}
    for name in sys.argv[1:] or studies:
        studies[name]()
