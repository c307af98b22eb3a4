"""The base of the library's PennyLane operations."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
import pennylane as qp

from ..limits import check_gates
from ..problem.inputs import is_traced

Gate: TypeAlias = qp.operation.Operator
Wire: TypeAlias = Hashable
Scalar: TypeAlias = Any  # a number, an array of NumPy, JAX or autograd, or a JAX tracer


class Part(qp.operation.Operation):
    """An operation of ours: scalar parameters, and hyperparameters that say which system it is for."""

    grad_method = None

    def __init__(self, *parameters: Any, wires: Any, id: str | None = None, **hyperparameters: Any) -> None:
        self._hyperparameters = hyperparameters
        super().__init__(*parameters, wires=wires, id=id)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "Part":
        # JAX rebuilds operations around placeholders and gradients, which the range checks would refuse.
        part = cls.__new__(cls)
        Part.__init__(part, *data, wires=metadata[0], **dict(metadata[1]))
        return part

    @property
    def ndim_params(self) -> tuple[int, ...]:
        return (0,) * self.num_params

    def pieces(self) -> list[Gate]:
        """What lowering starts from: the decomposition, or a shorter form that is quicker to count."""
        return self.decomposition()

    def decomposition(self) -> list[Gate]:
        # Under jit this runs in a callback. JAX arithmetic there is slow, and can deadlock on PennyLane's queue.
        plain = [np.asarray(x, float) if isinstance(x, jax.Array) and not is_traced(x) else x for x in self.data]
        return self.compute_decomposition(*plain, wires=self.wires, **self.hyperparameters)


class Constant(Part):
    """A gate whose numbers are hidden from JAX, so that they stay NumPy's and in float64."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Any, gate: Any) -> list[Gate]:
        return [qp.apply(gate) if qp.QueuingManager.recording() else gate]


class Repeated(Part):
    """`count` copies of `one_step`, which are counted without being written out."""

    num_params = 0

    def one_step(self) -> list[Gate]:
        raise NotImplementedError

    def decomposition(self) -> list[Gate]:
        step = self.one_step()
        check_gates(len(step) * self.hyperparameters["count"], "a repeated block")
        gates = step * self.hyperparameters["count"]
        return [qp.apply(gate) for gate in gates] if qp.QueuingManager.recording() else gates


@qp.ops.functions.bind_new_parameters.register
def _bind(part: Part, parameters: Sequence[Any]) -> Part:
    """A gradient rule may shift a parameter out of its range."""
    return part._unflatten(parameters, part._flatten()[1])
