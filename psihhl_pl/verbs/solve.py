"""The solution vector, with iterative refinement."""

from dataclasses import replace
from typing import Any

from ..inference.result import Estimate
from ..problem.inputs import length, whole_number
from ..problem.quantities import Solution
from ..problem.system import LinearSystem, for_entries, refinable, rounding_floor, with_b
from .arguments import as_rng, given_clock
from .estimate import estimate
from .scaling import system_to_run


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
    refine, clock = whole_number(refine, "refine", 0, 1000), given_clock(options.get("method"), options.get("clock"))
    system = for_entries(system_to_run(system, clock, options.get("device")))
    options["seed"] = as_rng(options.get("seed"), options.get("device"))
    result = estimate(system, Solution(), **options)
    if not refine:
        return result

    options |= {"method": result.method, "clock": result.clock}
    for _ in range(refine):
        if length(result.stderr) + result.bias_bound < rounding_floor(system, result.value):
            break
        value, residual = refinable(system, result.value)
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
    return replace(result, bias_bound=result.bias_bound + rounding_floor(system, result.value))
