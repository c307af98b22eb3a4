"""Exact derivatives of the eigenvalue rotation in γ = C/C_max, from a few circuits however many bins the clock has."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pennylane as qp
from autograd.tracer import Box, trace_stack
from pennylane.wires import Wires

from ...errors import InputError
from ...gates.operation import Gate, Part, Scalar, Wire, queued
from ...gates.preparation import multiplexer
from ...tools.inputs import is_traced
from ...tools.ranges import GAMMA
from .rotation import EigenvalueRotation
from .schedule import rotation_tables

Fuse = Callable[[list[Gate]], list[Gate]]

# No γ is this large, so these values can stand for the four shifted circuits in a recipe of PennyLane's.
_CODES = (1001, -1001, 1002, -1002)


def _table(rotation: EigenvalueRotation) -> np.ndarray:
    return rotation.table(rotation.wires, **rotation.hyperparameters)


def _multiplexed(angles: np.ndarray, wires: Wires, axis: str) -> Gate:
    return qp.SelectPauliRot(angles, wires[:-1], wires[-1], axis)


def as_two_rotations(rotation: EigenvalueRotation, order: int) -> tuple[float, list[Gate]]:
    """Return a weight and two gates, whose sum times the weight is that derivative of the rotation's matrix.

    In each bin the derivative is a rotation times a length, and ``R(φ + δ) + R(φ − δ) = 2 cos δ·R(φ)``.
    """
    wrong, right = rotation_tables(_table(rotation), float(rotation.data[0]), order)
    lengths, phi = np.hypot(wrong, right), np.arctan2(right, wrong)
    delta = np.arccos(lengths / (lengths.max() or 1))
    return lengths.max() / 2, [_multiplexed(2 * (phi + sign * delta), rotation.wires, "Y") for sign in (1, -1)]


def trainable(gate: Gate) -> Gate:
    """Return the eigenvalue rotation or its inverse, with its derivative rule if γ = C/C_max is being trained."""
    return TrainedRotation(gate) if qp.math.requires_grad(gate.data[0]) and not qp.compiler.active() else gate


class TrainedRotation(qp.ops.op_math.ControlledOp):
    """The eigenvalue rotation or its inverse, for which parameter shift takes the four circuits of `ShiftedRotation`.

    Any other method of differentiation decomposes it into the rotation's own gates. The rule is wrong under a further
    control, yet PennyLane would not decompose a controlled operation that has a rule. So this is a controlled operation
    with no controls, which `qp.ctrl` replaces by its base.

    With `fuse`, it decomposes into fused gates for the present value of γ, and only the shift rule differentiates it.
    """

    grad_method = "A"
    has_decomposition = True
    has_adjoint = False

    def __init__(self, base: Gate, fuse: Fuse | None = None) -> None:
        super().__init__(base, [])
        self._name, self.fuse = "TrainedRotation", fuse
        self.hyperparameters["fuse"] = fuse

    @property
    def rotation(self) -> EigenvalueRotation:
        return self.base if isinstance(self.base, EigenvalueRotation) else self.base.base

    @property
    def grad_recipe(self) -> "_Recipe":
        return _Recipe(self.rotation)

    @property
    def parameter_frequencies(self) -> NoReturn:
        """An `InputError`, raised on access, because only a rule for second derivatives asks for the frequencies."""
        raise _second_derivative()

    @property
    def has_generator(self) -> bool:
        """False, or an `InputError` if a second derivative is being taken.

        The adjoint method reads this property. It has only first derivatives, so a second would be silently wrong.
        """
        if _derivatives_taken(self.data[0]) > 1:
            raise _second_derivative()
        return False

    def decomposition(self) -> list[Gate]:
        return _own_gates(self.base, self.fuse)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return self.base.label(decimals, base_label, cache)

    def map_wires(self, wire_map: Mapping[Wire, Wire]) -> "TrainedRotation":
        return TrainedRotation(self.base.map_wires(wire_map), self.fuse)

    def _flatten(self) -> tuple[tuple[Gate], Fuse | None]:
        return (self.base,), self.fuse

    @classmethod
    def _unflatten(cls, data: tuple[Gate], metadata: Fuse | None) -> "TrainedRotation":
        return cls(*data, metadata)


def _own_gates(base: Gate, fuse: Fuse | None) -> list[Gate]:
    return queued(fuse([base]) if fuse else [base])


@qp.register_resources(lambda base_class, base_params, **_: {qp.resource_rep(base_class, **base_params): 1})
def _rule(*parameters: Scalar, base: Gate, fuse: Fuse | None, **_: object) -> None:
    with qp.QueuingManager.stop_recording():
        base = qp.ops.functions.bind_new_parameters(base, parameters)
    _own_gates(base, fuse)


qp.add_decomps(TrainedRotation, _rule)


class _Recipe:
    """A `grad_recipe` that needs the value of γ only once PennyLane reads it, which under `jit` is in a callback."""

    def __init__(self, rotation: EigenvalueRotation) -> None:
        self._rotation = rotation

    def __getitem__(self, index: int) -> list[list[float]]:
        gamma = self._rotation.data[index]
        if _is_differentiated_again(gamma):
            raise _second_derivative()
        rotation = qp.ops.functions.bind_new_parameters(self._rotation, [_value(gamma)])
        weight = _largest(_slopes(rotation)) / 4 if np.all(GAMMA.contains(rotation.data[0])) else np.nan
        return [[np.sign(code) * weight, 0, code] for code in _CODES]


@qp.ops.functions.bind_new_parameters.register
def _bind(gate: TrainedRotation, parameters: Sequence[Scalar]) -> Gate:
    """Rebind γ. If the new value is one of `_CODES`, return the shifted circuit that it stands for."""
    [value] = parameters
    if is_traced(value) or not np.isin(code := _value(value), _CODES).all():
        return TrainedRotation(qp.ops.functions.bind_new_parameters(gate.base, parameters), gate.fuse)
    rotation = gate.rotation
    hyperparameters = {"inverted": gate.base is not rotation, "fuse": gate.fuse, **rotation.hyperparameters}
    return ShiftedRotation(rotation.data[0], code, wires=gate.wires, **hyperparameters)


class ShiftedRotation(Part):
    """One of the four circuits that give the derivative in γ = C/C_max of any measurement, with shots too.

    The generator is ``g_k·Y`` in bin k, times a constant that makes the largest ``|g_k|`` 1. That is the mean of
    ``g_k·Y ± √(1 − g_k²)·X``, and each of those squares to 1, so it has the usual rule of two quarter turns. The
    parameters are γ and a code, whose size says which of the two to turn about, and whose sign says which way.
    """

    num_params = 2
    grad_method = "A"

    @property
    def parameter_frequencies(self) -> NoReturn:
        """An `InputError`, raised on access, because PennyLane asks for these only to take a second derivative."""
        raise _second_derivative()

    @staticmethod
    def compute_decomposition(
        gamma: Scalar, code: Scalar, wires: Wires, inverted: bool, fuse: Fuse | None, **hyperparameters: Any
    ) -> list[Gate]:
        rotation = EigenvalueRotation(float(GAMMA.interior_point(_value(gamma))), wires=wires, **hyperparameters)
        slopes, code = _slopes(rotation), _value(code)
        tilts = np.multiply.outer(np.where(np.abs(code) == _CODES[0], 1, -1), np.arccos(slopes / _largest(slopes)))
        fuse = None if code.ndim else fuse  # PennyLane may ask for the four circuits as one batch
        before, after = (
            [_multiplexed(angles, wires, "Z")] if fuse else multiplexer(angles, wires, "Z")
            for angles in (-tilts, tilts)
        )
        gates = [rotation, *before, qp.RY(np.sign(code) * np.pi / 2, wires[-1]), *after]
        gates = [qp.adjoint(gate) for gate in reversed(gates)] if inverted else gates
        return fuse(gates) if fuse else gates


def _value(parameter: Scalar) -> np.ndarray:
    """Return the number that a framework's tensor holds."""
    return np.asarray(qp.math.unwrap([parameter])[0], float)


