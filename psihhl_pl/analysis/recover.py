"""Psi-HHL's subtraction, for the outcomes of a user's own circuits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..methods.catalog import PsiHHL
from ..methods.recipe import TINY, Formula
from ..problem.inputs import is_traced, whole_number
from ..templates.operations import check_ranges


class Signal(NamedTuple):
    """What ``recover`` returns: two JAX scalars, in the units of the scores."""

    value: jax.Array
    stderr: jax.Array


def check_probabilities(found: Any) -> None:
    if not is_traced(found) and not (abs(np.sum(np.asarray(found)) - 1) < 1e-4 and np.min(np.asarray(found)) > -1e-6):
        raise InputError("a circuit's probabilities do not sum to 1. Give all outcomes, the discarded ones too.")


def recover(
    alpha: Any,
    probabilities: Sequence[Any],
    scores: Sequence[Any],
    *,
    shots: Any = None,
    squared: bool = False,
) -> Signal:
    """The right signal from your own circuits around ``templates.HHL1`` and ``HHL2``, in differentiable JAX.

    A circuit's signal is the mean of its scores. Two circuits give anything linear in the kept state, as
    ``(m − W sin α)/cos α``. With the cross term as a third they give an expectation value.

    Args:
        probabilities: each circuit's probabilities, or its counts over its shots: HHL₁, HHL₂, the cross term.
        scores: for each circuit, a real score for every outcome, which is 0 if the outcome is not kept.
        shots: each circuit's shots, or one total that was shared equally. With ``None``, ``stderr`` is 0.
        squared: the means are squares, as from a swap test. You vouch that the signals are not negative.

    >>> signal = ph.recover(math.pi / 6, [[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0, 1]], shots=20_000)
    >>> round(float(signal.value), 4), round(float(signal.stderr), 4)
    (0.4041, 0.0049)
    """
    check_ranges(alpha)
    count = len(probabilities)
    if count not in ((2,) if squared else (2, 3)) or len(scores) != count:
        raise InputError(
            f"there are {count} arrays of probabilities and {len(scores)} of scores. Give 2 of each for an "
            "overlap, or 3 for an expectation value, which is never squared."
        )
    means, variances = [], []
    for found, score in zip(map(jnp.asarray, probabilities), map(jnp.asarray, scores), strict=True):
        if found.size != score.size or jnp.iscomplexobj(score):
            raise InputError(f"a circuit has {found.size} outcomes and {score.size} scores. Give one real score each.")
        check_probabilities(found)
        means.append(jnp.vdot(found, score))
        variances.append(jnp.vdot(found, (score - means[-1]) ** 2))

    if count == 3:
        formula = Formula(PsiHHL, "expectation", "observable", ("hhl1", "hhl2", "cross_term"))
    else:
        formula = Formula(PsiHHL, "overlap", "swap" if squared else "hadamard", ("hhl1", "hhl2"))

    def signal(moments: Any, floors: Any) -> Any:
        return formula(jnp.stack([moments, moments], axis=-1)[:, None], alpha, floors)["value"][0]

    value = signal(jnp.stack(means), jnp.full(count, TINY))
    if shots is None:
        return Signal(value, jnp.zeros_like(value))
    if np.shape(shots) not in ((), (count,)):
        raise InputError(f"shots is {shots!r}. Give one total, or a number for each of the {count} circuits.")
    each = np.array([whole_number(n, "shots", 1, 10**15) for n in np.ravel(shots)], float) / (
        1 if np.ndim(shots) else count
    )
    # One shot more at the largest score: an outcome that was never seen is still possible.
    largest = jnp.stack([jnp.abs(jnp.asarray(score)).max() for score in scores])
    errors = jnp.sqrt((jnp.stack(variances) + largest**2 / each) / each)
    return Signal(value, jnp.linalg.norm(jax.grad(signal)(jnp.stack(means), errors + TINY) * errors))
