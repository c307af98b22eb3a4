"""Gates as sparse matrices on named wires, and the operation by which a simulator applies such a matrix."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from scipy.sparse import csr_matrix

from .operation import Gate, Wire

DENSE_QUBITS = 5  # the most qubits of one dense gate, on a device that takes no sparse matrix
_LISTED_QUBITS = 10  # a wider gate is decomposed, and not asked for its matrix


@dataclass(frozen=True, eq=False)
class Block:
    """One step of a circuit: a `gate` that the device gets as it is, or else the `product` of several gates."""

    wires: tuple[Wire, ...]
    gate: Gate | None = None
    product: csr_matrix | None = None

    @cached_property
    def matrix(self) -> csr_matrix:
        return _matrix_of(self.gate) if self.product is None else self.product

    @cached_property
    def inverse(self) -> "Block":
        if self.gate is None:
            return replace(self, product=self.matrix.conj().T.tocsr())
        return replace(self, gate=self.gate.adjoint() if self.gate.has_adjoint else qp.adjoint(self.gate))

    def moved(self, wire_map: Mapping[Wire, Wire]) -> "Block":
        """Return this gate or product of gates with each wire relabelled by `wire_map`."""
        if all(wire_map[wire] == wire for wire in self.wires):
            return self
        gate = None if self.gate is None else self.gate.map_wires(wire_map)
        return Block(tuple(wire_map[wire] for wire in self.wires), gate, self.product)

    def on(self, wires: Sequence[Wire]) -> csr_matrix:
        """Return this step's sparse matrix on `wires`, most significant first, as the identity on unused wires."""
        if tuple(wires) == self.wires:
            return self.matrix
        own_state, spread = np.zeros(1, np.int32), np.zeros(1, np.int32)
        for wire in wires:
            bit = 2 ** self.wires[::-1].index(wire) if wire in self.wires else 0
            own_state = np.add.outer(own_state, np.array([0, bit], np.int32)).ravel()
        for wire in self.wires:
            spread = np.add.outer(spread, np.array([0, 2 ** list(wires)[::-1].index(wire)], np.int32)).ravel()
        rows, others = self.matrix[own_state], np.arange(len(own_state), dtype=np.int32) - spread[own_state]
        columns = spread[rows.indices] + others.repeat(np.diff(rows.indptr))
        return csr_matrix((rows.data, columns, rows.indptr), shape=(len(others),) * 2)


def has_matrix(gate: Gate) -> bool:
    """Return whether the gate, without its controls, has a matrix and few enough wires for that matrix to be listed."""
    if isinstance(gate, qp.ops.Controlled):
        return has_matrix(gate.base)
    return gate.has_matrix and len(gate.wires) <= _LISTED_QUBITS


def _matrix_of(gate: Any) -> csr_matrix:
    """Return a gate's sparse matrix. A controlled gate's is built from its base's, and is never dense."""
    if not isinstance(gate, qp.ops.Controlled):
        return csr_matrix(np.asarray(gate.matrix(wire_order=gate.wires), complex))
    base = _matrix_of(gate.base).tocoo()
    size, first = 2 ** len(gate.wires), base.shape[0] * int("0" + "".join(str(int(x)) for x in gate.control_values), 2)
    idle = np.r_[:first, first + base.shape[0] : size]
    places = np.r_[idle, first + base.row], np.r_[idle, first + base.col]
    return csr_matrix((np.r_[np.ones(len(idle)), base.data], places), shape=(size, size))


def block_diagonal(blocks: np.ndarray) -> csr_matrix:
    """Return the matrix that has the square `blocks[i]` along its diagonal."""
    count, width, _ = blocks.shape
    columns = np.arange(count * width, dtype=np.int32).reshape(count, width).repeat(width, axis=0).ravel()
    return csr_matrix((blocks.ravel().astype(complex, copy=False), columns, np.arange(0, blocks.size + 1, width)))