def _is_differentiated_again(gamma: Scalar) -> bool:
    """Return whether the framework is recording the computation of a derivative, so as to differentiate that."""
    if qp.math.get_interface(gamma) == "torch":
        return bool((gamma + 0).requires_grad)
    if isinstance(gamma, Box):  # which stays on a tape after its own trace has ended
        return gamma._trace <= trace_stack.top or _is_differentiated_again(gamma._value)
    return is_traced(gamma)


def _derivatives_taken(gamma: Scalar) -> int:
    """Return how many derivatives JAX or autograd is taking. Each wraps the value once."""
    if isinstance(gamma, Box):
        return 1 + _derivatives_taken(gamma._value)
    return 1 + _derivatives_taken(gamma.primal) if hasattr(gamma, "tangent") else 0


def _second_derivative() -> InputError:
    return InputError(
        "parameter shift and the adjoint method give only the first derivative in a template's gamma. For a second, "
        'use ph.circuits under JAX, or diff_method="backprop" on default.qubit, or parameter shift with max_diff=2 '
        'after qp.transforms.decompose(qnode, gate_set={"RX", "RY", "RZ", "CNOT", "GlobalPhase"}). If you took none, '
        "put jax.jit round jax.vmap, or torch.no_grad() round a direct call of param_shift."
    )


def _largest(slopes: np.ndarray) -> float:
    return float(np.abs(slopes).max()) or 1.0


def _slopes(rotation: EigenvalueRotation) -> np.ndarray:
    """Return the derivative of each clock bin's rotation angle, 2·arcsin r, with respect to γ = C/C_max.

    At γ = 1, where it can be infinite, it is taken at a slightly smaller γ.
    """
    gamma = float(GAMMA.interior_point(rotation.data[0]))
    (wrong, right), (wrong_slope, right_slope) = (rotation_tables(_table(rotation), gamma, order) for order in (0, 1))
    return 2 * (wrong * right_slope - right * wrong_slope)
