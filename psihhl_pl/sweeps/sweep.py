"""Estimate a quantity over systems, methods, shots and repeats."""

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.devices.choice import DeviceLike, as_device
from ..errors import InputError, TooLargeError, one_line, warn
from ..files.saving import locked
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.catalog import name_of
from ..problem.combined import Combined
from ..problem.quantities import Solution, problem_of
from ..problem.system import LinearSystem, Quantity, as_quantity, as_system
from ..runs.identity import digest, plain
from ..tools.display import progress
from ..tools.inputs import whole_number
from ..tools.limits import MAX_SHOTS
from ..tuning.record import Tuning
from ..verbs.arguments import as_method, clock_for
from .batch import Batch
from .migration import as_released
from .rows import Point, append_row, read_rows, write_rows
from .table import SweepTable

_MAX_POINTS = 10**6
_MAX_LABEL = 200
_TASK_POINTS = 64  # the points in one task: enough to outweigh sending the system and tuning again


def sweep(
    systems: Mapping[str, LinearSystem] | Sequence[LinearSystem],
    quantity: Quantity,
    methods: Mapping[str, Method | Tuning] | Sequence[Method | Tuning],
    *,
    shots: int | Sequence[int | None] | None = None,
    repeats: int = 1,
    tune: Collection[str] = (),
    seed: int = 0,
    clock: AnyClock | Mapping[str, AnyClock] | None = None,
    device: DeviceLike | Mapping[str, DeviceLike] = None,
    path: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
) -> SweepTable:
    """Run ``estimate`` for every system, method, shot count and repeat.

    Each point has its own seed, which comes from ``seed`` and the point's labels. So its numbers do not depend on the
    other points, or on where it runs. A point that fails gets its message in the ``error`` column, and the rest go on.

    Args:
        systems: a dictionary of systems by label, or a list, which is labelled ``"0"``, ``"1"`` and so on.
        quantity: any quantity whose value is one number, so not ``Solution``.
        methods: a dictionary of methods or ``Tuning`` results by label, or a list, which is labelled with the methods'
            names.
        shots: the total shots of a point, or a list of such totals. ``None`` stands for exact probabilities.
        repeats: the number of independent estimates for each system, method and shot count.
        tune: the labels of the methods to tune anew for each system, on the model where there is one.
        seed: the whole number from which every point's seed is derived.
        clock: one clock for all systems, or a dictionary with a clock for each system's label.
        device: one device for all systems, or a dictionary with a device for each system's label.
        path: a CSV file that gets each row as it is finished. The same call resumes from it. While the sweep runs, the
            file is locked against other sweeps.
        executor: a ``concurrent.futures.Executor``, such as Dask's ``client.get_executor()``. Its processes must be
            spawned, not forked. By default the sweep runs in this process.

    Returns:
        A ``SweepTable`` with a row for each point.

    Raises:
        InputError: for a bad argument, or if ``path`` holds a different sweep or is in use by a running one.
        TooLargeError: for more than a million points.

    >>> methods = {"paper": ph.PsiHHL(), "tuned": ph.PsiHHL()}
    >>> table = ph.sweep({"toy": ph.examples.toy(8)}, ph.Overlap(), methods, shots=10**6, tune=["tuned"],
    ...                  clock=ph.TextbookClock(8))
    >>> [(row.method, round(math.degrees(row.alpha)), abs(row.pfd) < 20) for row in table]
    [('paper', 60, True), ('tuned', 18, True)]
    """
    batches, released_identity = _batches(systems, quantity, methods, shots, repeats, tune, seed, clock, device)
    _check_executor(executor)
    if not (path is None or isinstance(path, str | os.PathLike)):
        raise InputError(f"path is {path!r}. Give the name of a CSV file.")
    with contextlib.nullcontext() if path is None else locked(path, "sweep"):
        table = _completed(batches, path, executor, released_identity)
    if errors := [row.error for row in table if row.error]:
        warn(f"{len(errors)} of {len(table)} points failed; see the error column. The first: {errors[0]}")
    return table


