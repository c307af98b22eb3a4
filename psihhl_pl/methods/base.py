"""What every method shares: its checks, its form as a JAX pytree, and its choice of readout."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..problem.inputs import is_traced
from ..problem.quantities import Target
from ..templates.operations import check_ranges
from ..templates.readouts import Readout, Stage

READOUTS = ("swap", "uncompute", "hadamard")
ALPHA_RANGE = (1e-6, 1.5)
GAMMA_RANGE = (1e-3, 1 - 1e-5)

Signals = dict[str, Any]


class Method:
    """The base of ``HHL``, ``PsiHHL``, ``Balanced`` and ``Spectral``: frozen JAX pytrees.

    α, γ and numeric shares are the leaves, so gradients and optax states are methods too.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # A method without one of these settings behaves as if it had this value.
    alpha: Any = 0.0
    gamma: Any = 1.0
    split: Any = None
    readout: str = "auto"

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        check_ranges(self.alpha, self.gamma)
        for name in ("alpha", "gamma"):
            value = getattr(self, name)
            if name in self.__dataclass_fields__ and not is_traced(value):
                object.__setattr__(self, name, np.asarray(value, float) if np.ndim(value) else float(value))
        if not (isinstance(self.readout, str) and self.readout in ("auto", *READOUTS)):
            raise InputError(f'readout is {self.readout!r}. Give "auto", "swap", "uncompute" or "hadamard".')

    def _flatten(self) -> tuple[list[tuple[Any, Any]], tuple[tuple[str, Any], ...]]:
        settings = {name: getattr(self, name) for name in self.__dataclass_fields__}
        static = {name: value for name, value in settings.items() if isinstance(value, str)}
        leaves = [(jax.tree_util.GetAttrKey(name), value) for name, value in settings.items() if name not in static]
        return leaves, tuple(static.items())

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        method = object.__new__(cls)
        names = [name for name in cls.__dataclass_fields__ if name not in dict(static)]
        method.__dict__.update(static, **dict(zip(names, leaves, strict=True)))
        return method

    def _with(self, **settings: Any) -> Self:
        """A checked copy, with those of `settings` that this method has."""
        return dataclasses.replace(self, **{k: v for k, v in settings.items() if k in self.__dataclass_fields__})

    def clip(self) -> Self:
        """The nearest method just inside the ranges, where the variance has a gradient. Use it after each update.

        >>> bool(ph.PsiHHL(alpha=0.0).clip().alpha > 0)
        True
        """
        settings = {"alpha": jnp.clip(self.alpha, *ALPHA_RANGE), "gamma": jnp.clip(self.gamma, *GAMMA_RANGE)}
        if isinstance(self.split, tuple):
            shares = [jnp.maximum(share, 1e-6) for share in self.split]
            settings["split"] = tuple(share / sum(shares) for share in shares)  # type: ignore[assignment]
        clipped = object.__new__(type(self))
        clipped.__dict__.update({name: settings.get(name, value) for name, value in vars(self).items()})
        return clipped

    @property
    def _mixes(self) -> bool:
        return is_traced(self.alpha) or bool(np.any(self.alpha))

    def _stages(self, target: Target) -> tuple[Stage, ...]:
        """The stages with weight in the value, or InputError if the method cannot answer `target`."""
        raise NotImplementedError

    @staticmethod
    def _overlap(signals: Signals, alpha: Any) -> Any:
        """⟨reference|r⟩ from each stage's ⟨reference|·⟩."""
        raise NotImplementedError

    @staticmethod
    def _expectation(signals: Signals, alpha: Any) -> Any:
        """⟨r|op|r⟩ from each stage's ⟨·|op|·⟩."""
        raise NotImplementedError

    @staticmethod
    def _sign_margin(signals: Signals, alpha: Any) -> Any:
        """Positive where the magnitudes in `signals` are sure to be the signals themselves."""
        return jnp.ones(())

    def _readout(self, target: Target) -> Readout:
        if not target.linear:
            return "observable"
        if self.readout == "hadamard" or (self.readout == "auto" and not target.sign_known):
            return "hadamard"
        if not target.sign_known:
            if target.kind == "solution":
                lost = "the signs of the solution's entries"
            elif not target.system._embedding.hermitian:
                lost = "the sign of the overlap, because A is not Hermitian"
            elif target.on_b:
                lost = "the sign of the overlap, because A has eigenvalues of both signs"
            else:
                lost = "the sign of the overlap, because the state is not b"
            raise InputError(f'the {self.readout} readout cannot tell {lost}. Use readout="hadamard" or "auto".')
        return "uncompute" if self.readout == "uncompute" else "swap"
