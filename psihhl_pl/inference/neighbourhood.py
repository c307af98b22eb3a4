"""How the function of a `Combined` behaves around its members' values, as far as their errors reach.

The function is any that a user wrote, so it is probed at fixed points: along each axis of the errors, along its own
slope, and in random directions. Everything here is in the problems' units.
"""

import numpy as np

from ..problem.combined import CombinedProblem, not_defined

_RANDOM = 32  # the number of random directions
_MOST_AXES = 16
_DEFINED_SIGMAS = 2  # The function must be defined within this many standard errors.


class Neighbourhood:
    """The function of a `Combined` near `centre`, the vector of the real numbers in its members' values."""

    def __init__(self, problem: CombinedProblem, centre: np.ndarray) -> None:
        self._problem, self._centre = problem, centre
        (self._value,), (self._slopes,) = self._with_slopes(np.zeros((1, len(centre))))

    def _points(self, steps: np.ndarray) -> np.ndarray:
        """Return the arguments of the user's function at these `steps` from the estimated ones, in the user's units.

        Each is clipped to the values that its quantity can take.
        """
        return np.clip(self._centre + steps, *self._problem.member_limits) * self._problem.units

    def _at(self, steps: np.ndarray) -> np.ndarray:
        return self._problem.function.at(self._points(steps)) / self._problem.unit

    def _with_slopes(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = self._problem.function.with_slopes(self._points(steps))
        return values / self._problem.unit, slopes * self._problem.units / self._problem.unit

    def _describe(self, step: np.ndarray | float) -> str:
        return f"({self._problem.function.describe(self._points(np.asarray(step)))})"

    @property
    def defined(self) -> bool:
        """Whether the user's function and its Jacobian are finite at the estimated values of its arguments."""
        return bool(np.isfinite(self._value).all() and np.isfinite(self._slopes).all())

    def check(self, sampled: bool) -> None:
        """Raise an error unless the user's function and its Jacobian are finite at its estimated arguments.

        If those were `sampled`, the message suggests more shots.
        """
        if not self.defined:
            lacks = "slope, and so no error bar," if np.isfinite(self._value).all() else "value"
            where = f"has no finite {lacks} at {self._describe(0.0)}"
            more = "Give more shots, or change the function so that it is defined there."
            raise not_defined(where, more) if sampled else not_defined(where)

    def check_around(self, covariance: np.ndarray, biases: np.ndarray) -> None:
        """Raise an error if the user's function is not finite at some probed point within the errors of its arguments.

        The points lie two standard errors away by their `covariance`, or as far as their bias bounds, `biases`.
        """
        noise, bias = _DEFINED_SIGMAS * self._noise_steps(covariance), self._bias_steps(biases)
        for steps, remedy in (bias, "Use a finer clock or tolerance"), (noise, "Give more shots"):
            if (bad := ~np.isfinite(self._at(steps)).all(axis=1)).any():
                raise not_defined(
                    f"has no finite value at {self._describe(steps[bad][0])}, which is within the error of the values "
                    f"{self._describe(0.0)}",
                    f"{remedy}, or change the function so that it is defined there.",
                )

    def variances(self, covariances: np.ndarray) -> np.ndarray:
        """Return the linearised variance of the user's function, summed over its entries, for each of `covariances`.

        Each of those is a covariance matrix of the function's arguments.
        """
        return np.maximum(((self._slopes @ covariances) * self._slopes).sum(axis=(-1, -2)), 0)

    def _noise_steps(self, covariance: np.ndarray) -> np.ndarray:
        """Return displacements of the function's arguments by one standard error of their `covariance`, as rows.

        They lie along the principal axes, the gradients and fixed random directions, and each comes with its opposite.
        """
        variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
        root = axes * np.sqrt(np.maximum(variances, 0))
        own = np.vstack(
            [np.eye(len(root))[-_MOST_AXES:], root[:_MOST_AXES], np.nan_to_num(self._slopes[:_MOST_AXES]) @ root]
        )
        directions = np.vstack([own, np.random.default_rng(0).normal(size=(_RANDOM, len(root)))])
        steps = _unit_rows(directions) @ root.T
        return np.vstack([steps, -steps])

    def _bias_steps(self, biases: np.ndarray) -> np.ndarray:
        """Return displacements that move each argument of the function by its entry of `biases`, one in each row.

        They lie along the gradients and fixed random directions, and each comes with its opposite.
        """
        random = np.random.default_rng(0).normal(size=(_RANDOM, len(self._centre)))
        directions = np.vstack([np.nan_to_num(self._slopes[:_MOST_AXES]), random])
        pairs = zip(biases, self._problem.function.spans, strict=True)
        steps = np.hstack([bias * _unit_rows(directions[:, span]) for bias, span in pairs])
        return np.vstack([steps, -steps])

    def nearly_linear(self, covariance: np.ndarray, sigmas: float) -> bool:
        """Return whether the user's function stays near its tangent within `sigmas` standard errors of its arguments.

        `covariance` is that of the arguments. Each entry of the result may stray by `sigmas` of its own standard
        errors. For a root this asks that its argument be that many standard errors above 0.
        """
        if not self.defined:
            return False
        steps = sigmas * self._noise_steps(covariance)
        steps = np.clip(self._centre + steps, *self._problem.member_limits) - self._centre
        errors = np.sqrt(np.maximum(((self._slopes @ covariance) * self._slopes).sum(axis=1), 0))
        rounding = 1e-12 * (np.abs(self._value) + np.abs(self._slopes) @ np.abs(self._centre))
        with np.errstate(invalid="ignore"):
            departures = np.abs(self._at(steps) - self._value - steps @ self._slopes.T)
            return bool((departures <= sigmas * errors + rounding).all())

    def bias(self, covariance: np.ndarray, sigmas: float, biases: np.ndarray) -> float:
        """Return how far the user's function can move, in norm, if each argument is off by its entry of `biases`.

        It sums each bias times the largest derivative in that argument that is found within `sigmas` standard errors,
        by the arguments' `covariance`. The largest change that is found counts instead if it is more, as where the
        function jumps.
        """
        if not biases.any():
            return 0.0
        noise, bias = sigmas * self._noise_steps(covariance), self._bias_steps(biases)
        steps = np.vstack([0 * bias[:1], bias, noise + np.resize(bias, noise.shape)])
        steepest = np.zeros(len(biases))
        for some in np.array_split(steps, -(-len(steps) * self._slopes.size // 2**22)):
            slopes = self._with_slopes(some)[1]
            slopes = slopes[np.isfinite(slopes).all(axis=(1, 2))]
            own = [np.linalg.norm(slopes[..., span], 2, (1, 2)).max(initial=0) for span in self._problem.function.spans]
            steepest = np.maximum(steepest, own)
        changes = np.linalg.norm(self._at(bias) - self._value, axis=1)
        return float(max(steepest @ biases, changes.max(initial=0, where=np.isfinite(changes))))

    def scale(self, sizes: np.ndarray) -> float:
        """Return the median change in the user's function when its arguments move by up to half their `sizes`."""
        steps = self._bias_steps(sizes / 2)
        changes = np.linalg.norm(self._at(steps * np.random.default_rng(0).random(steps.shape)) - self._value, axis=1)
        return float(np.median(np.nan_to_num(changes, posinf=0)))


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    """Normalise each row without overflow. A row of zeros stays as it is."""
    largest = np.abs(rows).max(axis=1, keepdims=True)
    rows = rows / np.where(largest > 0, largest, 1)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)
