"""Psi-HHL's subtraction, for the outcomes of a user's own circuits."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..backends.devices.outcomes import check_probabilities
from ..errors import InputError
from ..inference.summary import propagate
from ..methods.psihhl import PsiHHL
from ..methods.signals import Formula, Layout
from ..problem.problem import ExpectationProblem, OverlapProblem
from ..readouts.hadamard import Hadamard
from ..readouts.magnitude import Swap
from ..readouts.observable import Observable
from ..tools.arrays import Array
from ..tools.inputs import check_jax_only, whole_number
from ..tools.limits import MAX_SHOTS


class Signal(NamedTuple):
    """The right signal that ``recover`` returns, in the units of the scores.

    Attributes:
        value: the signal, as a JAX scalar.
        stderr: its standard error, as a JAX scalar. It is 0 if no shots were given.

    >>> value, stderr = ph.recover(math.pi / 6, [[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0, 1]])
    >>> round(float(value), 4), float(stderr)
    (0.4041, 0.0)
    """

    value: jax.Array
    stderr: jax.Array


def recover(
    alpha: Array,
    probabilities: Sequence[Array],
    scores: Sequence[Array],
    *,
    shots: Array = None,
    squared: bool = False,
) -> Signal:
    """Recover the right signal from your own circuits around ``templates.HHL1`` and ``HHL2``, in differentiable JAX.

    A circuit's signal is the mean of its scores. Two circuits give anything that is linear in the kept state, as ``(m −
    W sin α)/cos α``, where ``W`` is HHL₁'s wrong signal and ``m`` is HHL₂'s mixed signal. With the cross term as a
    third circuit, they give an expectation value.

    Args:
        alpha: the angle α of HHL₂, in radians.
        probabilities: each circuit's probabilities, or its counts divided by its shots. The order is HHL₁, HHL₂, and
            then the cross term if there is one.
        scores: for each circuit, a real score for every outcome, which is 0 if the outcome is not kept.
        shots: each circuit's shots, or one total that was shared equally. With ``None``, ``stderr`` is 0.
        squared: whether the means are the squares of the signals, as from a swap test. You then vouch that the signals
            are not negative.

    Returns:
        The ``Signal``, which holds the ``value`` and its ``stderr``.

    Raises:
        InputError: if the lists do not match, or a circuit's probabilities do not sum to 1.

    >>> signal = ph.recover(math.pi / 6, [[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0, 1]], shots=20_000)
    >>> round(float(signal.value), 4), round(float(signal.stderr), 4)
    (0.4041, 0.0049)
    """
    check_jax_only((alpha, probabilities, scores), "an argument", "recover")
    method, count = PsiHHL(alpha), len(probabilities)
    if count not in ((2,) if squared else (2, 3)) or len(scores) != count:
        raise InputError(
            f"there are {count} arrays of probabilities and {len(scores)} of scores. Give 2 of each for an "
            "overlap, or 3 for an expectation value, which is never squared."
        )
    if shots is not None and np.shape(shots) not in ((), (count,)):
        raise InputError(f"shots is {shots!r}. Give one total, or a number for each of the {count} circuits.")
    each = np.full(count, np.inf)
    if shots is not None:
        each[:] = np.array([whole_number(n, "shots", 1, MAX_SHOTS) for n in np.ravel(shots)]) / (
            1 if np.ndim(shots) else count
        )
    moments = []
    for found, score, runs in zip(map(jnp.asarray, probabilities), map(jnp.asarray, scores), each, strict=True):
        if found.size != score.size or jnp.iscomplexobj(score):
            raise InputError(f"a circuit has {found.size} outcomes and {score.size} scores. Give one real score each.")
        check_probabilities(found)
        # One more shot is counted at the largest score, because an outcome that was never seen is still possible.
        square = jnp.vdot(found, score**2) + jnp.abs(score).max() ** 2 / runs
        moments.append(jnp.stack([jnp.vdot(found, score), 0, square, square]))

    # An observable's signal ends with the state's size, which is not needed here: the score stands in for it.
    problem, readout = (
        (ExpectationProblem, Observable) if count == 3 else (OverlapProblem, Swap if squared else Hadamard)
    )
    layouts = tuple(Layout(name, readout, 1, 2, (1,), True) for name in ("hhl1", "hhl2", "cross_term")[:count])
    table = jnp.stack([jnp.stack(moments)] * 2, axis=1)[None]
    outputs, variances, _ = propagate(Formula(problem, layouts), method, jnp.ones(count), table, table, each, 0.0)
    value = outputs["value"][0, 0]
    return Signal(value, jnp.zeros_like(value) if shots is None else jnp.sqrt(variances["value"][:, 0, 0] @ (1 / each)))
