"""The solution vector, with iterative refinement."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..inference.result import Estimate
from ..problem.embedding import Dense
from ..problem.inputs import EPS, length, whole_number
from ..problem.quantities import Solution
from ..problem.system import LinearSystem, embedding_of, with_b
from .arguments import as_rng
from .estimate import estimate


def solve(A: Any, b: Any, *, refine: int = 0, **options: Any) -> Estimate:
    """The ``Estimate`` of ``x = A⁺b``.

    Args:
        refine: more rounds, each of which solves for the residual ``b − Ax`` on the circuits and adds the
            result. The error left is the last round's, plus rounding. It stops early once rounding is reached.
            It gains little if ``b`` is not in A's range, since the residual then stays large.
        options: ``LinearSystem``'s ``bounds``, ``definite`` and ``trotter_steps``, and ``estimate``'s
            ``method`` and keywords. ``shots`` and ``rtol`` are for each round; the result's ``shots`` is the
            total, and its ``counts`` are the last round's.

    >>> ph.solve([[0, 2], [1, 0]], [4, -3]).value.round(2)
    array([-3.,  2.])
    """
    system = LinearSystem(A, b, **{k: options.pop(k) for k in ("bounds", "definite", "trotter_steps") if k in options})
    return solve_system(system, refine, **options)


def solve_system(system: LinearSystem, refine: int, **options: Any) -> Estimate:
    refine, embedding = whole_number(refine, "refine", 0, 1000), embedding_of(system)
    options["seed"] = as_rng(options.get("seed"), options.get("device"))
    result = estimate(system, Solution(), **options)
    if not refine:
        return result

    options |= {"method": result.method, "clock": result.clock}
    matrix = system.A if isinstance(embedding, Dense) else embedding.matrix() * embedding.sign * embedding.spectrum.high
    # The residual is rounded by about eps·‖A‖‖x‖, and the next correction inverts that too.
    floor = 4 * np.sqrt(system.shape[1]) * embedding.spectrum.kappa * EPS
    for _ in range(refine):
        if length(result.stderr) + result.bias_bound < floor * length(result.value):
            break
        # No residual shows the error in A's null space, so no later round would remove it.
        value = embedding.without_null_part(result.value) if isinstance(embedding, Dense) else result.value
        residual = system.b - matrix @ value
        if not residual.any():
            result = replace(result, value=value)
            break
        last = estimate(with_b(system, residual), Solution(), **options)
        shots = last.shots and last.shots + (result.shots or 0)
        result = replace(
            last,
            value=value + last.value,
            shots=shots,
            pilot_shots=result.pilot_shots,
            queries=result.queries + last.queries,
        )
    return replace(result, bias_bound=result.bias_bound + floor * length(result.value))