def _completed(
    batches: list[Batch],
    path: str | os.PathLike[str] | None,
    executor: Executor | None,
    released_identity: Callable[[], str],
) -> SweepTable:
    """Run the points of `batches` that the CSV file at `path` lacks, append each row to it, and return the whole table.

    `path` and `executor` may be None. `released_identity` computes the hash that earlier releases gave this sweep, by
    which their files are recognised.
    """
    rows = read_rows(path) if path is not None and os.path.isfile(path) and os.path.getsize(path) else []
    if rows and rows[0].sweep != batches[0].points[0].sweep:
        # The file of an earlier release keeps the identity that it has.
        released = released_identity()
        batches = [replace(b, points=tuple(p._replace(sweep=released) for p in b.points)) for b in batches]
    points = [point for batch in batches for point in batch.points]
    done = {} if path is None else _resumed(path, rows, points)
    batches = [replace(b, points=tuple(p for p in b.points if _key(p) not in done)) for b in batches]
    with (
        progress(None, "sweeping", total=len(points), initial=len(done), unit=" points") as bar,
        contextlib.closing(_run([batch for batch in batches if batch.points], executor)) as results,
    ):
        for row in results:
            done[_key(row)] = row
            if path is not None:
                append_row(path, row)
            bar.update()
    table = SweepTable(tuple(done[_key(point)] for point in points))
    if path is not None:
        write_rows(path, table.rows)
    return table


def _run(batches: list[Batch], executor: Executor | None) -> Generator[Point, None, None]:
    """Yield the rows of the batches as they finish, in this process or on the executor."""
    if executor is None:
        for batch in batches:
            yield from batch.rows()
        return
    tasks = {}
    try:
        for batch in batches:
            for first in range(0, len(batch.points), _TASK_POINTS):
                task = replace(batch, points=batch.points[first : first + _TASK_POINTS])
                tasks[_submitted(task, executor)] = task
        for future in as_completed(tasks):
            try:
                rows = future.result()
            except Exception as error:  # A worker has died, or the task could not be sent.
                rows = tasks[future].failed(error)
            yield from rows
    finally:
        for future in tasks:
            future.cancel()


def _submitted(task: Batch, executor: Executor) -> Future[list[Point]]:
    try:
        return executor.submit(task)
    except Exception as error:  # Dask raises a bare Exception for a closed client.
        raise InputError(
            f"the executor takes no work ({one_line(str(error)[:200])}). If it or its Dask client is closed, open "
            "another; with path=, the sweep resumes."
        ) from error