def multiplexed(gate: Gate) -> Block:
    """Return a `SelectPauliRot` as a `Block` with a sparse matrix: one rotation for each state of the controls."""
    halves, axis = np.asarray(gate.data[0], float) / 2, gate.hyperparameters["rot_axis"]
    if axis == "Z":
        blocks = np.exp(np.outer(halves, [-1j, 1j])).reshape(-1, 1, 1)
    else:
        pauli = (qp.X if axis == "X" else qp.Y).compute_matrix()
        blocks = np.multiply.outer(np.cos(halves), np.eye(2)) + np.multiply.outer(np.sin(halves), -1j * pauli)
    return Block(tuple(gate.wires), product=block_diagonal(blocks))


class Multiplied(qp.operation.Operation):
    """An operation that applies a fixed matrix, which is not a parameter, so JAX neither copies nor rounds it.

    It takes the name of `QubitUnitary` on purpose, since Lightning accepts an operation by its name.
    """

    num_params = 0
    resource_keys: ClassVar[set[str]] = {"num_wires"}

    def __init__(self, matrix: csr_matrix | np.ndarray, wires: Sequence[Wire]) -> None:
        super().__init__(wires=wires)
        self._name, self._stored_matrix = "QubitUnitary", matrix
        self.hyperparameters["block"] = Block(tuple(wires), product=matrix)

    @property
    def resource_params(self) -> dict[str, int]:
        return {"num_wires": len(self.wires)}

    @property
    def has_matrix(self) -> bool:
        return isinstance(self._stored_matrix, np.ndarray)

    @property
    def has_sparse_matrix(self) -> bool:
        return not self.has_matrix

    def matrix(self, wire_order: Sequence[Wire] | None = None) -> np.ndarray:
        dense = self._stored_matrix if isinstance(self._stored_matrix, np.ndarray) else self._stored_matrix.toarray()
        return qp.math.expand_matrix(dense, self.wires, wire_order)

    def sparse_matrix(self, wire_order: Sequence[Wire] | None = None, format: str = "csr") -> csr_matrix:
        block = Block(tuple(self.wires), product=csr_matrix(self._stored_matrix))
        return block.on(list(self.wires if wire_order is None else wire_order)).asformat(format)

    @property
    def hash(self) -> int:
        matrix, digest = self.sparse_matrix(), hashlib.sha256()
        for array in matrix.data, matrix.indices, matrix.indptr:
            digest.update(np.ascontiguousarray(array).data)
        return hash((self.wires, digest.digest()))

    def _flatten(self) -> tuple[tuple[()], tuple[Any, ...]]:
        return (), (Block(tuple(self.wires), product=self._stored_matrix),)

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: tuple[Block]) -> "Multiplied":
        return cls(metadata[0].product, metadata[0].wires)


@qp.register_resources(lambda num_wires: {qp.resource_rep(qp.QubitUnitary, num_wires=num_wires): 1})
def _rule(wires: Sequence[Wire], block: Block) -> None:
    qp.QubitUnitary(csr_matrix(block.matrix).toarray(), wires)


qp.add_decomps(Multiplied, _rule)


@qp.ops.functions.bind_new_parameters.register
def _bind(gate: Multiplied, parameters: Sequence[Any]) -> Multiplied:
    return gate


def native(matrix: csr_matrix, wires: Sequence[Wire], sparse: bool) -> list[Gate]:
    """Return the operations by which the device applies `matrix`. `sparse` says whether it takes sparse matrices.

    If it does not, the matrix must be block diagonal outside its last `DENSE_QUBITS` wires.
    """
    controls, size = len(wires) - DENSE_QUBITS, 2**DENSE_QUBITS
    if 2 * matrix.nnz >= 4 ** len(wires) or (controls <= 0 and not sparse):
        return [Multiplied(matrix.toarray(), wires)]
    if sparse:
        return [Multiplied(matrix, wires)]
    return [
        qp.ops.Controlled(
            Multiplied(matrix[i * size : (i + 1) * size, i * size : (i + 1) * size].toarray(), wires[controls:]),
            wires[:controls],
            [int(bit) for bit in f"{i:0{controls}b}"],
        )
        for i in range(2**controls)
    ]
