"""A sweep's unit of work: some points of one system and one method, which can run in any process."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..backends.devices.choice import DeviceLike
from ..backends.ideal import Model
from ..backends.select import backend_for
from ..errors import InputError, PsiHHLWarning, TooLargeError, one_line
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method, numbers_of
from ..methods.estimator import estimator_for
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.arrays import enable_x64
from ..tuning.descent import descend
from ..tuning.objective import Objective
from ..verbs.arguments import system_to_run
from ..verbs.estimate import estimate
from ..verbs.postselection import postselection
from ..verbs.variance import variance
from .rows import Point


class _Silence:
    """A context manager that hides the library's warnings, since the table's notes hold them.

    All threads share one `catch_warnings`, because the warning filters are global.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._stack = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(warnings.catch_warnings(action="ignore", category=PsiHHLWarning))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


_SILENCE = _Silence()


@dataclass(frozen=True, eq=False)
class Batch:
    """The points of a sweep that share a system and a method. Calling the batch runs them, and returns their rows.

    Each of `points` is a row in which only the cells that locate it in the sweep are filled in.
    """

    system: LinearSystem
    quantity: Quantity
    method: Method
    tune: bool
    clock: AnyClock
    device: DeviceLike
    points: tuple[Point, ...]

    def __call__(self) -> list[Point]:
        return list(self.rows())

    def rows(self) -> Iterator[Point]:
        """Run each point and yield its finished row. A failure goes into the row's `error` cell."""
        try:
            with _SILENCE:
                method, shared = self._prepared()
        except Exception as error:
            yield from self.failed(error)
            return
        for point in self.points:
            row = point._replace(**shared)
            try:
                with _SILENCE:
                    row = self._measured(method, row)
            except Exception as error:
                row = _failed(row, error)
            yield row

    def failed(self, error: BaseException) -> list[Point]:
        """Return every point's row with `error` as its failure."""
        return [_failed(point, error) for point in self.points]

    def _prepared(self) -> tuple[Method, dict[str, Any]]:
        """Return the method to run, tuned if that was asked for, and the cells that do not depend on the shots."""
        problem, method = (
            problem_of(system_to_run(self.system, self.clock, self.device, self.method), self.quantity),
            self.method,
        )
        estimator = estimator_for(problem, method, self.clock)
        backend = backend_for(self.device, estimator.experiments)
        if self.tune:
            method = descend(
                Objective([problem], self.clock, Model() if problem.has_model else backend), estimator.method
            ).method
        cells: dict[str, Any] = {name: x for name, x in numbers_of(method).items() if name in ("alpha", "gamma")}
        cells["readout"] = estimator.readout
        # The estimate does not need these cells, so any that cannot be computed stays empty.
        with contextlib.suppress(InputError, TooLargeError):
            cells["exact"] = self.system.exact(self.quantity)
        if backend.exact:
            options: dict[str, Any] = {"clock": self.clock, "device": self.device}
            with contextlib.suppress(InputError, TooLargeError):
                with enable_x64(True):
                    cells["variance"] = float(variance(self.system, self.quantity, method, **options))
                if "gamma" in cells:
                    shares = postselection(self.system, method, **options)
                    cells |= {name: getattr(shares, name) for name in ("p0", "p1", "p0_mixed", "p1_mixed")}
        return method, cells

    def _measured(self, method: Method, row: Point) -> Point:
        """Run the estimate for one point, and return its row with the results filled in."""
        result = estimate(
            self.system,
            self.quantity,
            method,
            shots=row.shots,
            seed=row.seed,
            clock=self.clock,
            device=self.device,
        )
        low, high = result.interval(0.95)
        return row._replace(
            value=result.value,
            stderr=result.stderr,
            low=low,
            high=high,
            bias_bound=result.bias_bound,
            reliable=result.reliable,
            pfd=100 * (row.exact - result.value) / row.exact if row.exact else None,
            clock=repr(result.clock) if result.clock else "",
            qubits=result.qubits,
            notes=_cell(" ".join(result.notes)),
        )


def _failed(row: Point, error: BaseException) -> Point:
    return row._replace(error=_cell(f"{type(error).__name__}: {error}"))


def _cell(text: str) -> str:
    """Return the text as one line that is short enough for any CSV reader, since each row is one line of its file."""
    return one_line(text[:2000])
