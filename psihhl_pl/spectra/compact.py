"""Compact models: a small diagonal operator that gives a function of the true one the same overlaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..gates.states import State
from ..tools.inputs import qubits_for
from .spectrum import Modes, Spectrum

# Five Gauss nodes for each factor of √2 in the eigenvalue give an overlap of 1/λ within this.
_CELL, _NODES, _CELL_ERROR = 2**0.5, 5, 1e-5


class Measure(NamedTuple):
    """A spectral measure: eigenvalues, the weight of a unit `b` on each, and each other unit state's overlap there.

    `error` bounds the relative error in `x` that comes from approximating the measure.
    """

    values: np.ndarray
    weights: np.ndarray
    overlaps: Sequence[np.ndarray]
    error: float


def compact_modes(measure: Measure, spectrum: Spectrum, states: tuple[State, ...]) -> Modes:
    """Return a small diagonal operator D, and a short vector for each of the `states`, that reproduce ⟨state|f(A)|b⟩.

    b is the first state, and f is any smooth function. D's few hundred eigenvalues are Gauss nodes of b's spectral
    `measure`, clipped to the bounds in `spectrum`.
    """
    used = measure.weights > 0
    values, b = measure.values[used] / spectrum.high, np.sqrt(measure.weights[used])
    vectors = np.array([b, *(overlap[used].conj() / b for overlap in measure.overlaps)])
    cells = np.sign(values) * (1e4 + np.floor(np.log(np.maximum(np.abs(values), 1e-300)) / np.log(_CELL)))
    order = np.argsort(cells, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(cells[order])))
    nodes, parts = zip(*(_gauss_rule(values[group], vectors[:, group]) for group in groups), strict=True)
    ratios, vectors = np.concatenate(nodes), np.hstack(parts)
    vectors[0] /= np.linalg.norm(vectors[0])
    # The part of a state that no function of the operator makes from b goes to one more eigenvalue.
    rest = np.sqrt(np.maximum(1 - np.linalg.norm(vectors, axis=1) ** 2, 0)) * (np.arange(len(vectors)) > 0)
    ratios, vectors = np.r_[ratios, 1.0], np.c_[vectors, rest]
    sizes = np.clip(np.abs(ratios), 1 / spectrum.kappa, 1)
    clipped = np.where(ratios == 0, 0, sizes * (np.sign(ratios) if spectrum.signed else 1))
    error = measure.error + _CELL_ERROR * bool(measure.overlaps) + _moved(vectors[0], ratios, clipped)
    ratios, qubits = clipped, qubits_for(len(ratios))
    stand_ins = {state: np.pad(x, (0, 2**qubits - len(x))) for state, x in zip(states, vectors, strict=True)}
    return Modes(qubits, np.arange(len(ratios)), ratios, np.eye(len(ratios)), error, stand_ins)


def _moved(b: np.ndarray, ratios: np.ndarray, clipped: np.ndarray) -> float:
    """Return the relative change in x = A⁻¹b, or in b†x if greater, when the eigenvalues `ratios` become `clipped`.

    `b` is given in the eigenbasis.
    """
    if not (used := ratios != 0).any():
        return 0.0
    sizes = np.abs(b[used])
    x, change = sizes / np.abs(ratios[used]), sizes * np.abs(1 / ratios[used] - 1 / clipped[used])
    return float(max(np.linalg.norm(change) / (np.linalg.norm(x) or 1.0), sizes @ change / (sizes @ x or 1.0)))


def _gauss_rule(values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss nodes of one cell of eigenvalues, and the `vectors` in the basis of those nodes.

    The cell is projected on the polynomials of low degree times the first vector.
    """
    middle = values.min() / 2 + values.max() / 2
    away = (values - middle) / (abs(middle) or 1.0) * 6
    basis, sizes, _ = np.linalg.svd(vectors[0].real[:, None] * np.vander(away, _NODES), full_matrices=False)
    basis = basis[:, sizes > 1e-7 * sizes[0]]
    nodes, rotation = np.linalg.eigh(basis.T * values @ basis)
    return nodes, vectors @ basis @ rotation
