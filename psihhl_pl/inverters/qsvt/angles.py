"""The phases that make a polynomial, by the inverse nonlinear Fourier transform (arXiv:2505.12615).

With the reflection R = [[x, √(1 − x²)], [√(1 − x²), −x]], the polynomial is the imaginary part of the first entry of
e^{iψ₀Z}·R·e^{iψ₁Z}·R ⋯ R·e^{iψ₁Z}·R·e^{iψ₀Z}. The phases are symmetric, so only the first half is ever held.
An even polynomial is the entry below that of RY(2ψ₀)·D·RY(2ψ₁) ⋯ D·RY(2ψ₀), with D = e^{iφZ} and x = cos φ.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.fft

from .polynomial import EdgePolynomial, InversePolynomial

Pair = tuple[np.ndarray, np.ndarray]

_OVERSAMPLING = 24
_STRIPPED_SINGLY = 128
_PRODUCT_ENTRIES = 2**14  # 2×2 matrices at a time, which fit the cache


@lru_cache(maxsize=8)
def phases_of(polynomial: InversePolynomial) -> np.ndarray:
    """Return the first half of the symmetric phase angles ψ that realise an odd polynomial."""
    count = polynomial.order
    phases = _stripped(_fourier_pair(polynomial))[0]
    # From rotations to reflections. Alternate signs keep the rounding of π from adding up at x = ±1.
    phases[1:] += np.pi / 2 * (-1.0) ** np.arange(1, count)
    phases[0] += np.pi / 2 * ((count - 1) % 2)
    phases.flags.writeable = False
    return phases


@lru_cache(maxsize=8)
def turns_of(polynomial: EdgePolynomial) -> np.ndarray:
    """Return all the rotation angles ψ that realise an even polynomial."""
    half = _stripped(_fourier_pair(polynomial))[0]
    turns = np.r_[half, half[-2::-1]]
    turns.flags.writeable = False
    return turns


def _fourier_pair(polynomial: InversePolynomial | EdgePolynomial) -> np.ndarray:
    """Return the leading coefficients in z = e^{2i·arccos x} of the polynomial, and of its complement.

    The complementary polynomial is found by Weiss's method.
    """
    degree, count = polynomial.degree, polynomial.degree // 2 + 1
    half = scipy.fft.next_fast_len(_OVERSAMPLING * count + 512, real=True)
    steps = np.arange(half + 1)
    values = polynomial(np.sin(np.pi / 2 * (half - steps) / half))
    own = scipy.fft.irfft(values * np.exp(-0.5j * np.pi * (degree * steps % (4 * half)) / half))[:count]
    # The complement has modulus √(1 − values²) and no zero in the disc, so its logarithm has no negative powers.
    logarithm = scipy.fft.irfft(np.log1p(-(values**2)))
    logarithm[0] /= 2
    logarithm[half:] = 0
    return np.stack([own, scipy.fft.irfft(np.exp(scipy.fft.rfft(logarithm)))[:count]])


def _stripped(pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Strip as many layers as `pair` has coefficients. Return their angles, and the 2×2 polynomial that strips them.

    A layer rotates the pair so that the first loses its lowest term, and then multiplies the second by z.
    """
    count = pair.shape[1]
    if count <= _STRIPPED_SINGLY:
        angles, state = np.empty(count), np.zeros((2, 3, count + 1))
        state[0, 0, 0], state[1, 1, 0], state[:, 2, :count] = 1, 1, pair
        for k in range(count):
            angles[k] = angle = math.atan2(state[0, 2, k], state[1, 2, k])
            cosine, sine = math.cos(angle), math.sin(angle)
            first, second = (np.array([[cosine, -sine], [sine, cosine]]) @ state.reshape(2, -1)).reshape(state.shape)
            state[0], state[1, :, 0], state[1, :, 1:] = first, 0, second[:, :-1]
        return angles, state[:, :2]
    early, strip_early = _stripped(pair[:, : count // 2])
    late, strip_late = _stripped(_times(strip_early, pair[:, None])[:, 0, count // 2 : count])
    return np.r_[early, late], _times(strip_late, strip_early)


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two matrices of polynomials, whose coefficients lie along the last axis."""
    terms = left.shape[-1] + right.shape[-1] - 1
    size = scipy.fft.next_fast_len(terms, real=True)
    product = np.einsum("ijz,jkz->ikz", scipy.fft.rfft(left, size), scipy.fft.rfft(right, size))
    return scipy.fft.irfft(product, size)[..., :terms]


def realised(phases: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the value of the polynomial that `phases` realise at each `x`, by multiplying the gates' 2×2 matrices."""
    x = np.clip(x, -1, 1)
    sine, turns = np.sqrt((1 - x) * (1 + x)), np.exp(1j * phases)
    start = np.full(len(x), turns[0]), np.zeros(len(x), complex)
    top, bottom = _applied(lambda turn: (1j * turn * x, 1j * turn.conj() * sine), turns[1:], *start)  # i·e^{iψZ}·R
    return (-1) ** (len(turns) - 1) * (x * (top**2 - bottom**2) + 2 * sine * top * bottom).imag


def realised_even(turns: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the value of the even polynomial that the angles from `turns_of` realise at each `x`."""
    signal = x + 1j * np.sqrt((1 - x) * (1 + x))
    start = (np.full(len(x), part(turns[0]), complex) for part in (np.cos, np.sin))
    return _applied(lambda turn: (np.cos(turn) * signal, np.sin(turn) * signal), turns[1:], *start)[1].real


def _applied(column: Callable[[np.ndarray], Pair], angles: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> Pair:
    """Multiply the vector (`top`, `bottom`) by a matrix [[a, −b*], [b, a*]] for each angle, with (a, b) from `column`.

    A product of such matrices is one too, so they are multiplied in pairs.
    """
    rows = max(16, _PRODUCT_ENTRIES // len(top))
    for first in range(0, len(angles), rows):
        a, b = column(angles[first : first + rows, None])
        while len(a):
            if len(a) % 2:
                top, bottom = a[0] * top - b[0].conj() * bottom, b[0] * top + a[0].conj() * bottom
                a, b = a[1:], b[1:]
            a, b = a[1::2] * a[::2] - b[1::2].conj() * b[::2], b[1::2] * a[::2] + a[1::2].conj() * b[::2]
    return top, bottom
