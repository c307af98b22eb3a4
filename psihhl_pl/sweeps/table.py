"""The table that a sweep gives."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..files.saving import locked
from ..tools.display import aligned
from .rows import Point, read_rows, write_rows

_SHOWN = ("system", "method", "device", "shots", "repeat", "value", "stderr", "pfd")
_MOST_SHOWN = 20


@dataclass(frozen=True)
class SweepTable:
    """The results of ``sweep``, with one row for each system, method, shot count and repeat.

    Iterating over the table gives its rows.

    Attributes:
        rows: the rows, as named tuples. A cell that does not apply, or that a failed point could not fill, is ``None``.

    >>> table = ph.sweep([ph.examples.toy(3)], ph.Overlap(), [ph.HHL()], shots=[1000, 4000], repeats=2)
    >>> table.columns["shots"], len(table.where(shots=1000))
    ([1000, 1000, 4000, 4000], 2)
    """

    rows: tuple[Point, ...]

    @property
    def columns(self) -> dict[str, list[Any]]:
        """A dictionary from each column's name to the list of its cells, which ``pandas.DataFrame`` accepts."""
        return {name: [getattr(row, name) for row in self.rows] for name in Point._fields}

    def where(self, **cells: object) -> SweepTable:
        """Select the rows that have the given values in the given columns.

        Args:
            cells: the value to match, by column name.

        Returns:
            A ``SweepTable`` of the matching rows.

        Raises:
            InputError: if a name is not that of a column.

        >>> table = ph.sweep([ph.examples.toy(3)], ph.Overlap(), [ph.HHL()], shots=[1000, 4000], device="model")
        >>> table.where(shots=4000).columns["shots"]
        [4000]
        """
        for name in cells.keys() - Point._fields:
            raise InputError(f"there is no column {name!r}. Use any of {', '.join(Point._fields)}.")
        return SweepTable(tuple(row for row in self if all(getattr(row, k) == v for k, v in cells.items())))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV with a format version. An existing file is replaced only by a whole new one.

        Args:
            path: the file to write.

        Raises:
            InputError: if the file cannot be written, or a running sweep holds it.
        """
        with locked(path, "sweep"):
            write_rows(path, self.rows)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> SweepTable:
        """Read a table that ``save`` or ``sweep`` wrote, leaving out a last row that was only half written.

        Args:
            path: the CSV file to read.

        Returns:
            The ``SweepTable``.

        Raises:
            InputError: if the file cannot be read, is damaged, or holds no sweep in a format that this release reads.

        >>> import tempfile
        >>> table = ph.sweep([ph.examples.toy(3)], ph.Overlap(), [ph.HHL()], shots=1000, device="model")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     table.save(f"{folder}/sweep.csv")
        ...     ph.SweepTable.load(f"{folder}/sweep.csv").columns["shots"]
        [1000]
        """
        return cls(tuple(read_rows(path)))

    def __iter__(self) -> Iterator[Point]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        lines = [[_shown(getattr(row, name)) for name in _SHOWN] for row in self.rows[:_MOST_SHOWN]]
        failed = sum(bool(row.error) for row in self)
        return f"{aligned([_SHOWN, *lines], 3)}\n[{len(lines)} of {len(self)} rows shown; {failed} failed]"


def _shown(cell: object) -> str:
    return f"{cell:.6g}" if isinstance(cell, float | complex) else "" if cell is None else str(cell)
