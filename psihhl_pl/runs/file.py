"""A ledger that is kept in a file. docs/hardware.md describes the format, which later releases must keep reading."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.devices.choice import DeviceLike, GateByGate, is_aer, is_ibm, qiskit_backend
from ..backends.ledger import Batch, Ledger, Piece
from ..errors import InputError
from ..files.saving import locked, save_text
from ..problem.problem import Problem
from .identity import digest

_FORMAT, _VERSION = "psihhl_pl.run", 1
_REMEDY = "Give a file as estimate wrote it, or choose another path."
_UNCHECKED = ("checksum", "abandoned")  # left out of the checksum, since a user may add job ids to "abandoned"


class RunFile(Ledger):
    """The ledger of the run that `path` holds, or of a new run. Nothing is written until there is something to keep.

    Attributes:
        settings: the digests of the question, the method and the device, and the values that later calls take over from
            the first.
    """

    path: str

    def __init__(self, path: str | os.PathLike[str], settings: Mapping[str, Any], problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.path, self.settings, self._checksum = os.fspath(path), dict(settings), ""
        self._target = os.path.realpath(path)  # the working folder may change during a long run
        if os.path.isfile(path) and os.path.getsize(path):
            self._load(_read(self.path))
        self._is_checked = not self.batches

    def _load(self, record: dict[str, Any]) -> None:
        try:
            other = [x for x in ("question", "method", "device") if record["settings"][x] != self.settings[x]]
            self.settings, self.routes, self.learned = (dict(record[x]) for x in ("settings", "routes", "learned"))
            for batch in record["batches"]:
                pieces = [Piece(**each) for each in batch["pieces"]]
                self.batches.setdefault(batch["circuit"], []).append(Batch(batch["circuit"], batch["asked"], pieces))
            for piece in self.pieces:
                if piece.counts is None and piece.job in list(record["abandoned"]):
                    piece.job = piece.place = None
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path} is damaged ({type(error).__name__}: {error!s:.80}). {_REMEDY}") from None
        if other:
            raise InputError(
                f"{self.path} holds a run with another {' and '.join(other)}. Repeat its arguments to carry it on, or "
                "choose another path."
            )
        self._checksum = record["checksum"]
        if all(piece.unsent for piece in self.pieces):  # nothing was paid for, so the run is planned anew
            self.batches, self.routes = {}, {}

    def generator(self, rng: np.random.Generator) -> np.random.Generator:
        """Return this call's random generator. It mixes in the checksum, so that a seed never redraws stored shots."""
        return np.random.default_rng([int(rng.integers(2**63)), int(self._checksum, 16)]) if self.batches else rng

    def claim(self, key: str, shots: int) -> list[Batch]:
        """Return unused recorded batches of the circuit `key`, up to about `shots` shots, and mark them used.

        Raise InputError if a resumed call's first circuit is not in the file, which then holds another run.
        """
        if not self._is_checked and key not in self.batches:
            raise InputError(
                f"{self.path} holds other circuits than this call would run, since another rtol, atol or release chose "
                "another method or clock. Repeat the call that began it, or choose another path."
            )
        self._is_checked = True
        return super().claim(key, shots)

    def save(self) -> None:
        batches = [batch for own in self.batches.values() for batch in own]
        record = {
            "format": _FORMAT,
            "version": _VERSION,
            "abandoned": [],
            "settings": self.settings,
            "learned": self.learned,
            "batches": [vars(batch) | {"pieces": [vars(piece) for piece in batch.pieces]} for batch in batches],
            "routes": self.routes,
        }
        if (checksum := _checksum(record)) != self._checksum:
            save_text(self._target, _text(record | {"checksum": checksum}))
            self._checksum = checksum


def settings_for(question: object, method: object, clock: object, device: DeviceLike) -> dict[str, Any]:
    """Return digests of the arguments that a call must repeat to resume a run. They reveal no provider account."""
    backend = qiskit_backend(device.device if isinstance(device, GateByGate) else device)
    identity: object = device
    if is_ibm(backend) or (hasattr(backend, "retrieve_job") and not is_aer(backend)):
        # A service's chip keeps its identity when a recalibration changes its error rates and its connections.
        identity = backend.name, backend.num_qubits, str(backend.options.get("noise_model"))
    return {"question": digest(question), "method": digest(method, clock), "device": digest(identity)}


@contextlib.contextmanager
def opened(path: object, settings: Mapping[str, Any], problems: Sequence[Problem]) -> Iterator[RunFile]:
    """Yield the record of a run's jobs and counts, resumed from the JSON file at `path` if that holds one.

    The file is locked against other runs until the `with` block ends. `settings` comes from `settings_for`, and a
    stored run with other settings is refused. `problems` are those that the run estimates.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r:.80}. Give the name of a JSON file.")
    with locked(path, "estimate"):
        yield RunFile(path, settings, problems)


def _text(record: Mapping[str, Any]) -> str:
    """Return the record as JSON, with a line for each field and each batch."""

    def written(name: str, value: Any) -> str:
        if name == "batches":
            return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f' "{name}": {written(name, value)}' for name, value in record.items()) + "\n}\n"


def _checksum(record: Mapping[str, Any]) -> str:
    """Return a hash of the values, which stays the same if a tool changes the layout or writes 1.0 as 1."""
    values = json.loads(json.dumps({name: x for name, x in record.items() if name not in _UNCHECKED}), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _read(path: str) -> dict[str, Any]:
    """Return the record in a run's file, after checking its format, its version and its checksum."""
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). {_REMEDY}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not JSON ({error}). {_REMEDY}") from None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise InputError(f"{path} holds no run. {_REMEDY}")
    if isinstance(version := record.get("version"), int | float) and version != _VERSION:
        raise InputError(
            f"{path} has format version {version!r:.40}, and this release reads {_VERSION}. Upgrade psihhl_pl."
        )
    if record.get("checksum") != _checksum(record):
        raise InputError(f"{path} is damaged: its contents do not match its checksum. {_REMEDY}")
    return record
