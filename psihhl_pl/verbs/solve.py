"""The solution vector, with iterative refinement."""

from dataclasses import replace
from typing import Any

from ..inference.result import Estimate, side_by_side
from ..limits import check_memory
from ..problem.inputs import as_array, length, shape_of, whole_number
from ..problem.quantities import Solution
from ..problem.system import LinearSystem, for_entries, refinable, rounding_floor, with_b
from ..progress import progress
from .arguments import as_method, as_rng, given_clock
from .estimate import estimate
from .scaling import system_to_run


def solve(A: Any, b: Any, *, refine: int = 0, **options: Any) -> Estimate:
    """The ``Estimate`` of ``x = A⁺b``.

    Args:
        b: a vector, or a matrix with a right-hand side in each column. Each column is then solved for by itself, with
            ``shots`` of its own, and ``value`` has a column for each. One row or one column is a vector.
        refine: more rounds, each of which solves for the residual ``b − Ax`` on the circuits and adds the
            result. The error left is the last round's, plus rounding. It stops early once rounding is reached.
            It gains little if ``b`` is not in A's range, since the residual then stays large.
        options: ``LinearSystem``'s ``bounds``, ``definite`` and ``trotter_steps``, and ``estimate``'s
            ``method`` and keywords. ``shots`` and ``rtol`` are for each round; the result's ``shots`` is the
            total, and its ``counts`` are the last round's.

    Raises:
        InputError: if an argument is bad, or the method cannot give a solution.
        TooLargeError: if the device cannot hold the circuits.

    >>> ph.solve([[0, 2], [1, 0]], [4, -3]).value.round(2)
    array([-3.,  2.])
    """
    settings = {name: options.pop(name) for name in ("bounds", "definite", "trotter_steps") if name in options}
    shape = shape_of(b)
    if len(shape) != 2 or min(shape) < 2:
        return solve_system(LinearSystem(A, b, **settings), refine, **options)

    check_memory(100 * shape[0] * shape[1], f"a b of {shape[0]}×{shape[1]}", "Give fewer columns.")
    columns, method = as_array(b, "b").T, options.get("method")
    system = LinearSystem(A, columns[columns.any(axis=1).argmax()], **settings)
    options |= {
        "seed": as_rng(options.get("seed"), options.get("device")),
        "clock": given_clock(method, options.get("clock")),
    }
    system, results = system_to_run(system, options["clock"], options.get("device")), []
    for column in progress(columns, "solving"):
        results.append(solve_system(with_b(system, column), refine, **options) if column.any() else None)
        if results[-1] and method is not None:
            options["method"] = as_method(method)  # a Tuning's pilot counts once
    return side_by_side(results)


def solve_system(system: LinearSystem, refine: int, **options: Any) -> Estimate:
    refine, clock = whole_number(refine, "refine", 0, 1000), given_clock(options.get("method"), options.get("clock"))
    system = for_entries(system_to_run(system, clock, options.get("device")))
    options["seed"] = as_rng(options.get("seed"), options.get("device"))
    result = estimate(system, Solution(), **options)
    if not refine:
        return result

    # The library's choice is tuned once. A method that was given may settle anew, as a filter's guess of ‖x‖ must.
    given = options.get("method")
    options |= {"method": result.method if given is None else as_method(given), "clock": result.clock}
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
            pilot_shots=result.pilot_shots + last.pilot_shots,
            queries=result.queries + last.queries,
        )
    return replace(result, bias_bound=result.bias_bound + rounding_floor(system, result.value))
