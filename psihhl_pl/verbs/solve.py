"""The verb `solve`, which estimates the whole solution vector, with iterative refinement."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.devices.choice import as_device
from ..errors import InputError
from ..gates.states import Recipe
from ..inference.result import Estimate, side_by_side
from ..methods.hhl import HHL
from ..problem.quantities import Solution
from ..problem.system import LinearSystem, embedding_of, for_entries, residual_of, with_b
from ..tools.display import progress
from ..tools.inputs import EPS, as_array, length, shape_of, whole_number
from ..tools.limits import MAX_SPARSE_DIMENSION, check_memory
from .arguments import as_method, as_rng, given_clock, system_to_run
from .estimate import estimate


def solve(A: Any, b: Any, *, refine: int = 0, **options: Any) -> Estimate:
    """Estimate the solution ``x = A⁺b`` of a linear system from circuit outcomes.

    Args:
        A: the matrix, in any form that ``LinearSystem`` takes.
        b: a vector, or a matrix with a right-hand side in each column. Each column is then solved for by itself, with
            ``shots`` of its own, and ``value`` has a column for each. A single row or column counts as a vector.
        refine: the most rounds of iterative refinement. Each round solves for the residual ``b − Ax`` on the circuits
            and adds the result, so the error left is the last round's, plus rounding. Refinement stops early once
            rounding is reached, or with a note at the first round that gains nothing. It gains little if ``b`` is not
            in A's range, since the residual then stays large.
        options: ``LinearSystem``'s ``bounds``, ``definite`` and ``trotter_steps``, and ``estimate``'s ``method`` and
            keywords. ``shots`` and ``rtol`` apply to each round.

    Returns:
        The ``Estimate`` of ``x``. Its ``shots`` is the total over all rounds, and its ``counts`` are the last round's.

    Raises:
        InputError: if an argument is bad, or the method cannot give a solution.
        TooLargeError: if the device cannot hold the circuits.

    >>> ph.solve([[0, 2], [1, 0]], [4, -3]).value.round(2)
    array([-3.,  2.])
    """
    settings: dict[str, Any] = {
        name: options.pop(name) for name in ("bounds", "definite", "trotter_steps") if name in options
    }
    shape = (b.size,) if isinstance(b, Recipe) else shape_of(b)
    if is_zero(b):
        return _zero(A, shape, settings, options)
    if len(shape) != 2 or min(shape) < 2:
        return solve_system(LinearSystem(A, b, **settings), refine, **options)

    check_memory(100 * shape[0] * shape[1], f"a b of {shape[0]}×{shape[1]}", "Give fewer columns.")
    columns, method = as_array(b, "b").T, options.get("method")
    system = LinearSystem(A, columns[columns.any(axis=1).argmax()], **settings)
    options |= {
        "seed": as_rng(options.get("seed"), options.get("device")),
        "clock": given_clock(method, options.get("clock")),
    }
    system, results = (
        system_to_run(system, options["clock"], options.get("device"), options.get("method"), options.get("rtol")),
        [],
    )
    for column in progress(columns, "solving"):
        results.append(solve_system(with_b(system, column), refine, **options) if column.any() else None)
        if results[-1] and method is not None:
            options["method"] = as_method(method)  # a Tuning's pilot counts once
    return side_by_side(results)


def is_zero(b: object) -> bool:
    """Return whether `b` is an array of zeros, which no quantum state can represent."""
    try:
        return 0 < math.prod(shape_of(b)) <= MAX_SPARSE_DIMENSION and bool(shape_of(b)) and not as_array(b, "b").any()
    except InputError:
        return False


def _zero(A: object, shape: tuple[int, ...], settings: dict[str, Any], options: dict[str, Any]) -> Estimate:
    """Return the estimate x = 0 for a zero `b`, with no circuit run. A, the method and the device are still checked."""
    columns = shape[1:] if len(shape) == 2 and min(shape) > 1 else ()
    system = LinearSystem(A, np.ones(shape[:1] if columns else shape), **settings)
    method, x = options.get("method"), np.zeros((system.shape[1], *columns))
    return Estimate(
        value=x,
        stderr=x.copy(),
        bias_bound=0.0,
        reliable=True,
        shots=None if options.get("shots") is None else 0,
        counts=None,
        method=HHL() if method is None else as_method(method),
        clock=None,
        device=getattr(as_device(options.get("device")), "name", "model"),
        qubits=0,
        constant=0.0,
        notes=("b is zero, so x is zero, and no circuit ran.",),
        _columns=(None,) * math.prod(columns) if columns else (),
    )


def solve_system(system: LinearSystem, refine: int, **options: Any) -> Estimate:
    """Estimate the solution of a system with one right-hand side, with up to `refine` rounds of refinement."""
    refine, clock = whole_number(refine, "refine", 0, 1000), given_clock(options.get("method"), options.get("clock"))
    system = for_entries(
        system_to_run(system, clock, options.get("device"), options.get("method"), options.get("rtol"))
    )
    options["seed"] = as_rng(options.get("seed"), options.get("device"))
    result = estimate(system, Solution(), **options)
    if not refine:
        return result
    # The library's choice is tuned once. A method that was given may settle anew, as a filter's guess of ‖x‖ must.
    given = options.get("method")
    options |= {"method": result.method if given is None else as_method(given), "clock": result.clock}
    for done in range(refine):
        if _error(result) < _rounding_floor(system, result.value):
            break
        value, residual = _refinable(system, result.value)
        if not residual.any():
            result = replace(result, value=value)
            break
        last = estimate(with_b(system, residual, settled=True), Solution(), **options)
        if _error(last) >= _error(result):
            result = replace(result, notes=(*result.notes, _no_gain_note(last, done)), **_total_cost(result, last))
            break
        result = replace(last, value=value + last.value, _curve=(), **_total_cost(result, last))
    return replace(result, bias_bound=result.bias_bound + _rounding_floor(system, result.value))


def _error(result: Estimate) -> float:
    return length(result.stderr) + result.bias_bound


def _total_cost(first: Estimate, second: Estimate) -> dict[str, Any]:
    """Return the shots, pilot shots and queries of two estimates together, as fields of an `Estimate`."""
    return {
        "shots": second.shots and second.shots + (first.shots or 0),
        "pilot_shots": first.pilot_shots + second.pilot_shots,
        "queries": first.queries + second.queries,
    }


def _no_gain_note(last: Estimate, done: int) -> str:
    """Return the note that says why iterative refinement stopped improving x after `done` rounds.

    It blames too few shots if the standard error of the estimate `last` exceeds its bias bound, and otherwise b or the
    bias.
    """
    if length(last.stderr) > last.bias_bound:
        cause = "there are too few shots to refine. Give more"
    else:
        cause = "b is not in A's range, or the bias is too large to refine. For the second, use a finer clock"
    return f"round {done + 1} of refinement gained nothing, so this is the result before it: {cause}."


def _refinable(system: LinearSystem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `x` without its part in A's null space, which no residual would show, and the residual b − A·x."""
    embedding = embedding_of(system)
    if embedding.spectrum.singular:
        null = embedding.modes.to_eigenbasis(embedding.place(x, embedding.offset)) * (embedding.modes.ratios == 0)
        part = embedding.modes.from_eigenbasis(null)[embedding.offset :][: len(x)]
        x = x - (part if np.iscomplexobj(x) else part.real)
    return x, residual_of(system, x)


def _rounding_floor(system: LinearSystem, x: np.ndarray) -> float:
    """Return the error in `x` that no refinement removes.

    A residual is rounded by about eps·‖A‖‖x‖, and the correction inverts that rounding error too.
    """
    embedding, size = embedding_of(system), length(x)
    if (right := embedding.readback.right_factor).side is not None:
        size = length(x / right.side) if right.side.ndim == 1 else size / right.least
    return float(4 * np.sqrt(len(x)) * embedding.spectrum.kappa * EPS * size)
