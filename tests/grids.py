"""Fields, diffusion and the multilevel frame written out point by point from their definitions."""

import functools
import itertools

import numpy as np
import scipy.sparse

ENDS = [(low, high) for low in ("dirichlet", "neumann") for high in ("dirichlet", "neumann")]


def field(values, shape, period=None):
    values, found = np.asarray(values), []
    for axis, side in enumerate(shape):
        repeat = side if period is None else period[axis] if np.ndim(period) else period
        found.append([(i % repeat) * values.shape[axis] // repeat for i in range(side)])
    return values[np.ix_(*found)]


def diffusion(k, spacing, boundary):
    """Assemble −∇·(k∇u) as ∇ᵀ·diag(k on the edges)·∇, with one row of ∇ for each edge."""
    number, entries, weights = np.arange(k.size).reshape(k.shape), [], []
    for point in np.ndindex(k.shape):
        for axis, (side, ends) in enumerate(zip(k.shape, boundary, strict=True)):
            after = (*point[:axis], (point[axis] + 1) % side, *point[axis + 1 :])
            if ends == "periodic" or point[axis] + 1 < side:
                entries += [(len(weights), number[point], -1), (len(weights), number[after], 1)]
                weights.append(2 / (1 / k[point] + 1 / k[after]) / spacing[axis] ** 2)
            for end, place in zip(ends, (0, side - 1), strict=False):
                if end == "dirichlet" and point[axis] == place:
                    entries.append((len(weights), number[point], 1))
                    weights.append(k[point] / spacing[axis] ** 2)
    rows, columns, signs = np.array(entries, int).reshape(-1, 3).T
    gradient = scipy.sparse.csr_array((signs, (rows, columns)), (len(weights), k.size))
    return gradient.T @ scipy.sparse.diags_array(np.array(weights)) @ gradient


def frame(shape, boundary, levels):
    """Return F, and each column's level and centres."""
    columns, names = [], []
    for level in range(levels):
        span, hats = 2**level, []
        for side, (low, high) in zip(shape, boundary, strict=True):
            every = {c: np.maximum(0, 1 - abs(np.arange(1, side + 1) - c) / span) for c in range(0, 4 * side, span)}
            inside = [
                c for c in every if (c >= span or low == "neumann") and (c + span <= side + 1 or high == "neumann")
            ]
            hats.append([(c, every[c]) for c in inside if every[c].any()])
        for product in itertools.product(*hats):
            columns.append(span ** (1 - len(shape) / 2) * functools.reduce(np.kron, [hat for _, hat in product]))
            names.append((level, *(centre for centre, _ in product)))
    return np.transpose(columns), names