def _check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor is of type {type(executor).__name__}. Give a concurrent.futures.Executor; for Dask, "
            "client.get_executor()."
        )
    if isinstance(executor, ProcessPoolExecutor) and _forks(executor):
        raise InputError(
            "this executor forks its workers, and JAX hangs in a forked process. Use "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


def _forks(executor: ProcessPoolExecutor) -> bool:
    """Return whether the pool forks its workers. The pool has no public way to tell, so a worker is asked."""
    try:
        return executor.submit(multiprocessing.get_start_method).result() == "fork"
    except RuntimeError:  # The pool is closed or broken, which the first task will report.
        return False


def _key(row: Point) -> tuple[object, ...]:
    return row.system, row.method, row.shots, row.repeat


def _resumed(path: str | os.PathLike[str], rows: list[Point], points: list[Point]) -> dict[tuple[object, ...], Point]:
    """Return the successful `rows` of a sweep's file by key, and rewrite `path` with only those.

    Failed points then run again. Raise InputError if a row is not one of this sweep's `points`.
    """
    keys = set(map(_key, points))
    if any(row.sweep != points[0].sweep or _key(row) not in keys for row in rows):
        raise InputError(
            f"{path} holds a different sweep. Repeat its arguments exactly to resume it, or choose another path."
        )
    done = {_key(row): row for row in rows if not row.error}
    write_rows(path, done.values())
    return done


def _batches(
    systems: Any,
    quantity: Quantity,
    methods: Any,
    shots: Any,
    repeats: int,
    tune: Collection[str],
    seed: int,
    clock: object,
    device: object,
) -> tuple[list[Batch], Callable[[], str]]:
    """Check the arguments of `sweep`, and return a batch for each system and method.

    The second result is a function that computes the identity which earlier releases gave this sweep.
    """
    if isinstance(as_quantity(quantity), Solution):
        raise InputError("a row holds one number, and Solution is a vector. Use Overlap, Expectation or Norm.")
    if isinstance(systems, list | tuple):
        systems = {str(index): system for index, system in enumerate(systems)}
    if isinstance(methods, list | tuple):
        names = [name_of(as_method(method)) for method in methods]
        if len(set(names)) < len(names):
            raise InputError('two methods have the same name. Label them, as in {"paper": ph.PsiHHL(), ...}.')
        methods = dict(zip(names, methods, strict=True))
    _check_labels(systems, "systems")
    _check_labels(methods, "methods")
    tune = [tune] if isinstance(tune, str) else tune
    if not isinstance(tune, Collection) or any(label not in list(methods) for label in tune):
        raise InputError(f"tune is {tune!r}. Name any of the methods {', '.join(map(repr, methods))}.")
    budgets, repeats = _budgets(shots), whole_number(repeats, "repeats", 1, np.inf)
    seed = whole_number(seed, "seed", 0, np.inf)
    if (count := len(systems) * len(methods) * len(budgets) * repeats) > _MAX_POINTS:
        raise TooLargeError(f"the sweep has {count:,} points, and the limit is {_MAX_POINTS:,}. Divide it.")

    clocks, devices = _for_each(systems, clock, "clock"), _for_each(systems, device, "device")
    pairs = {}
    for name, system in systems.items():
        for label, method in methods.items():
            used = clock_for(method, clocks[name], system)
            pairs[name, label] = Batch(
                as_system(system),
                quantity,
                as_method(method),
                label in tune,
                used,
                devices[name],
                (),
            )
    if isinstance(quantity, Combined) and any(problem_of(system, quantity).vector for system in systems.values()):
        raise InputError("a row holds one number, and the function of Combined gives a vector. Sweep each entry.")
    made = {name: as_device(devices[name]) for name in systems}
    # A device's fingerprint may run a circuit, so each is taken once.
    prints = {key: plain(each) for key, each in {id(each): each for each in made.values()}.items()}
    settings = [(*pair, replace(pairs[pair], device=prints[id(made[pair[0]])])) for pair in sorted(pairs)]

    def identity_by(**options: Any) -> str:
        # The letter keeps a spreadsheet from taking the identity for a number.
        return "s" + digest(settings, sorted(budgets, key=str), repeats, seed, **options)[:16]

    identity = identity_by()

    def points(name: str, label: str) -> tuple[Point, ...]:
        where, kappa = getattr(made[name], "name", "model"), systems[name].kappa
        places = [(name, label, budget, repeat) for budget in budgets for repeat in range(repeats)]
        # A seed of 48 bits is exact in a float, and in a spreadsheet's 15 digits.
        return tuple(Point(*place, int(digest(seed, place)[:12], 16), where, identity, kappa) for place in places)

    return [replace(batch, points=points(*pair)) for pair, batch in pairs.items()], lambda: identity_by(
        migrate=as_released
    )


def _check_labels(items: object, name: str) -> None:
    if not (isinstance(items, Mapping) and items):
        raise InputError(f"{name} is {items!r}. Give a list, or a dictionary by label, with one at least.")
    for label in items:
        if not (isinstance(label, str) and label.isprintable() and 0 < len(label) <= _MAX_LABEL):
            raise InputError(
                f"a label in {name} is {label!r}. Give one line of printable text, up to {_MAX_LABEL} characters."
            )


def _budgets(shots: Any) -> list[int | None]:
    given = list(shots) if np.iterable(shots) and not isinstance(shots, str) else [shots]
    budgets = [None if count is None else whole_number(count, "shots", 1, MAX_SHOTS) for count in given]
    if not budgets or len(set(budgets)) < len(budgets):
        raise InputError(f"shots is {shots!r}. Give one number, or a list of different ones.")
    return budgets


def _for_each(systems: Mapping[str, Any], setting: object, name: str) -> Mapping[str, Any]:
    """Return a setting by system label, whether it was given for each label or once for all."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(systems, setting)
    for label in systems.keys() - setting.keys():
        raise InputError(f"there is no {name} for the system {label!r}. Give one for each label, or one for all.")
    return setting
